/** A daemon that still reads its history goes on working, and what needs all jobs waits. */

import assert from "node:assert/strict";
import { Hono } from "hono";
import { historyRoutes } from "../../daemon/api/history-routes.ts";
import { Loop } from "../../daemon/engine/loop.ts";
import { submit } from "../../scheduler/events/submit.ts";
import { submission } from "../support/stored.ts";
import { Story } from "../support/story.ts";

const PAGES = 50;
const spec = { payload: { kind: "shell", text: "true" }, directory: "/", priority: 10, gpus: 0 };

/** Its store compacts after every change. */
function startedLoop() {
  const { state } = new Story();
  const seen = { pages: 0, snapshots: [] };
  const pageOf = (id) => {
    const read = () => {
      seen.pages++;
      return [submission(id, { state: "Finished" })[0][2]];
    };
    return { first: id, last: id, size: 1, read };
  };
  state.jobs.startFrom(Array.from({ length: PAGES }, (_, n) => pageOf(n + 1)));
  state.settings = { ...state.settings, nextJobId: PAGES + 1, paused: true };
  const store = { append() {}, tidy: (current) => seen.snapshots.push(current()), close() {} };
  const loop = new Loop(state, store, "/");
  loop.readAhead();
  const change = () => loop.send((step) => submit(step, [{ owner: "ann", spec }]));
  return { loop, seen, change };
}

Deno.test("a compaction waits until the history has been read", async () => {
  const { loop, seen, change } = startedLoop();
  await change();
  assert.ok(seen.pages < PAGES);
  await loop.historyRead();
  await change();
  const jobs = seen.snapshots.map((entries) => entries.filter(([table]) => table === "job").length);
  assert.deepEqual(jobs, [PAGES + 2]);
  await loop.close();
});

Deno.test("a submission is answered while statistics wait for the history", async () => {
  const { loop, seen, change } = startedLoop();
  const app = new Hono();
  historyRoutes(app, { loop, meter: { usageOf() {} } });
  const stats = app.request("/stats");
  await change();
  assert.ok(seen.pages < PAGES);
  assert.equal((await (await stats).json()).total_jobs, PAGES + 1);
  await loop.close();
});
