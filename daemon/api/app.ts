/** The HTTP API: identity first, then the routes, with every failure turned into an answer. */

import { Hono } from "hono";
import { Refusal } from "../../scheduler/state/step.ts";
import { Rejection } from "../access/rejection.ts";
import { causeOf, isSystemError, messageOf, UserError } from "../contract/errors.ts";
import { type Failure, type Health, NOTICE_HEADER } from "../contract/wire.ts";
import { currentFailures, guarded } from "../os/health.ts";
import { log } from "../os/log.ts";
import { checkFolder } from "../store/claim-folder.ts";
import { noticeOf, StorageError, WAY_OUT } from "../store/store.ts";
import { actionRoutes } from "./action-routes.ts";
import { attachRoutes } from "./attach-routes.ts";
import { choiceRoutes } from "./choice-routes.ts";
import { clusterRoutes } from "./cluster-routes.ts";
import { compareRoutes } from "./compare-routes.ts";
import type { App, Services } from "./context.ts";
import { dashboardRoutes } from "./dashboard-routes.ts";
import { doctorRoutes } from "./doctor-routes.ts";
import { eventRoutes } from "./event-routes.ts";
import { historyRoutes } from "./history-routes.ts";
import { launchBarrier } from "./launch-barrier.ts";
import { joinRoutes } from "./join-routes.ts";
import { machineRoutes } from "./machine-routes.ts";
import { monitoringRoutes } from "./monitoring-routes.ts";
import { notifyRoutes } from "./notify-routes.ts";
import { queryRoutes } from "./query-routes.ts";
import { quotaRoutes } from "./quota-routes.ts";
import { refuseDryRunElsewhere } from "./request.ts";
import { reservationRoutes } from "./reservation-routes.ts";
import { signalRoutes } from "./signal-routes.ts";
import { submitRoutes } from "./submit-routes.ts";
import { waitRoutes } from "./wait-routes.ts";
import { withWarnings } from "./warnings.ts";

const REFUSAL_STATUS = { invalid: 400, unknown: 404, conflict: 409 } as const;

const ROUTE_GROUPS = [
  submitRoutes,
  waitRoutes,
  attachRoutes,
  actionRoutes,
  signalRoutes,
  joinRoutes,
  queryRoutes,
  eventRoutes,
  machineRoutes,
  reservationRoutes,
  quotaRoutes,
  choiceRoutes,
  compareRoutes,
  historyRoutes,
  monitoringRoutes,
  notifyRoutes,
  doctorRoutes,
  clusterRoutes,
  dashboardRoutes,
];

/** Requests wait for `ready`. */
export function createApp(services: Services, ready: Promise<void>): App {
  const app: App = new Hono();
  const { trouble } = services.loop.store;
  const notice = trouble && encodeURIComponent(noticeOf(trouble));

  app.use(async (call, next) => {
    await ready;
    guarded("Finding the data directory", checkFolder);
    await next();
    call.res.headers.set("x-request-id", crypto.randomUUID());
    call.res.headers.set("x-content-type-options", "nosniff");
    if (notice) call.res.headers.set(NOTICE_HEADER, notice);
  });

  // The one route that is open to all.
  app.get("/health", (call) => {
    const problems = currentFailures();
    if (!trouble && problems.length > 0) {
      return call.json({ status: "degraded", problems, pid: Deno.pid } satisfies Health);
    }
    if (!trouble) return call.json({ status: "ok", pid: Deno.pid } satisfies Health);
    if (trouble.status === "read_only") {
      return call.json({ ...trouble, pid: Deno.pid } satisfies Health, 503);
    }
    return call.json({ ...trouble, mode: "journal", pid: Deno.pid } satisfies Health);
  });

  app.use(async (call, next) => {
    const caller = await call.env.identify();
    if (caller.readOnly && !["GET", "HEAD"].includes(call.req.method)) {
      throw new Rejection(403, `Permission denied: ${caller.readOnly}`);
    }
    call.set("caller", caller);
    await next();
  });

  app.use(refuseDryRunElsewhere);
  app.use(withWarnings);
  app.use(launchBarrier(services.loop));
  app.get("/openapi.json", async (call) => {
    const { OPENAPI } = await import("./openapi/document.ts");
    return call.json(OPENAPI);
  });
  for (const add of ROUTE_GROUPS) add(app, services);

  app.notFound((call) =>
    call.json({ error: `There is no route ${call.req.method} ${call.req.path}` }, 404)
  );
  app.onError((error, call) => {
    if (error instanceof Rejection) return error.toResponse();
    if (error instanceof Refusal) {
      return call.json({ error: error.message }, REFUSAL_STATUS[error.kind]);
    }
    if (error instanceof UserError) return call.json({ error: error.message }, 400);
    if (error instanceof StorageError) {
      const hint = error.kind === "full" ? "Free some space, then try again." : WAY_OUT;
      const { status: _, ...details } = trouble ?? {};
      const body = { error: `${error.message}. Nothing was changed. ${hint}`, ...details, hint };
      return call.json(body satisfies Failure, error.kind === "full" ? 507 : 503);
    }
    if (isSystemError(error)) {
      return call.json(
        { error: `gflowd cannot answer just now: ${causeOf(error)}. Try again.` },
        503,
      );
    }
    log.error(`${call.req.method} ${call.req.path} failed: ${error.stack ?? error}`);
    return call.json({ error: `gflowd hit a bug: ${messageOf(error)}. Its log has more.` }, 500);
  });
  return app;
}
