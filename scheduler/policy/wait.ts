/** Why a queued job is not running. */

import type { Job, Now } from "../model/job.ts";
import { faultOn } from "../model/launch-fault.ts";
import type { Wait } from "../model/wait.ts";
import type { State } from "../state/state.ts";

/** Undefined only for a job that is not queued, or that no pass has looked at yet. */
export function waitOf(state: State, job: Job, now: Now): Wait | undefined {
  if (job.status.state !== "Queued") return undefined;
  const verdict = state.jobs.dependencies.verdict(job);
  if (verdict !== "met") return { kind: "dependency", broken: verdict === "broken" };
  const at = job.spec.beginAt;
  if (at !== undefined && at > now.wall) return { kind: "begin", at };
  const fault = faultOn(state.machine.launchFaults, job);
  if (fault) return { kind: "launch", fault };
  return state.jobs.lanes.of(job)?.blockedBy;
}
