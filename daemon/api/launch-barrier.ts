/**
 * A job shows as Queued until its command has begun, which takes some milliseconds. A request waits
 * those out, so that a job which has just been submitted to a free GPU is seen as Running.
 */

import type { Next } from "hono";
import { isLaunching } from "../../scheduler/model/job.ts";
import type { Loop } from "../engine/loop.ts";
import { now } from "../os/clock.ts";
import type { Call } from "./context.ts";
import { waitUntil } from "./wait-routes.ts";

/** A launch that takes longer is in trouble, and holds up no request. */
const LONGEST_LAUNCH_MS = 2000;
/** These show no job's state, or do their own waiting. */
const UNCONCERNED =
  /^POST \/jobs(\/(batch|sweep|redo|wait))?$|^GET \/(status|events|jobs\/\d+\/turn)$/;

export function launchBarrier(loop: Loop): (call: Call, next: Next) => Promise<void> {
  const { jobs } = loop.state;
  return async (call, next) => {
    if (UNCONCERNED.test(`${call.req.method} ${call.req.path}`)) return await next();
    const { tick } = now();
    const young = jobs.running().filter((job) =>
      job.status.launching && tick - job.status.startedTick < LONGEST_LAUNCH_MS
    );
    const latest = Math.max(...young.map(({ status }) => status.startedTick));
    const haveSettled = (): boolean => !young.some(({ id }) => isLaunching(jobs.get(id)));
    await waitUntil(loop, haveSettled, latest + LONGEST_LAUNCH_MS - tick);
    await next();
  };
}
