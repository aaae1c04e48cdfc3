/** What grun needs of the daemon: to be tied to its job, and to be told when to start it. */

import { isRunning, isWaiting } from "../../scheduler/model/job.ts";
import type { JobSpec } from "../../scheduler/model/spec.ts";
import { type Caller, requireOwner } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { Turn } from "../contract/wire.ts";
import { isPresent } from "../execute/attached.ts";
import { sleep } from "../os/clock.ts";
import { ownerOf } from "../os/processes.ts";
import type { App, Services } from "./context.ts";
import { pathJob, queryNumber } from "./request.ts";
import { LONGEST_POLL_MS, waitUntil } from "./wait-routes.ts";

const LAUNCH_POLL_MS = 5;

export function requireOwnClient({ account }: Caller, { attached }: JobSpec): void {
  if (!attached || (isPresent(attached) && ownerOf(attached.pid) === account.uid)) return;
  throw new Rejection(
    400,
    `gflowd sees no process ${attached.pid} of ${account.name}'s. Run grun as that user, on gflowd's machine and outside any container.`,
  );
}

export function attachRoutes(app: App, services: Services): void {
  const { loop, folder } = services;
  const { jobs } = loop.state;

  app.get("/jobs/:id/turn", async (call) => {
    const job = pathJob(call, services);
    requireOwner(call.var.caller, job);
    const timeoutMs = Math.min(queryNumber(call, "timeout_ms") ?? 0, LONGEST_POLL_MS);
    const current = (): typeof job => jobs.get(job.id) ?? job;
    await waitUntil(loop, () => !isWaiting(current()), timeoutMs);

    const isDue = (): boolean => job.spec.attached !== undefined && isRunning(current());
    const isReady = (): boolean =>
      !!unless(ABSENT, () => Deno.statSync(`${folder.spool}/${job.id}.launch`));
    const deadline = performance.now() + LONGEST_POLL_MS;
    while (isDue() && !isReady() && performance.now() < deadline) await sleep(LAUNCH_POLL_MS);
    return call.json({ folder: isDue() && isReady() ? folder.path : null } satisfies Turn);
  });
}
