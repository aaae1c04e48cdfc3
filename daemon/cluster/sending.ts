/** Brings the code and inputs of some jobs to a cluster that shares no files, and stages the jobs. */

import type { Job, JobNote, Remote, Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { fromBinary, toBinary } from "../contract/environment.ts";
import { lastPart, parentOf } from "../contract/paths.ts";
import type { Packed, PackRequest } from "../contract/wire/cluster.ts";
import { codeCheckArgv, noteOf } from "../execute/code-check.ts";
import codeCheck from "../execute/shell/code-check.sh" with { type: "text" };
import { Helpers } from "../execute/helpers.ts";
import { directoryOf } from "../execute/launcher.ts";
import { crc32 } from "../os/checksum.ts";
import type { Blobs } from "../store/blobs.ts";
import { submittedEnvironment } from "./job-environment.ts";
import { runAsOwner } from "./owner-program.ts";
import { RESUMABLE, rsync, there } from "./rsync.ts";
import { FILE_WORK_MS, quote, quoteAll, type Shell, untilAborted } from "./shell.ts";
import { stagingOf } from "./staging.ts";
import { resolveWorkdir } from "./workdir.ts";
import matches from "./matches.sh" with { type: "text" };
import stage from "./stage.sh" with { type: "text" };
import survey from "./survey.sh" with { type: "text" };

/** So much of scripts goes in one call. */
const STAGING_CHARS = 4 * 2 ** 20;

/** A directory on the cluster that is named for its content. */
interface Copy {
  readonly path: string;
  readonly source: string;
  readonly flags: readonly string[];
  /** Jobs have links to its files, and may write to them. So it is compared again each time. */
  readonly isLinked?: true;
}

/** Records where a job goes. Undefined if it is no longer wanted there. */
export type Place = (id: number, news: Partial<Remote>) => Promise<Job<Running> | undefined>;

/** Jobs for which this is the same are sent together. */
export function shipmentKey({ spec }: Job): string {
  const { directory, snapshot, send, fetch, payload, environment } = spec;
  const script = payload.kind === "script" ? payload.path : undefined;
  return JSON.stringify([directory, snapshot?.path, send, fetch, script, environment]);
}

/** `out` and `out/runs` for `out/runs/*.pt`: the job may count on them, as it does here. */
function leadingDirectories(pattern: string): string[] {
  const parts = pattern.split("/");
  const literal = parts.findIndex((part) => /[*?[]/.test(part));
  return parts.slice(0, literal < 0 ? undefined : literal)
    .map((_, n) => parts.slice(0, n + 1).join("/"));
}

export class Sending {
  readonly #notes: JobNote[] = [];

  constructor(
    readonly shell: Shell,
    readonly cluster: ClusterConfig,
    readonly blobs: Blobs,
    readonly signal: AbortSignal,
  ) {}

  /** Each step may be repeated, and leaves out what an earlier try has done. */
  async run(jobs: readonly Job<Running>[], place: Place): Promise<void> {
    const [first] = jobs;
    const packed = await this.#pack(first);
    const workdir = await resolveWorkdir(this.shell, this.cluster);
    const tree = crc32(`${Deno.hostname()} ${this.shell.account.uid} ${packed.root}`).toString(16);
    const cache = `${workdir.path}/cache/${lastPart(packed.root).replace(/[^\w-]/g, "_")}-${tree}`;
    const code = {
      path: `${cache}/code/${lastPart(packed.path)}`,
      source: `${packed.path}/tree/`,
      // Each snapshot has new times, so only the content tells what has changed.
      flags: ["-rlpc", "--chmod=D755,Fu+w", "--delete"],
    };
    const inputs = await this.#listInputs(first, packed, cache);
    await this.#send(inputs ? [code, inputs] : [code], packed);
    await this.#noteCodeChange(first);

    const { cluster, blobs } = this;
    const shipment = { cluster, blobs, packed, workdir, code: code.path, inputs: inputs?.path };
    const scripts: string[] = [];
    for (const { id, remote } of jobs) {
      const directory = remote!.directory ?? `${workdir.path}/jobs/${remote!.token}`;
      const startsIn = `${directory}/tree${packed.folder === "." ? "" : `/${packed.folder}`}`;
      const placed = await place(id, { directory, startsIn, notes: this.#notes });
      if (placed) scripts.push(stagingOf(placed, shipment));
    }
    await this.#stage(
      [code, inputs].flatMap((copy) => copy ? `accept ${quote(copy.path)}` : []),
      scripts,
    );
    await this.shell.here(`rm -rf -- ${quote(`${packed.scratch}/code`)}`);
  }

  async #pack(job: Job): Promise<Packed> {
    const { cluster, snapshot, payload, conda, fetch = [] } = job.spec;
    const searchPath = submittedEnvironment(job.spec, this.blobs).get("PATH");
    const request: PackRequest = {
      cluster: cluster!,
      directory: directoryOf(job, this.shell.account),
      snapshot,
      script: payload.kind === "script" ? payload.path : undefined,
      searchPath: searchPath && fromBinary(searchPath),
      condaPrefix: conda?.prefix,
      directories: fetch.flatMap(leadingDirectories),
    };
    // A disk may be away for a while, which is no reason to put the job on hold.
    await this.shell.here(`cd ${quote(request.directory)} || exit`);
    return await runAsOwner(this.shell, "__pack", request, this.signal);
  }

  /** What `--send` names, as it is now. */
  async #listInputs({ spec }: Job, packed: Packed, cache: string): Promise<Copy | undefined> {
    if (!spec.send) return undefined;
    const [source, list] = [`${packed.root}/${packed.folder}/`, `${packed.scratch}/inputs`];
    const lines = await this.shell.here(
      `${toBinary(matches)}
      set -o pipefail
      cd ${quote(source)} && { matches -L ${quoteAll(spec.send)} | sorted >${
        quote(`${list}.all`)
      }; } 9>&1 &&
      paths_of <${quote(`${list}.all`)} >${quote(list)} || exit
      echo "gflow|id|$(cat - ${quote(`${list}.all`)} <<<"$PWD" | sha256sum | head -c 20)"`,
      untilAborted(this.signal),
    );
    for (const [, n] of lines.filter(([kind]) => kind === "unmatched")) {
      const text = `--send '${
        spec.send[Number(n)]
      }' matched no file here, so none was sent for it.`;
      this.#notes.push({ kind: "not-sent", text });
    }
    const id = lines.find(([kind]) => kind === "id")![1];
    const flags = ["-Lpt", "--from0", `--files-from=${list}`];
    return { path: `${cache}/inputs/${id}`, source, flags, isLinked: true };
  }

  /** A file that an earlier copy has is linked to it there, and of one that differs only the change travels. */
  async #send(copies: readonly Copy[], { scratch }: Packed): Promise<void> {
    const calls = copies.map(({ path }) => `prepare ${quote(path)}`);
    const lines = await this.shell.there(["umask 077", toBinary(stage), ...calls].join("\n"));
    for (const { path, source, flags, isLinked } of copies) {
      const own = Map.groupBy(lines.filter(([, copy]) => copy === path), ([kind]) => kind);
      if (own.has("whole") && !isLinked) continue;
      const words = [
        ...flags,
        ...(own.get("basis") ?? []).map(([, , basis]) => `--link-dest=${basis}`),
        RESUMABLE,
        `--temp-dir=${parentOf(path)}/.new`,
        source,
        there(own.has("whole") ? `${path}/` : `${path}.part/`),
      ];
      await this.shell.across(
        `flock -o ${quote(`${scratch}/lock`)} ${rsync(this.shell.reach.prefix, words)} || exit`,
        untilAborted(this.signal),
      );
    }
  }

  /** As for a job that starts here. */
  async #noteCodeChange(job: Job<Running>): Promise<void> {
    const helpers = new Helpers("");
    const words = codeCheckArgv(job, helpers).slice(helpers.command("code-check").length);
    if (words.length === 0) return;
    const [[line]] = await this.shell.here(
      `cd ${quote(directoryOf(job, this.shell.account))} || exit
      echo "gflow|$(bash -pc ${quote(codeCheck)} check ${quoteAll(words)})"`,
    );
    if (line) this.#notes.push(noteOf(line, job.spec.gitCommit));
  }

  async #stage(accepting: readonly string[], scripts: string[]): Promise<void> {
    const functions = toBinary([stage, matches, survey].join("\n"));
    do {
      const part: string[] = [];
      while (scripts.length > 0 && part.join("").length < STAGING_CHARS) {
        part.push(scripts.shift()!);
      }
      await this.shell.there(["umask 077", functions, ...accepting, ...part].join("\n"), {
        timeoutMs: FILE_WORK_MS,
        signal: this.signal,
      });
    } while (scripts.length > 0);
  }
}
