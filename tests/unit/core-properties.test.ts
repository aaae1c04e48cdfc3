/** Random histories. `Story` checks cards and transitions; here each wait's reason is checked afresh. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { allowGpus, setPaused } from "../../scheduler/events/controls.ts";
import { isFinal } from "../../scheduler/model/job.ts";
import { cancel, hold, release } from "../../scheduler/events/lifecycle.ts";
import { redo, update } from "../../scheduler/events/revise.ts";
import { schedule } from "../../scheduler/schedule.ts";
import { Refusal, Step } from "../../scheduler/state/step.ts";
import { MINUTE, Story } from "../support/story.ts";

const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const id = fc.integer({ min: 1, max: 20 });
const ids = fc.uniqueArray(id, { minLength: 1, maxLength: 3 });

const spec = fc.record({
  owner: fc.constantFrom("ann", "bob"),
  gpus: fc.integer({ min: 0, max: 4 }),
  priority: fc.constantFrom(5, 10, 20),
  timeLimitMs: sometimes(fc.constantFrom(MINUTE, 5 * MINUTE)),
  memoryMb: sometimes(fc.constantFrom(10_000, 40_000)),
  sharing: fc.constantFrom({}, {}, { shared: true, gpuMemoryMb: 9000 }),
  grouping: fc.constantFrom({}, {}, { group: "g", maxConcurrent: 2 }),
  dependsOn: fc.oneof(fc.constant(undefined), fc.constant(undefined), ids),
  dependencyMode: fc.constantFrom("All", "Any"),
  autoCancel: fc.boolean(),
  preemptible: fc.constantFrom(undefined, undefined, true),
  maxRetries: fc.constantFrom(0, 1),
  requestedName: sometimes(fc.constantFrom("a.b", "a_b")),
  delayMs: fc.constantFrom(0, 0, 0, 2 * MINUTE),
});

/** An event, printed as its name and arguments when a history fails. */
const event = (name, act, ...parts) =>
  fc.tuple(...parts).map((args) => ({
    act: (story) => act(story, ...args),
    toString: () => name + JSON.stringify(args),
  }));

const submission = event(
  "submit",
  (story, { sharing, grouping, delayMs, ...rest }) =>
    story.submit({
      ...rest,
      ...sharing,
      ...grouping,
      beginAt: delayMs ? story.now.wall + delayMs : undefined,
    }),
  spec,
);
const exit = event(
  "exit",
  (story, pick, code) => {
    const running = story.running();
    if (running.length > 0) story.exit(running[pick % running.length], code);
  },
  fc.nat(),
  fc.constantFrom(0, 0, 1),
);

const anyEvent = fc.oneof(
  { weight: 8, arbitrary: submission },
  { weight: 5, arbitrary: exit },
  event("cancel", (story, ids) => story.send((step) => cancel(step, ids)), ids),
  event("hold", (story, id) => story.send((step) => hold(step, id)), id),
  event("release", (story, id) => story.send((step) => release(step, id)), id),
  event(
    "update",
    (story, id, dependsOn) => story.send((step) => update(step, id, { dependsOn })),
    id,
    ids,
  ),
  event(
    "redo",
    (story, ids) =>
      story.send((step) => redo(step, { ids, change: {}, cascade: true, owner: () => "ann" })),
    ids,
  ),
  event("pass", (story, ms) => story.pass(ms), fc.integer({ min: 1, max: 3 * MINUTE })),
  event(
    "pause",
    (story, paused) => story.send((step) => setPaused(step, paused)),
    fc.constantFrom(true, false, false),
  ),
  event(
    "allow",
    (story, list) => story.send((step) => allowGpus(step, list)),
    sometimes(fc.subarray([0, 1, 2, 3])),
  ),
  event(
    "card",
    (story, index, to) => story.setCard(index, to),
    fc.nat(3),
    fc.constantFrom({}, {}, { fault: "lost" }, { processes: [{ pid: 1 }] }),
  ),
  event("failed write", (story, ids) => {
    const step = new Step(story.state, story.now, story.random);
    step.run((step) => cancel(step, ids));
    step.run(schedule);
    step.undo();
    story.send();
  }, ids),
);

