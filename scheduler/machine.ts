/** What the scheduler is told about the machine and the rules that it runs under. */

export interface CardProcess {
  /** Unknown where the driver hides it. */
  readonly pid?: number;
  readonly usedMb?: number;
  /** The job that it belongs, or belonged, to. */
  readonly job?: number;
  /** An admin said to schedule as if it were not there. */
  readonly ignored?: boolean;
}

export interface Card {
  readonly index: number;
  readonly uuid: string;
  readonly model: string;
  readonly memoryMb?: number;
  /** Only one process at a time can open it. */
  readonly unshareable?: boolean;
  /** Why no job may have the card. */
  readonly fault?: string;
  /** Everything on the card but desktop compositors. */
  readonly processes: readonly CardProcess[];
}

export interface Machine {
  readonly cards: readonly Card[];
  /** False while the driver has not said how many cards there are. */
  readonly cardsKnown: boolean;
  readonly memoryMb: number;
  /** Why nothing can start: a job's spool file and log could not be written. */
  readonly storageProblem?: string;
}

export type Strategy = "sequential" | "random";

export interface Policy {
  /** The cards that the configuration allows; all of them when unset. */
  readonly gpus?: readonly number[];
  readonly strategy: Strategy;
  readonly maxCpuJobs: number;
  readonly knownProjects: readonly string[];
  readonly requireProject: boolean;
}
