/** What the rules of policy/keeping.ts remember from one pass to the next. */

import type { Job } from "../model/job.ts";

/** GPUs that are kept for a job as they come free. */
export interface Keep {
  readonly job: Job;
  readonly cards: ReadonlySet<number>;
  /** By then they are sure to be free; 0 if a job on one of them has no time limit. */
  readonly backfillMs: number;
  /** The tick that this counts from. */
  readonly tick: number;
}

export class Keeping {
  /** There is one at a time. */
  current?: Keep;
  /** By job: the tick at which its one early try began. */
  tries: Map<number, number> = new Map();

  /** For a forecast, which must not touch the real one. */
  continueFrom(real: Keeping): void {
    this.tries = new Map(real.tries);
  }
}
