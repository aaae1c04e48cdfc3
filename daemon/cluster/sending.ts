/** Brings the code and inputs of some jobs to a cluster that shares no files, and stages the jobs. */

import type { Job, JobNote, Remote, Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { fromBinary, parseEnvironment, toBinary } from "../contract/environment.ts";
import { lastPart, parentOf } from "../contract/paths.ts";
import { staysInside } from "../contract/text/file-patterns.ts";
import { decodeText } from "../contract/text/text.ts";
import type { Packed, PackRequest } from "../contract/wire/cluster.ts";
import { codeCheckArgv, noteOf } from "../execute/code-check.ts";
import codeCheck from "../execute/shell/code-check.sh" with { type: "text" };
import { Helpers } from "../execute/helpers.ts";
import { directoryOf } from "../execute/launcher.ts";
import { crc32 } from "../os/checksum.ts";
import type { Blobs } from "../store/blobs.ts";
import { outputFiles } from "./directives.ts";
import { namedVariables, submittedEnvironment } from "./job-environment.ts";
import { writingOf } from "./job-files.ts";
import { runAsOwner } from "./owner-program.ts";
import { PathMap, type PathPair } from "./path-map.ts";
import { RESUMABLE, rsync, there } from "./rsync.ts";
import { quote, quoteAll, type Shell, untilAborted } from "./shell.ts";
import { resolveWorkdir, type Workdir } from "./workdir.ts";
import matches from "./matches.sh" with { type: "text" };
import stage from "./stage.sh" with { type: "text" };
import survey from "./survey.sh" with { type: "text" };

const STAGING_TIMEOUT_MS = 30 * 60_000;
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
export function shipmentOf({ spec }: Job): string {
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

    const scripts: string[] = [];
    for (const { id, remote } of jobs) {
      const directory = remote!.directory ?? `${workdir.path}/jobs/${remote!.token}`;
      const startsIn = `${directory}/tree${packed.folder === "." ? "" : `/${packed.folder}`}`;
      const placed = await place(id, { directory, startsIn, notes: this.#notes });
      if (placed) scripts.push(this.#stagingOf(placed, packed, workdir, code, inputs));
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
    const words = codeCheckArgv(job, new Helpers("")).slice(
      new Helpers("").command("code-check").length,
    );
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
        timeoutMs: STAGING_TIMEOUT_MS,
        signal: this.signal,
      });
    } while (scripts.length > 0);
  }

  /** The directory is made under another name, so that it is whole or absent. */
  #stagingOf(
    job: Job<Running>,
    packed: Packed,
    workdir: Workdir,
    code: Copy,
    inputs?: Copy,
  ): string {
    const at = job.remote!.directory!;
    const roots = [...new Set([packed.root, packed.alias])];
    const pairs = [...roots.map((root): PathPair => [root, `${at}/tree`]), ...workdir.paths];
    const map = new PathMap(pairs);
    const { writing, outputs } = this.#filesOf(job, packed, map);
    const own = `tree/${packed.folder}`;
    const directories = [
      own,
      ...packed.directories.map((path) => `tree/${path}`),
      ...outputs.flatMap((path) => {
        if (path.startsWith(`${at}/`)) return parentOf(path.slice(at.length + 1));
        return staysInside(path) ? parentOf(`${own}/${path}`) : [];
      }).filter((path) => !path.includes("%")),
    ];
    const dataLinks = workdir.paths.flatMap(([here, target]) => {
      const root = roots.find((each) => here.startsWith(`${each}/`));
      return root ? `link_data ${quoteAll([`tree${here.slice(root.length)}`, target])}` : [];
    });
    const longestFirst = pairs.toSorted(([a], [b]) => b.length - a.length);
    const draft = `${quote(`${parentOf(at)}/.draft-${lastPart(at)}`)}.$$`;
    const steps = [
      `mkdir -p ${draft}`,
      `cd ${draft}`,
      `copy_code ${quote(code.path)}`,
      `redirect_links ${quoteAll(longestFirst.flat())}`,
      ...dataLinks,
      `(umask ${(job.spec.umask ?? 0o022).toString(8)}; mkdir -p -- ${quoteAll(directories)})`,
      ...inputs ? [`add_inputs ${quoteAll([inputs.path, own])}`] : [],
      `(note_files "$PWD/tree" "$PWD"/${quote(own)}) >before`,
      writing,
      `mv -T ${draft} ${quote(at)}`,
    ];
    return `[ -e ${quote(at)} ] || {\n${steps.join(" &&\n")}\n} || exit`;
  }

  /** The job's script is always sent as a copy, in which the paths are the cluster's. */
  #filesOf(
    job: Job<Running>,
    packed: Packed,
    map: PathMap,
  ): { writing: string; outputs: string[] } {
    const { payload, environment, conda } = job.spec;
    const fromFile = packed.script === undefined ? undefined : Uint8Array.fromBase64(packed.script);
    const text = payload.kind === "stored" ? this.blobs.get(payload.blob) : fromFile;
    const stored = text && map.bytes(text);
    const script = stored ? decodeText(stored).text : "";
    const spec = map.spec(job.spec);
    const args = "args" in spec.payload ? spec.payload.args : [];
    const all = environment ? parseEnvironment(this.blobs.get(environment)) : new Map();
    const named = [...namedVariables(all, this.cluster.env, script)];
    const sent: Job<Running> = {
      ...job,
      spec: {
        ...spec,
        payload: stored ? { kind: "stored", blob: "", args } : spec.payload,
        // An environment that was merely active here is not the cluster's.
        conda: conda && !conda.inherited ? { name: map.text(conda.name) } : undefined,
      },
    };
    const writing = writingOf({
      job: sent,
      cluster: this.cluster,
      at: job.remote!.directory!,
      inherited: new Map(named.map(([name, value]) => [name, map.binary(value)])),
      stored,
      original: spec.payload.kind === "script" ? spec.payload.path : spec.batch?.script,
      imports: packed.imports.map((path) => map.text(`${packed.root}/${path}`)),
    });
    return {
      writing,
      outputs: Object.values(outputFiles(sent, script)).flatMap((path) => path ?? []),
    };
  }
}