/** Whether the reason given is true, worked out from the jobs alone and without the core's indexes. */
function isTrue(story, job, wait) {
  const { state, now } = story;
  const running = state.jobs.list().filter(({ status }) => status.state === "Running").toArray();
  const { spec } = job;
  const finished = (spec.dependsOn ?? []).map((id) => story.stateOf(id) === "Finished");
  const fits = (card) => {
    const tenants = running.filter(({ status }) => status.gpuIds.includes(card.index));
    const shareable = spec.shared && tenants.every((other) => other.spec.shared) &&
      (tenants.length + 1) * spec.gpuMemoryMb <= card.memoryMb;
    return !card.fault && card.processes.length === 0 &&
      (state.allowedGpus?.includes(card.index) ?? true) &&
      (tenants.length === 0 || shareable);
  };
  return {
    dependency: () =>
      spec.dependencyMode === "Any" ? !finished.includes(true) : finished.includes(false),
    begin: () => spec.beginAt > now.wall,
    paused: () => state.settings.paused,
    group: () =>
      running.filter((other) => other.owner === job.owner && other.spec.group === spec.group)
        .length >= spec.maxConcurrent,
    "cpu-slots": () =>
      spec.gpus === 0 && running.filter((other) => other.spec.gpus === 0).length >= 3,
    memory: () =>
      running.reduce((mb, other) => mb + (other.spec.memoryMb ?? 0), spec.memoryMb) > 64_000,
    // Cards that are being cleared are promised to the job that they are cleared for.
    gpus: () =>
      state.machine.cards.filter(fits).length < spec.gpus ||
      running.some(({ status }) =>
        status.stopping?.cause.kind === "preempted" ||
        (status.stopping && running.some((other) => other.spec.preemptible))
      ),
    preempting: () =>
      wait.ids.length > 0 &&
      wait.ids.every((id) =>
        story.job(id).spec.preemptible && story.job(id).spec.priority < spec.priority
      ),
  }[wait.kind]();
}

function checkWaitingJobs(story) {
  for (const job of story.state.jobs.list()) {
    const { state } = job.status;
    if (state === "Queued") {
      assert.ok(isTrue(story, job, story.waitOf(job.id)), `job ${job.id} could run`);
    }
    if (state !== "Queued" && state !== "Hold") continue;
    const failed = (job.spec.dependsOn ?? []).map((id) =>
      isFinal(story.stateOf(id)) && story.stateOf(id) !== "Finished"
    );
    const doomed = job.spec.dependencyMode === "Any"
      ? failed.length > 0 && !failed.includes(false)
      : failed.includes(true);
    assert.ok(!(doomed && job.spec.autoCancel), `job ${job.id} should have been cancelled`);
  }
}

Deno.test("no card is given twice, no transition is illegal, and no job waits without a true reason", async () => {
  const history = fc.array(anyEvent, { minLength: 20, maxLength: 80, size: "max" });
  let launches = 0;
  await fc.assert(
    fc.property(fc.constantFrom("sequential", "random"), history, (strategy, events) => {
      const story = new Story({ strategy, maxCpuJobs: 3 });
      for (const { act } of events) {
        try {
          act(story);
        } catch (error) {
          if (!(error instanceof Refusal)) throw error;
        }
        checkWaitingJobs(story);
      }
      const launched = story.effects.filter(({ kind }) => kind === "launch").map(({ job }) =>
        job.id
      );
      assert.equal(new Set(launched).size, launched.length, "a job was launched twice");
      launches += launched.length;
    }),
    { seed: 20_261, numRuns: 400 },
  );
  assert.ok(launches > 2000, "the histories start too few jobs to show anything");
});
