/** How what is learnt of a remote job reaches the loop. */

import { noteRemote } from "../../scheduler/events/remote.ts";
import type { Remote } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import type { Loop } from "../engine/loop.ts";

/** Records the news, if it is any. */
export async function note(loop: Loop, id: number, news: Partial<Remote>): Promise<void> {
  const known = loop.state.jobs.get(id)?.remote;
  if (Object.entries(news).every(([key, value]) => known?.[key as keyof Remote] === value)) return;
  await loop.send((step) => noteRemote(step, id, news));
}

/** Resolves once the end is on disk. */
export type ReportEnd = (id: number, ending: Ending) => Promise<void>;
