/** What keeps a large state small and quick to open: shared lists, and unread history. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { JobTable } from "../../scheduler/state/job-table.ts";
import { flipped, storeTest, submission } from "../support/stored.ts";

const FINISHED = { state: "Finished" };
const range = (first, length) => Array.from({ length }, (_, n) => first + n);
const jobOf = (id, status) => submission(id, status)[0][2];

function dependent(id, dependsOn) {
  const job = jobOf(id);
  return ["job", id, { ...job, spec: { ...job.spec, dependsOn } }];
}

storeTest("a shared list is written once in each file, and is shared again", async (folder) => {
  const parents = range(100_000, 2000);
  const children = range(1, 2000).map((id) => dependent(id, parents));
  const { state, store, record } = await folder.open();
  const check = async (mostBytes) => {
    const bytes = Object.values(folder.image()).reduce((sum, { length }) => sum + length, 0);
    assert.ok(bytes < mostBytes, `${bytes} bytes`);
    const { jobs } = await folder.open();
    assert.equal(jobs.length, 2000);
    assert.deepEqual([...new Set(jobs.map(({ spec }) => spec.dependsOn))], [parents]);
  };
  record(children);
  for (const child of children.slice(0, 50)) record([child]);
  await check(500_000);
  await store.compact(state.entries());
  for (const child of children.slice(0, 50)) record([child]);
  await check(500_000);
});

storeTest("a job whose list was lost is salvaged on hold, and says why", async (folder) => {
  const parents = range(100, 20);
  const { record } = await folder.open();
  record([dependent(1, parents)]);
  record([dependent(2, parents)]);
  folder.write("state.1.log", flipped(folder.read("state.1.log"), 30));
  const { jobs: [job] } = await folder.open({ salvage: true });
  assert.deepEqual([job.id, job.status.state], [2, "Hold"]);
  assert.match(job.status.why, /dependencies was lost/);
});

storeTest("a log's changes to old jobs stand, whenever their page is read", async (folder) => {
  const first = await folder.open();
  first.record(range(1, 3500).flatMap((id) => submission(id, id === 1500 ? undefined : FINISHED)));
  await first.close();
  const second = await folder.open();
  second.record([["job", 7], ["job", 1500], dependent(3501, [2500])]);
  const { state, ids } = await folder.open();
  assert.deepEqual(ids, range(1, 3501).filter((id) => id !== 7 && id !== 1500));
  assert.equal(state.jobs.dependencies.verdict(state.jobs.get(3501)), "met");
});

/** Pages of the odd ids from 1 to 99, and which of them have been read. */
function withHistory() {
  const [table, reads] = [new JobTable(), []];
  table.startFrom(
    range(0, 5).map((page) => {
      const ids = range(0, 10).map((n) => 20 * page + 2 * n + 1);
      const read = () => (reads.push(page), ids.map((id) => jobOf(id, FINISHED)));
      return { first: ids[0], last: ids.at(-1), size: ids.length, read };
    }),
  );
  return { table, reads };
}

Deno.test("history is read only as far as a question reaches", () => {
  const { table, reads } = withHistory();
  table.set(100, jobOf(100));
  assert.deepEqual([table.size, table.list({ live: true }).toArray().length, reads], [51, 1, []]);
  assert.equal(table.get(23).id, 23);
  assert.equal(table.list({ descending: true }).take(12).toArray().at(-1).id, 79);
  assert.deepEqual(reads, [1, 4, 3]);
  while (table.readAhead());
  assert.deepEqual([table.size, reads], [51, [1, 4, 3, 2, 0]]);
});

storeTest("jobs that overtook a waiting one still count after a restart", async (folder) => {
  const ran = { ...FINISHED, startedAt: 1000, finishedAt: 4000, gpuMs: 3000 };
  const first = await folder.open();
  first.record([...submission(1), ...submission(2, ran), ...submission(3, ran)]);
  await first.close();
  const { jobs } = (await folder.open()).state;
  assert.equal(jobs.overtaking.endedAfter(jobs.get(1)), 6000);
});

Deno.test("a table with unread history answers as one that has read it all", () => {
  const id = fc.integer({ min: 1, max: 105 });
  const list = (table, from, descending) =>
    // Looking a job up can read a page in the middle of the list.
    table.list({ from, descending }).take(25).map((job) => [job, table.get(job.id - 21)]).toArray();
  const question = fc.constantFrom(
    (table, id) => table.get(id),
    (table, id) => table.set(id, undefined),
    (table, id) => table.set(id, jobOf(id)),
    (table, id) => list(table, id, true),
    (table, id) => list(table, id, false),
    (table) => table.all(),
  );
  fc.assert(
    fc.property(fc.array(fc.tuple(question, id)), (questions) => {
      const [{ table }, whole] = [withHistory(), new JobTable()];
      for (let id = 1; id < 100; id += 2) whole.set(id, jobOf(id, FINISHED));
      for (const [ask, id] of questions) {
        assert.deepEqual([ask(table, id), table.size], [ask(whole, id), whole.size]);
      }
    }),
    { numRuns: 300, seed: 1 },
  );
});
