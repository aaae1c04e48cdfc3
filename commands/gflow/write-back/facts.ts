/**
 * What the scan finds and the planner decides from. Every path is a binary string, one character to
 * a byte, because file names need not be UTF-8. `path` always means a place in the real tree.
 */

/** What is at a path. Times are in nanoseconds. */
export interface Entry {
  readonly kind: "file" | "directory" | "link" | "other";
  /** Device and inode: the same for all hard links to one file. */
  readonly id: string;
  readonly owner: number;
  readonly size: number;
  readonly modified: bigint;
  /** Unlike `modified`, this cannot be set back. */
  readonly changed: bigint;
  /** Of a symbolic link. */
  readonly target?: string;
}

/** A name in the real tree. */
export interface Place {
  readonly path: string;
  readonly real?: Entry;
  /** What `real` is once symbolic links are followed. */
  readonly reached?: Entry;
  /** What the job last put here. */
  readonly recorded?: Entry;
  /** Whether `real` has the snapshot's content. Undefined if the snapshot has no file here. */
  readonly matchesSnapshot?: boolean;
  /** The job could see this path from its start, through one of the view's links. */
  readonly wasVisible: boolean;
  /** The job still needs this name, or the file that has it, for something else. */
  readonly isReserved: boolean;
  /** `real` is the output in question, or a copy that an earlier pass made of it. */
  readonly holdsOutput: boolean;
}

/** An output's own name, then `NAME.gflow-JOBID` and so on. The last one is free. */
export type Places = readonly [Place, ...Place[]];

export type Finding =
  | { readonly kind: "directory"; readonly place: Place }
  | { readonly kind: "file"; readonly output: Entry; readonly places: Places }
  | { readonly kind: "link"; readonly target: string; readonly places: Places }
  /** The job has renamed the view's link to `source`, as in `mv last.pt previous.pt`. */
  | { readonly kind: "renamed"; readonly source: string; readonly places: Places }
  /** It was handed over, and the job has deleted or renamed it since. */
  | { readonly kind: "deleted"; readonly place: Place };

export interface Circumstances {
  readonly jobStart: bigint;
  /** The job has ended, so nothing can be left for a later pass. */
  readonly isFinal: boolean;
}

/** `path` is where the job has it, and `to` is where it goes. */
export type Action =
  | { readonly kind: "make-directory"; readonly path: string }
  | { readonly kind: "put-file"; readonly path: string; readonly to: Place }
  | { readonly kind: "put-link"; readonly target: string; readonly to: Place }
  | { readonly kind: "move"; readonly path: string; readonly source: string; readonly to: Place }
  | { readonly kind: "remove"; readonly path: string; readonly entry: Entry }
  | { readonly kind: "remove-if-empty"; readonly path: string }
  /** Takes it out of the ledger. */
  | { readonly kind: "forget"; readonly path: string }
  | { readonly kind: "tell-conflict"; readonly path: string; readonly to: string };
