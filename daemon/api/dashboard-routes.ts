/** The dashboard's files, and the summaries that spare it from fetching every job. */

import type { Job } from "../../scheduler/model/job.ts";
import { cardUses } from "../../scheduler/policy/cards.ts";
import { mayManage } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { JobIndex, MOST_HOURS } from "../dashboard/job-index.ts";
import { SCRIPT } from "../dashboard/script.ts";
import { timelineOf } from "../dashboard/timeline.ts";
import {
  type JobPage,
  type Overview,
  PAGE_SIZE,
  type Relative,
  type Relatives,
  type Row,
  VIEWS,
} from "../dashboard/wire.ts";
import { now } from "../os/clock.ts";
import { toWireGpu } from "../report/gpu-output.ts";
import { JobView } from "../report/job-view.ts";
import { noticeOf } from "../store/store.ts";
import type { App, Call, Services } from "./context.ts";
import { pathJob, queryNumber } from "./request.ts";
import icon from "../dashboard/page/icon.svg" with { type: "text" };
import html from "../dashboard/page/index.html" with { type: "text" };
import baseStyle from "../dashboard/page/style/base.css" with { type: "text" };
import chartsStyle from "../dashboard/page/style/charts.css" with { type: "text" };
import frameStyle from "../dashboard/page/style/frame.css" with { type: "text" };
import jobsStyle from "../dashboard/page/style/jobs.css" with { type: "text" };
import sweepStyle from "../dashboard/page/style/sweep.css" with { type: "text" };

const MOST_RELATIVES = 100;

const FILES = {
  "/ui": ["text/html", html],
  "/ui/app.js": ["text/javascript", SCRIPT],
  "/ui/app.css": ["text/css", baseStyle + frameStyle + chartsStyle + jobsStyle + sweepStyle],
  "/ui/icon.svg": ["image/svg+xml", icon],
};

const FILE_HEADERS = {
  "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; " +
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; " +
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
  "x-frame-options": "DENY",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "cache-control": "no-cache",
};

export function dashboardRoutes(app: App, services: Services): void {
  const { loop, loop: { state }, monitor } = services;
  // A daemon whose dashboard nobody opens pays nothing for it.
  let built: JobIndex | undefined;
  const index = (): JobIndex => built ??= new JobIndex(services, now().wall);
  const hoursOf = (call: Call): number => queryNumber(call, "hours", MOST_HOURS) || 24;

  function rows({ var: { caller } }: Call, jobs: readonly Job[]): Row[] {
    const view = new JobView(services, caller);
    return jobs.map((job) => ({ ...view.show(job), may_manage: mayManage(caller, job) }));
  }

  for (const [path, [type, body]] of Object.entries(FILES)) {
    const headers = { ...FILE_HEADERS, "content-type": `${type}; charset=utf-8` };
    app.get(path, () => new Response(body, { headers }));
  }
  app.get("/ui/", (call) => call.redirect("/ui"));

  // The index of the routes below goes through all jobs.
  app.use("/ui/*", async (_, next) => {
    await loop.historyRead();
    await next();
  });

  app.get("/ui/overview", (call) => {
    const { name, admin, readOnly } = call.var.caller;
    return Response.json(
      {
        host: Deno.hostname(),
        now: now().wall,
        caller: { name, admin, read_only: readOnly !== undefined },
        paused: state.settings.paused ?? false,
        trouble: loop.store.trouble ? noticeOf(loop.store.trouble) : null,
        driver_problem: monitor.problem ?? null,
        counts: index().counts(),
        cards: cardUses(state)
          .map((use) => ({ ...toWireGpu(use, monitor.gpus), allowed: use.allowed })),
        tenants: rows(call, state.jobs.running().filter((job) => job.status.gpuIds.length > 0)),
      } satisfies Overview,
    );
  });

  app.get("/ui/jobs", (call) => {
    const view = VIEWS.find((each) => each === (call.req.query("view") ?? "active"));
    if (!view) throw new Rejection(400, `view must be one of: ${VIEWS.join(", ")}`);
    const found = index().find({
      view,
      user: call.req.query("mine") === "true" ? call.var.caller.name : undefined,
      text: call.req.query("q")?.slice(0, 200) ?? "",
      sweep: queryNumber(call, "sweep"),
      page: queryNumber(call, "page", 2 ** 32) ?? 0,
    }, now());
    const jobs = rows(call, found.slice(0, PAGE_SIZE).map(({ job }) => job))
      .map((row, at) => ({ ...row, fold: found[at].fold }));
    return Response.json({ jobs, more: found.length > PAGE_SIZE } satisfies JobPage);
  });

  app.get("/ui/jobs/:id", (call) => {
    const job = pathJob(call, services, "json");
    const named = (ids: Iterable<number>): Relative[] =>
      Iterator.from(ids).take(MOST_RELATIVES).toArray().flatMap((id) => state.jobs.get(id) ?? [])
        .map(({ id, name, status }) => ({ id, run_name: name, state: status.state }));
    return Response.json(
      {
        may_manage: mayManage(call.var.caller, job),
        parents: named(job.spec.dependsOn ?? []),
        dependents: named(state.jobs.dependencies.dependentsOf(job.id)),
      } satisfies Relatives,
    );
  });

  app.get(
    "/ui/timeline",
    (call) => Response.json(timelineOf(services, index(), hoursOf(call), now())),
  );
  app.get("/ui/usage", (call) => Response.json(index().shares(hoursOf(call), now().wall)));
}
