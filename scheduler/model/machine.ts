/** What the scheduler is told about the machine and the rules that it runs under. */

import type { LaunchFaults } from "./launch-fault.ts";
import type { Quotas } from "./quota.ts";

export interface CardProcess {
  /** Unknown where the driver hides it. */
  readonly pid?: number;
  readonly usedMb?: number;
  /** The user that it runs as. */
  readonly owner?: string;
  /** The job that it belongs, or belonged, to. */
  readonly job?: number;
  /** An admin said to schedule as if it were not there. */
  readonly ignored?: boolean;
}

/** A MIG slice: a part of a GPU, which is scheduled as a GPU of its own. */
export interface Slice {
  /** The index of its GPU. */
  readonly parent: number;
  readonly parentUuid: string;
  /** Such as `1g.10gb`. */
  readonly profile: string;
  readonly gpuInstance?: number;
  readonly computeInstance?: number;
}

export interface Card {
  /** A slice has a `MIG-` UUID, and its GPU's bus id. That GPU is then not among the cards. */
  readonly slice?: Slice;
  /** The roster's. */
  readonly index: number;
  /** The driver's, which differs while an earlier GPU is missing. */
  readonly driverIndex?: number;
  readonly isMissing?: boolean;
  readonly uuid: string;
  readonly model: string;
  readonly busId?: string;
  readonly memoryMb?: number;
  /** What the driver and the desktop take of that, so that shared jobs cannot have it. */
  readonly overheadMb?: number;
  /** It is there to drive a screen, so a job gets it only by naming it. */
  readonly isForDisplay?: boolean;
  /** An MPS server is on it, and numbers the GPUs in its own way. */
  readonly hasMps?: boolean;
  /** In percent. */
  readonly load?: number;
  /** Only one process at a time can open it. */
  readonly unshareable?: boolean;
  /** Why no job may have the card. */
  readonly fault?: string;
  /** Everything on the card but the programs of a desktop. */
  readonly processes: readonly CardProcess[];
}

/** A slice goes by 100 x (its GPU's index + 1), plus its own number there. */
export const SLICES_PER_GPU = 100;

export function sliceIndex(parent: number, device: number): number {
  return (parent + 1) * SLICES_PER_GPU + device;
}

/** A GPU's index names its slices too. */
export function isAmong(card: Card, indices: readonly number[]): boolean {
  return indices.includes(card.index) ||
    (card.slice !== undefined && indices.includes(card.slice.parent));
}

/** How well each two cards are connected, by index. Higher is better. */
export type Links = readonly (readonly number[])[];

export interface Machine {
  readonly links?: Links;
  readonly cards: readonly Card[];
  /** False while the driver has not said how many cards there are. */
  readonly cardsKnown: boolean;
  readonly memoryMb: number;
  /** Why nothing can start: a job's spool file and log could not be written. */
  readonly storageProblem?: string;
  readonly launchFaults?: LaunchFaults;
  /** Nothing starts any more. */
  readonly shuttingDown?: boolean;
}

export const STRATEGIES = ["sequential", "random", "topology"] as const;
export type Strategy = typeof STRATEGIES[number];

export interface Policy {
  /** The cards that the configuration allows; all of them when unset. */
  readonly gpus?: readonly number[];
  readonly strategy: Strategy;
  readonly maxCpuJobs: number;
  /** How many CPUs there are to share out; no end of them when unset. */
  readonly cpus?: number;
  /** For a job with GPUs that asks for no CPUs. */
  readonly cpusPerGpu?: number;
  readonly knownProjects: readonly string[];
  readonly clusters?: readonly string[];
  /** Those of them that share no files with this machine, and get a copy of a job's code. */
  readonly distantClusters?: readonly string[];
  readonly requireProject: boolean;
  readonly quotas?: Quotas;
  /** Off when unset. */
  readonly fairShare?: { readonly halfLifeMs: number };
  /** No GPUs are kept for any job when this is unset. */
  readonly keeping?: { readonly maxOvertakenMs: number };
  /** How long a job waits before anything is kept for it. */
  readonly starvationMs?: number;
}

export const DEFAULT_STARVATION_SECS = 3600;
export const DEFAULT_MAX_OVERTAKEN_SECS = 604_800;
export const DEFAULT_HALF_LIFE_SECS = 604_800;
