/** What the supervisor asks of a running job, whoever runs it. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";

/** There is one for each `RunKind`. A new daemon makes it afresh, at any point of the job's life. */
export interface Run {
  /** Starts the job unless it has started, and resolves once nothing of it runs any more. */
  toEnd(): Promise<Ending>;
  /** The core has decided to stop the job. */
  stop(job: Job<Running>): void;
  /** Its options have changed. A run that reads them from the state needs no word of it. */
  revise?(job: Job<Running>): void;
  /** Its end is on disk, so its files may go. */
  clearUp(): void;
}
