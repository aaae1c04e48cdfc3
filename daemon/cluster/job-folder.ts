/**
 * A remote job's folder: in its owner's home where the cluster shares that, and else in the
 * cluster's `workdir`. Only the owner's processes open it. It holds what job-files.ts writes, `log`,
 * `progress`, and the `claim` and `report.ID` that batch.sh leaves.
 */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { parseEnvironment } from "../contract/environment.ts";
import { parentOf } from "../contract/paths.ts";
import type { Account } from "../os/accounts.ts";
import type { Blobs } from "../store/blobs.ts";
import { writingOf } from "./job-files.ts";
import type { JobLogs } from "./job-logs.ts";
import { quote, quoteAll, type Shell } from "./shell.ts";
import collect from "./collect.sh" with { type: "text" };

/** Of one run; a script's own `--array` has several. */
export interface Report {
  readonly startedAt: number;
  /** Slurm's words, if it ended the run. */
  readonly stop?: string;
  readonly exit?: { readonly code: number; readonly at: number };
}

export interface Findings {
  /** Without its script, the job cannot have been submitted. */
  readonly isStaged: boolean;
  /** The cluster's `workdir` is not there, so the folder says nothing about the job. */
  readonly isAway: boolean;
  /** The Slurm job that has started. */
  readonly claim?: string;
  readonly reports: readonly Report[];
  /** How many bytes of its log are not here yet. */
  readonly backlog: number;
}

export const isDistant = ({ remote }: Job): boolean => remote!.directory !== undefined;

export function folderOf({ home }: Account, { remote }: Job): string {
  return remote!.directory ?? `${home}/.local/share/gflow/cluster/${remote!.token}`;
}

function parseReport(lines: readonly string[]): Report[] {
  const text = lines.join("\n");
  const start = /^start (\d{1,13})$/m.exec(text);
  const exit = /^exit (\d{1,3}) (\d{1,13})$/m.exec(text);
  return !start ? [] : [{
    startedAt: Number(start[1]),
    stop: /^stop (.*)$/m.exec(text)?.[1],
    exit: exit ? { code: Number(exit[1]), at: Number(exit[2]) } : undefined,
  }];
}

export class JobFolders {
  /** The folders in the cluster's `workdir`, as of the latest `collect`. */
  seen: readonly string[] = [];

  constructor(readonly shell: Shell, readonly logs: JobLogs, readonly blobs: Blobs) {}

  /** In the shared home. */
  async stage(jobs: readonly Job<Running>[], cluster: ClusterConfig): Promise<void> {
    const scripts = jobs.map((job) => {
      const at = folderOf(this.shell.account, job);
      const { payload, environment, batch } = job.spec;
      const writing = writingOf({
        job,
        cluster,
        at,
        inherited: environment ? parseEnvironment(this.blobs.get(environment)) : new Map(),
        stored: payload.kind === "stored" ? this.blobs.get(payload.blob) : undefined,
        original: batch?.script,
      });
      return `[ -e ${quote(`${at}/batch`)} ] || {
        mkdir -p ${quote(at)} && cd ${quote(at)} && ${writing}
      } || exit`;
    });
    await this.shell.here(`umask 077\n${scripts.join("\n")}`);
  }

  /**
   * Reads the reports, and then brings the logs in the data folder up to date. It also claims the
   * jobs that are to stop, which keeps them from starting even while Slurm cannot be told.
   */
  async collect(jobs: readonly Job<Running>[]): Promise<Map<number, Findings>> {
    const lookAt = (job: Job<Running>): string =>
      `look_at ${job.id} ${quote(folderOf(this.shell.account, job))} ${
        job.status.stopping ? "stop" : ""
      }`;
    const shared = jobs.filter((job) => !isDistant(job)).map((job) =>
      `${lookAt(job)}; copy_log ${quote(this.logs.create(job))}`
    );
    const distant = jobs.filter(isDistant);
    const offsets = new Map(distant.map((job) => [job.id, this.logs.sizeOf(job)]));
    // An answer has room for only so much, and no job may always come last.
    const first = Math.floor(Math.random() * distant.length);
    const calls = [...distant.slice(first), ...distant.slice(0, first)].map((job) =>
      `${lookAt(job)}; print_log ${offsets.get(job.id)}`
    );
    const homes = new Set(distant.map(({ remote }) => parentOf(remote!.directory!)));
    const listing = `list_folders ${quoteAll([...homes])}`;
    const lines = [
      ...shared.length > 0 ? await this.shell.here([collect, ...shared].join("\n")) : [],
      ...calls.length > 0 ? await this.shell.there([collect, ...calls, listing].join("\n")) : [],
    ];
    const byJob = Map.groupBy(lines, ([id]) => id);
    if (calls.length > 0) this.seen = (byJob.get("folder") ?? []).map(([, path]) => path);
    return new Map(jobs.map((job) => [
      job.id,
      this.#takeIn(job, byJob.get(`${job.id}`) ?? [], offsets.get(job.id) ?? 0),
    ]));
  }

  #takeIn(job: Job, lines: readonly string[][], offset: number): Findings {
    const files = Map.groupBy(lines, ([, file]) => file);
    const [, , size = "0", news = ""] = files.get("log")?.[0] ?? [];
    const bytes = Uint8Array.fromBase64(news);
    this.logs.write(job, offset, bytes);
    const progress = files.get("progress")?.[0][2];
    if (progress) this.logs.stateProgress(job, Uint8Array.fromBase64(progress));
    const reports = [...files].filter(([file]) => file.startsWith("report."));
    return {
      isStaged: files.has("batch"),
      isAway: isDistant(job) && files.has("away"),
      claim: files.get("claim")?.[0][2].match(/^\d{1,10}$/)?.[0],
      reports: reports.flatMap(([, own]) => parseReport(own.map((each) => each[2]))),
      backlog: Math.max(0, Number(size) - offset - bytes.length),
    };
  }

  async remove(jobs: readonly Job[]): Promise<void> {
    const shared = jobs.filter((job) => !isDistant(job));
    if (shared.length > 0) {
      const folders = shared.map((job) => folderOf(this.shell.account, job));
      await this.shell.here(`rm -rf -- ${quoteAll(folders)}`);
    }
    const distant = jobs.flatMap(({ remote }) => remote!.directory ?? []);
    if (distant.length === 0) return;
    await this.shell.there(`${collect}\nremove_folders ${quoteAll(distant)}`);
  }
}
