/** What the rule for large jobs, in policy/starvation.ts, remembers from one pass to the next. */

import type { Job } from "../model/job.ts";

export interface CardHold {
  readonly job: Job;
  readonly cards: ReadonlySet<number>;
  /** By then the cards are sure to be free; 0 if a job on one of them has no time limit. */
  readonly backfillMs: number;
}

/** Enough for the first holds in a queue of ordinary size to begin on time. */
const FIRST_BUDGET_MS = 200 * 3600_000;

export class Holds {
  /** There is one at a time. */
  current?: CardHold;
  /** All card time so far in which a card was idle because it was held. */
  idleMs = 0;
  /** In milliseconds of one job's waiting. */
  budget = FIRST_BUDGET_MS;
  usualRuntimeMs = 0;
  /** As the last pass left things. */
  last = { tick: 0, waiting: 0, idleCards: 0, machineShare: 0 };
  /** Running jobs that started by a hold. */
  readonly promoted: Set<number> = new Set();

  /** For a forecast, which must not touch the real one. */
  continueFrom(real: Holds): void {
    this.current = real.current;
    this.budget = real.budget;
    this.usualRuntimeMs = real.usualRuntimeMs;
    this.last = real.last;
  }
}
