/** Brings an ended job's log and results back from a cluster that shares no files. */

import type { Job, JobNote, Remote } from "../../scheduler/model/job.ts";
import { plural } from "../../scheduler/model/units.ts";
import { toBinary } from "../contract/environment.ts";
import { staysInside } from "../contract/text/file-patterns.ts";
import { decodeText } from "../contract/text/text.ts";
import type { Delivery, DeliveryRequest } from "../contract/wire/cluster.ts";
import type { Blobs } from "../store/blobs.ts";
import { outputFiles } from "./directives.ts";
import type { JobLogs } from "./job-logs.ts";
import { runAsOwner } from "./owner-program.ts";
import { RESUMABLE, rsync, there } from "./rsync.ts";
import { decodeField, FILE_WORK_MS, quote, quoteAll, type Shell, untilAborted } from "./shell.ts";
import matches from "./matches.sh" with { type: "text" };
import survey from "./survey.sh" with { type: "text" };

const MOST_NAMED = 3;

export type Settlement = Required<Pick<Remote, "settled" | "notes">>;

interface Survey {
  /** Of the job's directory there, through any links. */
  readonly real: string;
  readonly results: number;
  readonly unmatched: readonly string[];
  /** The files that it wrote, and that no pattern names. */
  readonly left: { readonly count: number; readonly some: readonly string[] };
}

function examples(names: readonly string[], count: number): string {
  return names.slice(0, MOST_NAMED).join(", ") + (count > MOST_NAMED ? ", ..." : "");
}

/** For a directory that stays on the cluster. `what` ends where the place can follow. */
export function keptNote({ spec, remote }: Job, what: string): JobNote {
  const text = `${what} on ${spec.cluster}, in ${remote!.startsIn}. ` +
    `Copy what you need, then remove ${remote!.directory} there.`;
  return { kind: "not-fetched", text };
}

function homeOf({ spec: { directory } }: Job, { account }: Shell): string {
  return directory.startsWith("/") ? directory : `${account.home}/${directory}`;
}

/** Beside the results' own places, so that it is on the same disk. */
export function incomingOf(job: Job, shell: Shell): string {
  return `${homeOf(job, shell)}/.${job.remote!.token}`;
}

export class Fetching {
  constructor(
    readonly shell: Shell,
    readonly logs: JobLogs,
    readonly blobs: Blobs,
    readonly signal: AbortSignal,
  ) {}

  /** For a log that is too far behind for a round to bring. */
  async log(job: Job, backlog: number): Promise<void> {
    if (!this.logs.hasRoomFor(backlog)) {
      throw new Error(`its log does not fit on the disk that holds ${this.logs.data.path}`);
    }
    const words = ["--append", there(`${job.remote!.directory}/log`), this.logs.create(job)];
    await this.#rsync(words);
  }

  /** It may be repeated. `since` is when the job, or its first attempt, was submitted. */
  async results(job: Job, since: number): Promise<Settlement> {
    const found = await this.#survey(job);
    if (!found) {
      const text = `Its directory on ${job.spec.cluster} has gone, so nothing could be fetched.`;
      return { settled: "safe", notes: [{ kind: "not-fetched", text }] };
    }
    const { setAside } = found.results > 0
      ? await this.#bring(job, found, since)
      : { setAside: [] };
    const notes: JobNote[] = found.unmatched.map((pattern) => ({
      kind: "not-matched",
      text: `--fetch '${pattern}' matched no file on ${job.spec.cluster}.`,
    }));
    if (setAside.length > 0) {
      const text = `Its results took the place of ${plural(setAside.length, "file")} that had ` +
        `changed here since its submission, now kept as ${examples(setAside, setAside.length)}.`;
      notes.push({ kind: "set-aside", text });
    }
    const { count, some } = found.left;
    if (count === 0) return { settled: "safe", notes };
    const what = `No --fetch names ${plural(count, "file")} that it wrote ` +
      `(${examples(some, count)}). Its directory is kept`;
    return { settled: "kept", notes: [...notes, keptNote(job, what)] };
  }

  /** Slurm's output files come back unasked, as a job here would leave them. */
  #outputPatterns(job: Job): string[] {
    const { payload } = job.spec;
    const script = payload.kind === "stored" ? decodeText(this.blobs.get(payload.blob)).text : "";
    const here = `${homeOf(job, this.shell)}/`;
    return Object.values(outputFiles(job, script))
      .flatMap((path) => path?.startsWith(here) ? path.slice(here.length) : path ?? [])
      .filter(staysInside)
      .map((path) =>
        path.replace(/[*?[\\]/g, "[\\$&]").replace(
          /%%|%\d*\w/g,
          (code) => code === "%%" ? "%" : "*",
        )
      );
  }

  /** Undefined if the job's directory is not there. */
  async #survey(job: Job): Promise<Survey | undefined> {
    const { spec: { fetch = [] }, remote } = job;
    const words = [remote!.directory!, remote!.startsIn!, `${fetch.length}`, ...fetch];
    const lines = await this.shell.there(
      `${toBinary(matches + survey)}\nsurvey ${quoteAll([...words, ...this.#outputPatterns(job)])}`,
      { timeoutMs: FILE_WORK_MS, signal: this.signal },
    );
    const said = Map.groupBy(lines, ([kind]) => kind);
    if (said.has("gone")) return undefined;
    const [[, count, names]] = said.get("left")!;
    const some = decodeField(names).split("\0").slice(0, -1);
    return {
      real: decodeField(said.get("real")![0][1]),
      results: Number(said.get("results")![0][1]),
      unmatched: (said.get("unmatched") ?? []).map(([, n]) => fetch[Number(n)]),
      left: { count: Number(count), some: some.map((name) => name.replace(/^\.\//, "")) },
    };
  }

  /** All results arrive apart first, so that none is seen in its place before it is whole. */
  async #bring(job: Job, { real }: Survey, since: number): Promise<Delivery> {
    const { directory, startsIn } = job.remote!;
    const incoming = incomingOf(job, this.shell);
    const [files, lock] = [`${incoming}/files`, `${incoming}/lock`];
    await this.shell.here(`umask ${(job.spec.umask ?? 0o022).toString(8)}
      cd ${quote(homeOf(job, this.shell))} && mkdir -p ${quoteAll([files, `${incoming}/new`])} &&
      chmod 700 ${quote(incoming)} && echo '*' >${quote(`${incoming}/.gitignore`)} || exit`);
    await this.#rsync([
      "-lpt",
      "--from0",
      `--files-from=:${directory}/results`,
      RESUMABLE,
      `--temp-dir=${incoming}/new`,
      there(`${startsIn}/`),
      `${files}/`,
    ], lock);
    const request: DeliveryRequest = {
      jobId: job.id,
      from: files,
      to: homeOf(job, this.shell),
      thereAs: [startsIn!, real],
      since,
      snapshot: job.spec.snapshot?.path,
    };
    return await runAsOwner(this.shell, "__deliver", request, this.signal, lock);
  }

  async #rsync(words: readonly string[], lock?: string): Promise<void> {
    const locked = lock ? `flock -o ${quote(lock)} ` : "";
    await this.shell.across(
      `${locked}${rsync(this.shell.reach.prefix, words)} || exit`,
      untilAborted(this.signal),
    );
  }
}
