/** The store's files: cut short, damaged, and left at each step of a compaction. */

import assert from "node:assert/strict";
import { readJournal } from "../../daemon/store/journal.ts";
import { readState } from "../../daemon/store/read-state.ts";
import { StateFiles } from "../../daemon/store/state-files.ts";
import { flipped, storeTest, submission } from "../support/stored.ts";

const [SNAPSHOT, LOG, JOURNAL] = ["state.msgpack", "state.2.log", "state.journal.jsonl"];
const RUNNING = { state: "Running", startedAt: 1, startedTick: 1, boot: "boot", gpuIds: [0] };

/** Job 1 in the snapshot, 2 and 3 in the log. `lastAt` is where the last record starts. */
async function threeJobs(folder) {
  const first = await folder.open();
  first.record(submission(1));
  await first.close();
  const opened = await folder.open();
  opened.record(submission(2));
  const lastAt = folder.read(LOG).length;
  opened.record(submission(3));
  return { ...opened, lastAt };
}

/** A damaged snapshot, and two jobs in the journal. */
async function twoInJournal(folder) {
  await threeJobs(folder);
  const good = folder.read(SNAPSHOT);
  folder.write(SNAPSHOT, "damaged");
  const { state, record } = await folder.open();
  const ids = [state.settings.nextJobId, state.settings.nextJobId + 1];
  record(submission(ids[0]));
  const lastAt = folder.read(JOURNAL).length;
  record(submission(ids[1]));
  return { good, ids, lastAt };
}

storeTest("a log cut at any byte of its last record loses only that record", async (folder) => {
  const { lastAt } = await threeJobs(folder);
  const log = folder.read(LOG);
  for (let size = lastAt; size < log.length; size++) {
    folder.write(LOG, log.subarray(0, size));
    const { mode, ids, record } = await folder.open();
    assert.deepEqual([mode, ids], [undefined, [1, 2]], `cut at ${size}`);
    record(submission(3));
    assert.deepEqual(folder.read(LOG), log, `written again after a cut at ${size}`);
  }
});

storeTest("a last record that a power cut left blank is trimmed", async (folder) => {
  const { lastAt } = await threeJobs(folder);
  folder.write(LOG, folder.read(LOG).fill(0, lastAt));
  const { mode, ids } = await folder.open();
  assert.deepEqual([mode, ids], [undefined, [1, 2]]);
});

for (const name of [LOG, SNAPSHOT]) {
  storeTest(`a flipped byte anywhere in ${name} is noticed`, async (folder) => {
    await threeJobs(folder);
    const good = folder.read(name);
    for (let at = 0; at < good.length; at++) {
      for (const mask of [0xff, 1 << at % 8]) {
        folder.write(name, flipped(good, at, mask));
        const { faults } = await readState(new StateFiles(folder.path));
        assert.equal(faults[0]?.path, `${folder.path}/${name}`, `byte ${at}, mask ${mask}`);
      }
    }
  });
}

storeTest("a snapshot cut at any byte is noticed", async (folder) => {
  await threeJobs(folder);
  const good = folder.read(SNAPSHOT);
  for (let size = 0; size < good.length; size++) {
    folder.write(SNAPSHOT, good.subarray(0, size));
    assert.ok((await readState(new StateFiles(folder.path))).faults.length > 0, `cut at ${size}`);
  }
});

