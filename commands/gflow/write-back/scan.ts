/**
 * Finds where a job's view differs from what it started with or has handed over. It changes nothing.
 * Findings come one at a time, so each is fresh when it is acted on, and a large tree needs little
 * memory.
 */

import type { Entry, Finding, Place, Places } from "./facts.ts";
import type { Run } from "./run.ts";
import {
  entryAt,
  entryBehind,
  ERRNO,
  haveSameBytes,
  list,
  readLink,
  SystemError,
  unless,
} from "./system.ts";

/** What could not be looked at comes as its error, and is never taken to be absent. */
type Findings = Generator<Finding | SystemError>;

export function scan(run: Run): Findings {
  return new Scan(run).all();
}

function* guarded(look: () => Finding | undefined): Findings {
  try {
    const finding = look();
    if (finding) yield finding;
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    yield error;
  }
}

/** A file that may not be read is not known to be the same. */
function areSame(one: string, other: string): boolean {
  return unless([ERRNO.EACCES], () => haveSameBytes(one, other)) ?? false;
}

function reach(path: string): Entry | undefined {
  return unless([ERRNO.EACCES], () => entryBehind(path));
}

class Scan {
  readonly #suffix: string;
  readonly #files: string[] = [];
  /** The links that the job has made or renamed, with their targets. */
  readonly #links = new Map<string, string>();
  /** Where the view's links lead. Such a real file may be the only copy of what the job has. */
  readonly #targets = new Set<string>();

  constructor(private readonly run: Run) {
    this.#suffix = `.gflow-${run.job}`;
  }

  /** In this order, since a rename needs its directory, and frees a name for a new file. */
  *all(): Findings {
    yield* this.#walkView("");
    for (const path of this.#linksInOrder()) yield* guarded(() => this.#link(path));
    for (const path of this.#links.keys()) this.#targets.add(path);
    for (const path of this.#files) yield* guarded(() => this.#file(path));
    yield* this.#walkLedger("");
  }

  *#list(directory: string): Generator<Finding | SystemError, Map<string, Entry["kind"]>> {
    let kinds = new Map<string, Entry["kind"]>();
    yield* guarded(() => void (kinds = list(directory)));
    return kinds;
  }

  *#walkView(directory: string): Findings {
    for (const [name, kind] of yield* this.#list(this.run.view + directory)) {
      if (name === "__pycache__") continue;
      const path = `${directory}/${name}`;
      yield* guarded(() => this.#visit(path, kind));
      if (kind === "directory") yield* this.#walkView(path);
    }
  }

  /** Files and links are only noted, for later. */
  #visit(path: string, kind: Entry["kind"]): Finding | undefined {
    if (kind === "directory") return this.#directory(path);
    if (kind === "link") this.#noteLink(path);
    if (kind === "file" && !this.#isSettled(path)) this.#files.push(path);
  }

  #noteLink(path: string): void {
    const target = readLink(this.run.view + path);
    if (target !== path) {
      const frozen = this.#frozenPath(path);
      if (frozen && entryAt(frozen)?.target === target) return;
      this.#links.set(path, target);
    }
    this.#targets.add(target);
  }

  /** After `mv b c; mv a b`, the real b must move before a takes its name. */
  #linksInOrder(): string[] {
    const pointingAt = Map.groupBy(this.#links.keys(), (path) => this.#links.get(path));
    const seen = new Set<string>();
    const order: string[] = [];
    const add = (path: string): void => {
      if (seen.has(path)) return;
      seen.add(path);
      pointingAt.get(path)?.forEach(add);
      order.push(path);
    };
    for (const path of this.#links.keys()) add(path);
    return order;
  }

  /** Whether it is the real file itself, or code that the job has not changed. */
  #isSettled(path: string): boolean {
    const own = entryAt(this.run.view + path);
    if (!own || own.id === reach(path)?.id) return true;
    const frozen = this.#frozenPath(path);
    const original = frozen && reach(frozen);
    if (!original || original.kind !== "file" || original.size !== own.size) return false;
    if (entryAt(this.run.ledger + path)) return false;
    return original.modified === own.modified || areSame(this.run.view + path, frozen);
  }

  #directory(path: string): Finding | undefined {
    const frozen = this.#frozenPath(path);
    const isCode = frozen && entryAt(frozen)?.kind === "directory";
    if (isCode && !entryAt(this.run.ledger + path)) return undefined;
    return { kind: "directory", place: this.#place(path) };
  }

  #file(path: string): Finding | undefined {
    const output = entryAt(this.run.view + path);
    if (output?.kind !== "file") return undefined;
    const isOutput = (name: string, real: Entry): boolean => {
      if (real.id === output.id) return true;
      if (real.kind !== "file" || real.size !== output.size) return false;
      // A copy on another file system is not in the ledger, but has the time of its original.
      const isElsewhere = real.id.split(":")[0] !== output.id.split(":")[0];
      const mayBeCopy = isElsewhere && real.modified === output.modified;
      return mayBeCopy && areSame(this.run.view + path, name);
    };
    return { kind: "file", output, places: this.#places(path, isOutput) };
  }

  #link(path: string): Finding {
    const { view } = this.run;
    const target = this.#links.get(path)!;
    const places = this.#places(path);
    if (this.#wasRenamed(target)) return { kind: "renamed", source: target, places };
    const isIntoView = target.startsWith(`${view}/`);
    return { kind: "link", target: isIntoView ? target.slice(view.length) : target, places };
  }

  /** Whether the view's link to this real path has left its place, perhaps to another such link. */
  #wasRenamed(source: string): boolean {
    const { view, linked } = this.run;
    if (!linked.has(source) || !reach(source)) return false;
    const successor = entryAt(view + source)?.target;
    if (successor === undefined) return true;
    return successor !== source && linked.has(successor);
  }

