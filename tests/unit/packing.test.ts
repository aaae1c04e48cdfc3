/** Tasks of a sweep share a GPU by what they are measured to need. */

import assert from "node:assert/strict";
import { measureTasks } from "../../scheduler/events/packing.ts";
import { gpuMsOf } from "../../scheduler/model/job.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

const OUT_OF_MEMORY = { kind: "out-of-memory" };

function sweep(options, spec = {}) {
  const story = new Story({ gpus: 1, ...options });
  for (let n = 0; n < 20; n++) story.submit({ gpus: 1, group: "g", packing: "auto", ...spec });
  return story;
}

/** Readings in which each running task shows this use. */
function read(story, { mb = 4000, load = 20, pid = 1, hostMb, times = 3 } = {}) {
  for (let n = 0; n < times; n++) {
    const cards = story.state.machine.cards.map((card) => {
      const tasks = story.running().filter((id) => story.gpusOf(id).includes(card.index));
      const processes = tasks.map((job) => ({ job, pid: pid || undefined, usedMb: mb }));
      return { ...card, processes, load: Math.min(100, load * tasks.length) };
    });
    story.state.machine = { ...story.state.machine, cards };
    story.send((step) => measureTasks(step, () => hostMb));
  }
  return story.running().length;
}

/** The driver has forgotten the task by the time that the scheduler looks. */
function exit(story, id, ...how) {
  const cards = story.state.machine.cards.map((card) => ({
    ...card,
    load: 50,
    processes: card.processes.filter(({ job }) => job !== id),
  }));
  story.state.machine = { ...story.state.machine, cards };
  story.exit(id, ...how);
}

Deno.test("tasks join once a peak is steady, as far as memory, load and host memory allow", () => {
  const story = sweep({ gpus: 2 });
  assert.equal(read(story, { times: 2 }), 2);
  assert.equal(read(story, { times: 1 }), 10);
  for (
    const [use, tasks] of [
      [{ mb: 7000 }, 3],
      [{ load: 45 }, 2],
      [{ mb: 100, load: 3 }, 8],
      [{ hostMb: 20_000 }, 2],
      [{ mb: 18_000 }, 1],
      [{ load: 0 }, 1],
      [{ pid: 0 }, 1],
    ]
  ) {
    assert.equal(read(sweep(), use), tasks, JSON.stringify(use));
  }
});

Deno.test("a task that is still growing is not joined", () => {
  const story = sweep();
  for (const mb of [1000, 2000, 3000, 4000]) assert.equal(read(story, { mb, times: 1 }), 1);
  exit(story, 1);
  assert.equal(story.running().length, 5);
});

Deno.test("tasks that run out of memory together run again alone, and fewer are packed", () => {
  const story = sweep({}, { maxRetries: 0 });
  read(story);
  exit(story, 2, 1, { kind: "unclear" });
  assert.equal(story.job(2).status.retriedAs, undefined);
  exit(story, 1, 1, OUT_OF_MEMORY);
  exit(story, 3, 1);
  const attempts = [1, 2, 3].map((id) => story.job(story.job(id).status.retriedAs));
  assert.deepEqual(attempts.map(({ spec }) => spec.packing), ["alone", "alone", "alone"]);

  story.pass(MINUTE);
  const [own] = story.running();
  exit(story, own, 1);
  assert.equal(story.job(own).status.retriedAs, undefined, "a later failure is the task's own");
  while (story.stateOf(attempts[1].id) !== "Running") exit(story, story.running()[0]);
  assert.equal(read(story), 1);
  exit(story, attempts[1].id, 1, OUT_OF_MEMORY);
  assert.equal(story.job(attempts[1].id).status.retriedAs, undefined, "alone, it is too large");
});

Deno.test("nobody joins a GPU to which another job has the better claim", () => {
  const story = sweep({ fairShare: { halfLifeMs: 24 * HOUR } });
  read(story);
  story.pass(HOUR);
  const bobs = story.submit({ owner: "bob", gpus: 1 });
  for (const id of story.running()) exit(story, id);
  assert.deepEqual(story.running(), [bobs]);
});

Deno.test("a packed GPU counts once against a quota and for fair share", () => {
  const quotas = { default_user: { max_running_gpus: 1 } };
  const story = sweep({ gpus: 2, quotas, fairShare: { halfLifeMs: 1e6 * HOUR } }, {
    maxConcurrent: 20,
  });
  assert.equal(read(story), 5);
  assert.equal(story.state.jobs.quotaUse.of({ scope: "user", name: "ann" }).runningGpus, 1);
  while (story.running().length > 0) {
    story.pass(HOUR);
    exit(story, story.running().at(story.now.tick / HOUR % 2 ? 0 : -1));
  }
  assert.equal(story.state.jobs.all().reduce((ms, job) => ms + gpuMsOf(job), 0), 20 * HOUR);
  assert.equal(Math.round(story.state.usage.get("ann").gpuSeconds / 3600), 20);
});
