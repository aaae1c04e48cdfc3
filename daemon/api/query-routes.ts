/** Routes that read jobs and their logs. */

import { isFinal, type Job, shownState } from "../../scheduler/model/job.ts";
import type { JobTable } from "../../scheduler/state/job-table.ts";
import { requireOwner } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import { payloadKeys } from "../contract/job/payload.ts";
import { MAX_NUMBER } from "../contract/limits.ts";
import { parseStates } from "../contract/states.ts";
import { parseJobIds } from "../contract/text/id-list.ts";
import { startOfLastLines } from "../contract/text/log-tail.ts";
import type { LogBytes, LogContent, Resolved } from "../contract/wire.ts";
import type { Loop } from "../engine/loop.ts";
import { JobView } from "../report/job-view.ts";
import { whyOf } from "../report/why.ts";
import type { App, Call, Services } from "./context.ts";
import { familiesOf } from "./job-families.ts";
import { jsonList } from "./json-list.ts";
import { isBrief, pathJob, queryList, queryNumber } from "./request.ts";

const LOG_PIECE_BYTES = 2 ** 20;
const LONGEST_SEARCH_BYTES = 32 * 2 ** 20;

async function selectJobs(call: Call, loop: Loop): Promise<Job[]> {
  const { jobs } = loop.state;
  const query = (name: string): string | undefined => call.req.query(name) || undefined;
  const states = query("state") && parseStates(query("state")!);
  const users = query("mine") === "true" ? [call.var.caller.name] : queryList(call, "user");
  const after = queryNumber(call, "created_after");
  const project = query("project");
  const cursor = queryNumber(call, "after_id");
  const descending = query("order")?.toLowerCase() === "desc";

  const ids = query("slurm_ids")
    ? familiesOf(jobs, parseJobIds(query("slurm_ids")!)).map(({ id }) => id)
    : query("ids") && parseJobIds(query("ids")!);
  const live = states && states.length > 0 && !states.some(isFinal);
  if (!ids && !live && !descending) await loop.historyRead();
  const candidates = ids
    ? (descending ? ids.reverse() : ids).flatMap((id) => jobs.get(id) ?? []).values()
    : jobs.list({ live: Boolean(live), descending, from: cursor });
  return candidates
    .filter((job) =>
      (!states || states.length === 0 || states.includes(shownState(job))) &&
      (cursor === undefined || (descending ? job.id < cursor : job.id > cursor)) &&
      (!users || users.includes(job.owner)) &&
      (after === undefined || (job.submittedAt ?? 0) >= after * 1000) &&
      (project === undefined || job.spec.project === project)
    )
    .drop(queryNumber(call, "offset") ?? 0)
    .take(queryNumber(call, "limit") ?? Infinity)
    .toArray();
}

/** `@` and `@~1` are the user's latest job, `@~2` the one before. */
function resolveShorthand(jobs: JobTable, user: string, shorthand: string): number | undefined {
  if (/^\d+$/.test(shorthand) && Number(shorthand) <= MAX_NUMBER) return Number(shorthand);
  const match = /^@(?:~(\d{1,10}))?$/.exec(shorthand);
  const back = Number(match?.[1] ?? 1);
  if (!match || back === 0) return undefined;
  const own = jobs.list({ descending: true }).filter((job) => job.owner === user);
  return own.drop(back - 1).next().value?.id;
}

export function queryRoutes(app: App, services: Services): void {
  const { loop, loop: { state }, folder } = services;

  app.get("/jobs", async (call) => {
    const jobs = await selectJobs(call, loop);
    const view = new JobView(services, call.var.caller, call.req.query("insight") === "true");
    const brief = isBrief(call);
    return jsonList(jobs, (job) => brief ? view.showBriefly(job) : view.show(job));
  });

  app.get("/jobs/resolve-dependency", (call) => {
    const { username = call.var.caller.name, shorthand = "" } = call.req.query();
    const job_id = resolveShorthand(state.jobs, username, shorthand.trim());
    if (job_id !== undefined) return call.json({ job_id } satisfies Resolved);
    throw new Rejection(400, `Cannot resolve dependency '${shorthand}' for user '${username}'`);
  });

  app.get(
    "/jobs/:id",
    (call) =>
      Response.json(new JobView(services, call.var.caller).show(pathJob(call, services, "empty"))),
  );

  app.get("/jobs/:id/why", (call) => {
    const job = pathJob(call, services, "json");
    return call.json(whyOf(services, call.var.caller, job));
  });

  app.get("/jobs/:id/payload", (call) => {
    const job = pathJob(call, services, "json");
    requireOwner(call.var.caller, job);
    return call.json(payloadKeys(job.spec.payload, (name) => services.blobs.get(name)));
  });

  function logPath(call: Call): string {
    const job = pathJob(call, services);
    requireOwner(call.var.caller, job);
    const path = folder.jobLog(job.id);
    if (!unless(ABSENT, () => Deno.statSync(path))) throw new Rejection(404, "No log", "null");
    return path;
  }

  app.get("/jobs/:id/log", (call) => call.json(logPath(call)));

  app.get("/jobs/:id/log/bytes", (call) => {
    using file = Deno.openSync(logPath(call));
    const last = queryNumber(call, "last");
    const offset = last
      ? startOfLastLines(file, file.statSync().size, last, LONGEST_SEARCH_BYTES)
      : queryNumber(call, "offset") ?? 0;
    const bytes = new Uint8Array(LOG_PIECE_BYTES);
    file.seekSync(Math.min(offset, file.statSync().size), Deno.SeekMode.Start);
    return call.json(
      { offset, data: bytes.subarray(0, file.readSync(bytes) ?? 0).toBase64() } satisfies LogBytes,
    );
  });

  app.get("/jobs/:id/log/content", (call) => {
    const path = logPath(call);
    const within = (name: string, usual: number, most: number): number =>
      Math.min(most, Math.max(1, queryNumber(call, name) ?? usual));
    const [lines, maxBytes] = [within("tail", 1000, 20_000), within("max_bytes", 2 ** 18, 2 ** 22)];
    using file = Deno.openSync(path);
    const { size } = file.statSync();
    const start = startOfLastLines(file, size, lines, maxBytes);
    const bytes = new Uint8Array(size - start);
    file.seekSync(start, Deno.SeekMode.Start);
    const content = new TextDecoder().decode(bytes.subarray(0, file.readSync(bytes) ?? 0));
    return call.json(
      {
        job_id: pathJob(call, services).id,
        path,
        size,
        truncated: start > 0,
        content,
      } satisfies LogContent,
    );
  });
}
