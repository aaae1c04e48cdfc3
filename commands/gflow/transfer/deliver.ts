/**
 * Puts a job's results, which have all arrived, in their places. What arrived stays as it is, so
 * this can be done again after a crash, and then gives the same answer.
 */

import { ABSENT, attempt, causeOf, unless, UserError } from "../../../daemon/contract/errors.ts";
import { parentOf } from "../../../daemon/contract/paths.ts";
import {
  type Delivery,
  type DeliveryRequest,
  PARTIAL_DIRECTORY,
} from "../../../daemon/contract/wire/cluster.ts";

const BLOCK_BYTES = 2 ** 20;
/** File systems round their times, some down to whole seconds. */
const CLOCK_SLACK_MS = 1000;

const infoOf = (path: string): Deno.FileInfo | undefined =>
  unless(ABSENT, () => Deno.lstatSync(path));

function* filesIn(root: string, below = ""): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(`${root}/${below}`)) {
    if (!isDirectory) yield below + name;
    else if (name !== PARTIAL_DIRECTORY) yield* filesIn(root, `${below}${name}/`);
  }
}

function sync(path: string): void {
  using file = Deno.openSync(path);
  unless(["EINVAL"], () => file.syncSync());
}

function fill(file: Deno.FsFile, block: Uint8Array): number {
  let size = 0;
  for (let read; size < block.length && (read = file.readSync(block.subarray(size)));) size += read;
  return size;
}

function haveSameBytes(a: string, b: string): boolean {
  using first = Deno.openSync(a);
  using second = Deno.openSync(b);
  const [ours, theirs] = [new Uint8Array(BLOCK_BYTES), new Uint8Array(BLOCK_BYTES)];
  for (let size; (size = fill(first, ours)) > 0;) {
    if (fill(second, theirs) !== size) return false;
    for (let at = 0; at < size; at++) if (ours[at] !== theirs[at]) return false;
  }
  return true;
}

class Deliverer {
  readonly #since: number;
  readonly #directories = new Set<string>();

  constructor(readonly request: DeliveryRequest) {
    // A redo runs the code as it was frozen, which may be long before its own submission.
    const frozenAt = request.snapshot === undefined
      ? Infinity
      : infoOf(`${request.snapshot}/deleted`)?.mtime?.getTime() ?? 0;
    this.#since = Math.min(request.since, frozenAt) - CLOCK_SLACK_MS;
  }

  run(): Delivery {
    const { from, to } = this.request;
    const setAside: string[] = [];
    for (const path of filesIn(from)) {
      try {
        this.#place(path);
      } catch (error) {
        throw new UserError(`cannot write ${to}/${path}: ${causeOf(error)}`);
      }
      if (infoOf(`${to}/${this.#asideOf(path)}`)) setAside.push(this.#asideOf(path));
    }
    // The cluster's copies are removed next.
    for (const directory of this.#directories) sync(directory);
    return { setAside };
  }

  #asideOf(path: string): string {
    return `${path}.before-job-${this.request.jobId}`;
  }

  #place(path: string): void {
    const { from, to, jobId } = this.request;
    const [source, target] = [`${from}/${path}`, `${to}/${path}`];
    Deno.mkdirSync(parentOf(target), { recursive: true });
    for (let above = target; above.length > to.length;) {
      above = parentOf(above);
      this.#directories.add(above);
    }
    const link = infoOf(source)!.isSymlink ? this.#linkHere(Deno.readLinkSync(source)) : undefined;
    if (this.#isInPlace(source, target, link)) return link === undefined ? sync(target) : undefined;

    const draft = `${parentOf(target)}/.gflow-job-${jobId}.new`;
    unless(ABSENT, () => Deno.removeSync(draft));
    if (link !== undefined) Deno.symlinkSync(link, draft);
    else {
      // Another disk, or one without hard links, takes a copy.
      if (!attempt(() => (Deno.linkSync(source, draft), true))) Deno.copyFileSync(source, draft);
      sync(draft);
    }
    if (this.#hasChanged(target)) this.#setAside(target, `${to}/${this.#asideOf(path)}`);
    Deno.renameSync(draft, target);
  }

  /** A link into the job's directory on the cluster would lead nowhere. */
  #linkHere(target: string): string {
    const base = this.request.thereAs.find((each) => `${target}/`.startsWith(`${each}/`));
    return base === undefined ? target : this.request.to + target.slice(base.length);
  }

  #isInPlace(source: string, target: string, link: string | undefined): boolean {
    const [ours, theirs] = [infoOf(source)!, infoOf(target)];
    if (link !== undefined) return theirs?.isSymlink === true && Deno.readLinkSync(target) === link;
    if (!theirs?.isFile || theirs.size !== ours.size) return false;
    return (theirs.ino === ours.ino && theirs.dev === ours.dev) || haveSameBytes(source, target);
  }

  /** The time of the inode too, since `mv` and `cp -p` keep a file's own. */
  #hasChanged(path: string): boolean {
    const info = infoOf(path);
    if (!info) return false;
    const changedAt = Math.max(
      info.mtime?.getTime() ?? Infinity,
      info.ctime?.getTime() ?? Infinity,
    );
    return info.isDirectory || changedAt >= this.#since;
  }

  #setAside(path: string, aside: string): void {
    let free = aside;
    for (let n = 2; infoOf(free); n++) free = `${aside}.${n}`;
    Deno.renameSync(path, free);
  }
}

export const deliver = (request: DeliveryRequest): Delivery => new Deliverer(request).run();