storeTest("a crash at any step of a compaction loses nothing", async (folder) => {
  const { state, store, record } = await threeJobs(folder);
  const before = folder.image();
  const compaction = store.compact(state.entries());
  record(submission(4));
  await compaction;
  const after = folder.image();
  assert.deepEqual(Object.keys(after), ["id-ceiling", "state.3.log", SNAPSHOT]);

  const switched = { ...before, "state.3.log": after["state.3.log"] };
  const steps = {
    "next log made": [{ ...before, "state.3.log": "" }, [1, 2, 3]],
    "next log written": [switched],
    "snapshot begun": [{ ...switched, [`${SNAPSHOT}.tmp`]: after[SNAPSHOT].subarray(0, 99) }],
    "snapshot written": [{ ...switched, [`${SNAPSHOT}.tmp`]: after[SNAPSHOT] }],
    "snapshot renamed": [{ ...before, ...after }],
    "old log removed": [after],
  };
  for (const [step, [image, expected = [1, 2, 3, 4]]] of Object.entries(steps)) {
    folder.restore(image);
    const { mode, ids, warnings, record, close } = await folder.open();
    assert.deepEqual([mode, ids, warnings], [undefined, expected, []], step);
    record(submission(5));
    await close();
    assert.deepEqual((await folder.open()).ids, [...expected, 5], step);
    assert.equal(folder.names().length, 3, `${step}: ${folder.names()}`);
  }
});

storeTest("an old snapshot that is put back starts none of its jobs again", async (folder) => {
  const first = await folder.open();
  first.record([...submission(1, RUNNING), ...submission(2)]);
  await first.close();
  const old = folder.read(SNAPSHOT);
  const second = await folder.open();
  second.record([1, 2, 3].flatMap((id) => submission(id, { state: "Finished" })));
  await second.close();

  folder.write(SNAPSHOT, old);
  const { states, state, warnings } = await folder.open();
  assert.deepEqual(states, ["Failed", "Hold"]);
  assert.match(warnings.join(), /1 waiting job .* on hold/);
  assert.ok(state.settings.nextJobId > 3);
});

storeTest("a journal cut at any byte of its last line loses only that line", async (folder) => {
  const { ids, lastAt } = await twoInJournal(folder);
  const journal = folder.read(JOURNAL);
  for (let size = lastAt; size < journal.length; size++) {
    folder.write(JOURNAL, journal.subarray(0, size));
    const opened = await folder.open();
    const lacksOnlyLineEnd = size === journal.length - 1;
    assert.deepEqual([opened.mode, opened.ids], ["recovery", lacksOnlyLineEnd ? ids : [ids[0]]]);
  }
  assert.deepEqual(folder.read(JOURNAL), journal);
});

storeTest("a flipped byte anywhere in the journal is noticed, or harmless", async (folder) => {
  await twoInJournal(folder);
  const [good, path] = [folder.read(JOURNAL), `${folder.path}/${JOURNAL}`];
  const whole = await readJournal(path);
  for (let at = 0; at < good.length; at++) {
    folder.write(JOURNAL, flipped(good, at));
    const { damage, entries } = await readJournal(path);
    if (!damage) assert.deepEqual(entries, whole.entries, `byte ${at}`);
  }
});

storeTest("salvaging a journal holds its jobs, and gives no lost id again", async (folder) => {
  const { good, ids, lastAt } = await twoInJournal(folder);
  folder.write(SNAPSHOT, good);
  folder.write(JOURNAL, flipped(folder.read(JOURNAL), lastAt + 80));
  assert.equal((await folder.open()).mode, "read_only");
  const salvaged = await folder.open({ salvage: true });
  assert.deepEqual([salvaged.mode, salvaged.ids], [undefined, [1, 2, 3, ids[0]]]);
  assert.equal(salvaged.states.at(-1), "Hold");
  assert.ok(salvaged.state.settings.nextJobId > ids[1]);
});

storeTest("another state, whose ids clash with the journal's, is never merged", async (folder) => {
  const { good, ids: [id] } = await twoInJournal(folder);
  const journal = folder.read(JOURNAL);
  folder.write(JOURNAL, "");
  folder.write(SNAPSHOT, good);
  const [[, , job]] = submission(id);
  (await folder.open()).record([["job", id, { ...job, submittedAt: 7 }]]);
  folder.write(JOURNAL, journal);
  for (const salvage of [false, true]) {
    assert.match((await folder.open({ salvage })).store.trouble.detail, /is not the job/);
  }
});
