/** The route that turns names, patterns and sweeps into ids. */

import { shownState } from "../../scheduler/model/job.ts";
import { Rejection } from "../access/rejection.ts";
import { parseJobIds } from "../contract/text/id-list.ts";
import { splitNames } from "../contract/text/name-pattern.ts";
import type { Chosen } from "../contract/wire.ts";
import { jobsNamed, latestRuns, withSweeps } from "../report/choice.ts";
import type { App, Services } from "./context.ts";

/** Each is a pass over all jobs. */
const MOST_NAMES = 100;

export function choiceRoutes(app: App, { loop: { state } }: Services): void {
  app.get("/choice", (call) => {
    const { ids, names, sweep } = call.req.query();
    const { jobs } = state;
    const texts = names ? splitNames(names) : [];
    if (texts.length > MOST_NAMES) {
      throw new Rejection(400, `Give at most ${MOST_NAMES} names at a time, or use a pattern`);
    }
    const given = [
      ...(ids ? parseJobIds(ids) : []).flatMap((id) => jobs.get(id) ?? []),
      ...texts.flatMap((text) => jobsNamed(jobs, call.var.caller.name, text)),
    ];
    const all = sweep === "true" ? withSweeps(jobs, given) : [...new Set(given)];
    const chosen = latestRuns(all).map((job): Chosen => ({ id: job.id, state: shownState(job) }));
    return call.json(chosen.sort((a, b) => a.id - b.id));
  });
}
