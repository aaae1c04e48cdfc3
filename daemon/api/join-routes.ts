/** The route by which srun --jobid becomes a process of a running job. */

import * as v from "valibot";
import { isRunning, shownState } from "../../scheduler/model/job.ts";
import { requireOwner } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import type { Joined } from "../contract/wire.ts";
import { count } from "../contract/wire/values.ts";
import { joinJob } from "../execute/join.ts";
import { isAlive, markerOf, ownerOf } from "../os/processes.ts";
import type { App, Services } from "./context.ts";
import { pathJob, readBody } from "./request.ts";

export const joinInput = v.object({ pid: count, start: v.number() });

export function joinRoutes(app: App, services: Services): void {
  app.post("/jobs/:id/join", async (call) => {
    const process = await readBody(call, joinInput);
    const job = pathJob(call, services);
    requireOwner(call.var.caller, job);
    const refusal = (why: string): Rejection =>
      new Rejection(409, `srun cannot run in job ${job.id}: ${why}`);
    if (job.spec.cluster) throw refusal(`it belongs to the cluster ${job.spec.cluster}`);
    const watch = services.watchOf(job.id);
    if (!isRunning(job) || !watch?.report.runner?.pid) throw refusal(`it is ${shownState(job)}`);
    if (job.status.imported) throw refusal("Rust gflow started it");
    if (job.status.stopping || watch.payloadIsOver()) throw refusal("it is ending");
    // The job's own user, and not an admin: only that user's processes are ever the job's.
    const isOwn = call.var.caller.account.uid === watch.uid && ownerOf(process.pid) === watch.uid;
    if (!isOwn || !isAlive(process)) {
      throw refusal(`run it as ${job.owner}, on gflowd's machine and outside any container`);
    }
    const { marker } = watch;
    if (markerOf(process.pid) !== marker) {
      return call.json({ marker, launch_file: null } satisfies Joined);
    }
    const problem = joinJob(watch, services.launcher.settings, process.pid);
    if (problem) throw refusal(problem);
    return call.json({ marker, launch_file: `${watch.spool.base}.launch` } satisfies Joined);
  });
}
