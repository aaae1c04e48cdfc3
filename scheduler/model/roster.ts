/**
 * A GPU is its UUID. The stored roster binds each to its index, which everything else refers to. An
 * index stays with its GPU when the driver numbers them anew because one is missing.
 */

export interface Enrolled {
  readonly index: number;
  readonly uuid: string;
  readonly model: string;
  /** A new GPU in the slot of a missing one takes its place. */
  readonly busId?: string;
  readonly memoryMb?: number;
}

export type Roster = readonly Enrolled[];

/** From a GPU's old index to its new one. */
export type Moves = ReadonlyMap<number, number>;

/** A GPU that jobs died on, and that no job gets until it is put back. */
export interface TakenOut {
  readonly uuid: string;
  readonly why: string;
  readonly at: number;
  /** The sweep, or the job with its attempts, whose failures were the evidence. */
  readonly witness: string;
  /** While it is only suspected: the attempts elsewhere that will show if it was to blame. */
  readonly trials?: readonly number[];
}
