/** Routes over the whole history: statistics, and removing what is old. */

import * as v from "valibot";
import { isPrunable, prune } from "../../scheduler/events/prune.ts";
import { requireAdmin } from "../access/permissions.ts";
import { ABSENT, causeOf, hasErrno } from "../contract/errors.ts";
import { MAX_UNIX_SECS } from "../contract/limits.ts";
import type { Pruned, Stats } from "../contract/wire.ts";
import { upTo } from "../contract/wire/values.ts";
import { log } from "../os/log.ts";
import { computeStats } from "../report/stats.ts";
import type { App, Services } from "./context.ts";
import { queryNumber, readBody } from "./request.ts";

/** Few enough to fit in the space that the log keeps for a full disk. */
const JOBS_PER_PRUNE_RECORD = 2000;

export const pruneInput = v.object({
  ended_before_ms: upTo(MAX_UNIX_SECS * 1000),
  dry_run: v.optional(v.boolean(), false),
});

export function historyRoutes(app: App, { loop, folder, blobs, meter }: Services): void {
  const { jobs } = loop.state;

  app.get("/stats", async (call) => {
    const mine = call.req.query("mine") === "true";
    const user = mine ? call.var.caller.name : call.req.query("user") ?? null;
    const since = queryNumber(call, "since") ?? null;
    await loop.historyRead();
    const chosen = jobs.list().filter((job) =>
      (user === null || job.owner === user) && (job.submittedAt ?? 0) >= (since ?? 0) * 1000
    );
    return call.json(
      {
        user,
        since,
        ...computeStats(loop.state, chosen, Date.now(), (job) => meter.usageOf(job)),
      } satisfies Stats,
    );
  });

  app.post("/prune", async (call) => {
    requireAdmin(call.var.caller, "remove old jobs");
    const { ended_before_ms, dry_run } = await readBody(call, pruneInput);
    await loop.historyRead();
    const old = jobs.list().filter((job) => isPrunable(jobs, job, ended_before_ms)).map(({ id }) =>
      id
    ).toArray();
    let [count, log_bytes] = [0, 0];
    do {
      const slice = old.splice(0, JOBS_PER_PRUNE_RECORD);
      const ids = dry_run ? slice : await loop.send((step) => prune(step, slice, ended_before_ms));
      count += ids.length;
      for (const id of ids) {
        log_bytes += await removeFile(folder.jobLog(id), dry_run);
        await removeFile(folder.jobMetrics(id), dry_run);
      }
    } while (old.length > 0);
    // In recovery mode, the jobs that cannot be read now have blobs too.
    if (!dry_run && !loop.store.trouble) {
      const used = jobs.list().flatMap(({ spec: { environment, payload } }) =>
        [environment ?? [], payload.kind === "stored" ? payload.blob : []].flat()
      );
      blobs.keepOnly(new Set(used));
    }
    return call.json({ jobs: count, log_bytes } satisfies Pruned);
  });
}

/** Returns how many bytes that has freed, or would free. */
async function removeFile(path: string, isDryRun: boolean | undefined): Promise<number> {
  try {
    const { size } = await Deno.stat(path);
    if (!isDryRun) Deno.removeSync(path);
    return size;
  } catch (error) {
    if (!hasErrno(error, ABSENT)) log.warn(`Cannot remove ${path}: ${causeOf(error)}`);
    return 0;
  }
}
