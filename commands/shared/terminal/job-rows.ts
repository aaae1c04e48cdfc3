/** What a table keeps of a job. A list can be too long to keep the jobs themselves. */

import type { WireJob } from "../../../daemon/contract/wire.ts";
import type { JobState } from "../../../scheduler/model/job.ts";
import type { Column } from "./job-columns.ts";
import type { Cell } from "./table.ts";

export interface Row {
  readonly id: number;
  readonly state: JobState;
  readonly cells: readonly Cell[];
  /** For a tree. */
  readonly origins?: Pick<WireJob, "depends_on_ids" | "redone_from">;
  /** For folding, if it is a waiting job of a sweep or array. */
  readonly kin?: Kin;
  /** Set if the row stands for several jobs. */
  readonly count?: number;
}

export interface Kin {
  /** The same for jobs that wait in the same way. */
  readonly key: string;
  readonly program: string;
  readonly requestedName: string;
}

/** `live`: its tmux session or process exists. */
export function cellsOf(job: WireJob, columns: readonly Column[], live: boolean): Cell[] {
  // A lone column is for a script, which wants the name without the mark of a live session.
  return columns.map(({ cell }) => cell(job, live && columns.length > 1));
}

export function kinOf(job: WireJob): Kin | undefined {
  const waits = job.state === "Queued" || job.state === "Hold";
  if (!waits || !job.group_id) return undefined;
  const key = [job.group_id, job.submitted_by, job.state, job.reason_label, job.gpus, job.cluster]
    .join();
  return { key, program: programOf(job), requestedName: job.requested_name ?? "" };
}

function programOf({ command, script }: WireJob): string {
  const words = (command ?? "").split(/\s+/);
  const program = script ?? words.find((word) => /\.(py|sh)$/.test(word)) ?? words[0];
  return program.split("/").at(-1)!;
}
