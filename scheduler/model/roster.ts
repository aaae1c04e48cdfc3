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
