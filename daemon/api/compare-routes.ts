/** The route that compares jobs. */

import { mayManage } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { parseJobIds } from "../contract/text/id-list.ts";
import { withSweeps } from "../report/choice.ts";
import { compare } from "../report/comparison.ts";
import type { App, Services } from "./context.ts";
import { jsonList } from "./json-list.ts";
import { queryList } from "./request.ts";

const MOST_JOBS = 10_000;

export function compareRoutes(app: App, { loop: { state }, metrics }: Services): void {
  app.get("/compare", async (call) => {
    const { ids, sweep, series } = call.req.query();
    if (!ids) throw new Rejection(400, "Say which jobs to compare, such as ids=1-12");
    const named = parseJobIds(ids).flatMap((id) => state.jobs.get(id) ?? []);
    const jobs = sweep === "true" ? withSweeps(state.jobs, named) : named;
    if (jobs.length > MOST_JOBS) {
      throw new Rejection(
        413,
        `At most ${MOST_JOBS} jobs can be compared, and these are ${jobs.length}. Give a range of ids.`,
      );
    }
    const withSeries = series === "true";
    const visible = jobs.filter((job) => mayManage(call.var.caller, job));
    const found = await metrics.metricsOf(visible, withSeries);
    const byId = new Map(visible.map(({ id }, at) => [id, found[at]]));
    return jsonList(
      compare(jobs, byId, { withSeries, names: queryList(call, "metrics") }),
      (row) => row,
    );
  });
}
