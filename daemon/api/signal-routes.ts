/** The route that sends a signal to a running job. */

import * as v from "valibot";
import { wrongState } from "../../scheduler/events/lifecycle.ts";
import { isRunning } from "../../scheduler/model/job.ts";
import { requireOwner } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { SIGNAL_TARGETS, signalNamed } from "../contract/signals.ts";
import type { Signalled } from "../contract/wire.ts";
import { signalJob } from "../execute/signal-job.ts";
import type { App, Services } from "./context.ts";
import { pathJob, readBody } from "./request.ts";

export const signalInput = v.object({
  signal: v.string(),
  to: v.optional(v.picklist(SIGNAL_TARGETS), "all"),
});

export function signalRoutes(app: App, services: Services): void {
  app.post("/jobs/:id/signal", async (call) => {
    const { signal, to } = await readBody(call, signalInput);
    const job = pathJob(call, services);
    requireOwner(call.var.caller, job);
    const name = signalNamed(signal);
    if (!name) throw new Rejection(400, "Unknown signal. Use a name such as USR1, or its number");
    if (job.spec.cluster) {
      throw new Rejection(
        400,
        `Job ${job.id} is on the cluster ${job.spec.cluster}. Signal it there`,
      );
    }
    const watch = services.watchOf(job.id);
    if (!watch || !isRunning(job)) throw wrongState(job, "signalled", "running");
    const processes = await signalJob(watch, job.spec, name, to);
    return call.json({ processes } satisfies Signalled);
  });
}