  *#walkLedger(directory: string): Findings {
    for (const [name, kind] of yield* this.#list(this.run.ledger + directory)) {
      const path = `${directory}/${name}`;
      if (kind === "directory") yield* this.#walkLedger(path);
      if (kind !== "link") yield* guarded(() => this.#deletion(path));
    }
  }

  #deletion(path: string): Finding | undefined {
    const { view, root } = this.run;
    let name = path;
    while (!entryBehind(view + name)) {
      if (!name.endsWith(this.#suffix)) {
        // If the whole view has been removed, that was not the job deleting its output.
        return entryAt(view + root) && { kind: "deleted", place: this.#place(path) };
      }
      name = name.slice(0, -this.#suffix.length);
    }
  }

  #places(path: string, isOutput?: (name: string, real: Entry) => boolean): Places {
    let last = this.#place(path, isOutput);
    const places: [Place, ...Place[]] = [last];
    while (last.real || last.isReserved) {
      const name = last.path + this.#suffix;
      last = this.#place(name, isOutput);
      if (entryAt(this.run.view + name)) last = { ...last, isReserved: true };
      places.push(last);
    }
    return places;
  }

  #place(path: string, isOutput?: (name: string, real: Entry) => boolean): Place {
    const real = entryAt(path);
    const reached = real?.kind === "link" ? reach(path) : real;
    return {
      path,
      real,
      reached,
      recorded: entryAt(this.run.ledger + path),
      matchesSnapshot: real?.kind === "file" ? this.#matchesSnapshot(path, real) : undefined,
      wasVisible: this.#wasVisible(path),
      isReserved: real !== undefined && this.run.linked.has(path) && this.#targets.has(path),
      holdsOutput: reached !== undefined && isOutput !== undefined && isOutput(path, reached),
    };
  }

  #matchesSnapshot(path: string, real: Entry): boolean | undefined {
    const frozen = this.#frozenPath(path);
    const original = frozen && reach(frozen);
    if (!original || original.kind !== "file") return undefined;
    return original.size === real.size && areSame(frozen, path);
  }

  #wasVisible(path: string): boolean {
    if (path === "") return false;
    return this.run.linked.has(path) || this.#wasVisible(path.slice(0, path.lastIndexOf("/")));
  }

  /** Where the snapshot has, or would have, this path. */
  #frozenPath(path: string): string | undefined {
    const { root, snapshot } = this.run;
    return path.startsWith(`${root}/`) ? `${snapshot}/tree${path.slice(root.length)}` : undefined;
  }
}
