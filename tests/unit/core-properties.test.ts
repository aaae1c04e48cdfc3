/** Random histories. `Story` checks each start and transition; here each wait's reason is checked afresh. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { allowGpus, overrideQuota, setPaused } from "../../scheduler/events/controls.ts";
import { isFinal } from "../../scheduler/model/job.ts";
import { cancel, hold, release } from "../../scheduler/events/lifecycle.ts";
import { cancelReservation, reserve } from "../../scheduler/events/reserve.ts";
import { redo, update } from "../../scheduler/events/revise.ts";
import { schedule } from "../../scheduler/schedule.ts";
import { Refusal, Step } from "../../scheduler/state/step.ts";
import {
  brokenQuotas,
  hasCpus,
  intrudes,
  isAvailable,
  isOverdue,
  limitOf,
  suitsCard,
} from "../support/rules.ts";
import { MINUTE, Story } from "../support/story.ts";

const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const id = fc.integer({ min: 1, max: 20 });
const ids = fc.uniqueArray(id, { minLength: 1, maxLength: 3 });

const seldom = (arbitrary) => fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, arbitrary);
const user = fc.constantFrom("ann", "bob", "cat");
const project = fc.constantFrom("vision", "speech");
const gpuIds = fc.subarray([0, 1, 2, 3], { minLength: 1 });

const A10 = { model: "NVIDIA A10", memoryMb: 24_000 };
const A100 = { model: "NVIDIA A100", memoryMb: 40_000 };

const limits = fc.record({
  max_running_jobs: fc.integer({ min: 0, max: 3 }),
  max_running_gpus: fc.integer({ min: 0, max: 3 }),
  max_queued_jobs: fc.integer({ min: 3, max: 8 }),
}, { requiredKeys: [] });

const quotas = fc.record({
  default_user: seldom(limits),
  default_project: seldom(limits),
  users: fc.dictionary(user, limits, { maxKeys: 1 }),
  projects: fc.dictionary(project, limits, { maxKeys: 1 }),
});

const spec = fc.record({
  owner: user,
  project: sometimes(project),
  gpus: fc.constantFrom(0, 0, 1, 1, 1, 2, 2, 3, 4),
  cpus: sometimes(fc.constantFrom(1, 3, 6, 20)),
  gpuType: seldom(fc.constantFrom("A10", "a100")),
  gpuIds: seldom(gpuIds),
  priority: fc.constantFrom(5, 10, 20),
  timeLimitMs: sometimes(fc.constantFrom(MINUTE, 5 * MINUTE)),
  memoryMb: sometimes(fc.constantFrom(10_000, 40_000)),
  sharing: fc.constantFrom({}, {}, {}, { shared: true, gpuMemoryMb: 9000 }, {
    shared: true,
    gpuMemoryMb: 15_000,
  }, { gpuMemoryMb: 30_000 }),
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

function submitOne(story, { sharing, grouping, delayMs, ...rest }) {
  const beginAt = delayMs ? story.now.wall + delayMs : undefined;
  const id = story.submit({ ...rest, ...sharing, ...grouping, beginAt });
  const waiting = story.state.jobs.list().filter(({ status }) =>
    ["Queued", "Hold"].includes(status.state)
  ).toArray();
  const counts = [
    ["user", rest.owner, waiting.filter(({ owner }) => owner === rest.owner)],
    ["project", rest.project, waiting.filter(({ spec }) => spec.project === rest.project)],
  ];
  for (const [scope, name, jobs] of counts.filter(([, name]) => name)) {
    const most = limitOf(story.state, scope, name, "max_queued_jobs");
    assert.ok(jobs.length <= most, `job ${id} overfills the queue of ${name}`);
  }
}

const submission = event("submit", submitOne, spec);

/** Jobs that differ in one thing only, which the core must not take for alike. */
const twins = event(
  "twins",
  (story, first, second, key) => {
    submitOne(story, first);
    submitOne(story, { ...first, [key]: second[key] });
  },
  spec,
  spec,
  fc.constantFrom(
    "owner",
    "project",
    "gpus",
    "gpuType",
    "gpuIds",
    "memoryMb",
    "cpus",
    "sharing",
    "grouping",
    "preemptible",
    "timeLimitMs",
  ),
);

const reservation = event(
  "reserve",
  (story, user, gpus, inMinutes, minutes) => {
    const startAt = story.now.wall + inMinutes * MINUTE;
    story.send((step) => reserve(step, { user, gpus, startAt, endAt: startAt + minutes * MINUTE }));
  },
  user,
  fc.oneof(
    fc.integer({ min: 1, max: 3 }),
    fc.subarray([0, 1, 2, 3], { minLength: 1, maxLength: 2 }),
  ),
  fc.constantFrom(0, 1, 3, 5),
  fc.constantFrom(1, 4, 10),
);

const quotaChange = event(
  "quota",
  (story, subject, limits) => story.send((step) => overrideQuota(step, subject, limits)),
  fc.oneof(
    fc.record({ scope: fc.constant("user"), name: sometimes(user) }),
    fc.record({ scope: fc.constant("project"), name: sometimes(project) }),
  ),
  sometimes(limits),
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
  { weight: 6, arbitrary: submission },
  { weight: 3, arbitrary: twins },
  { weight: 6, arbitrary: exit },
  { weight: 2, arbitrary: reservation },
  quotaChange,
  event(
    "unreserve",
    (story, id) => story.send((step) => cancelReservation(step, id)),
    fc.integer({ min: 1, max: 5 }),
  ),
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

function setsOf(items, size) {
  if (size === 0) return [[]];
  return items.flatMap((item, n) =>
    setsOf(items.slice(n + 1), size - 1).map((rest) => [item, ...rest])
  );
}

/** Whether the reason given is true, worked out from the jobs alone and without the core's indexes. */
function isTrue(story, job, wait) {
  const { state, now } = story;
  const running = state.jobs.list().filter(({ status }) => status.state === "Running").toArray();
  const { spec } = job;
  const finished = (spec.dependsOn ?? []).map((id) => story.stateOf(id) === "Finished");
  const fits = (card) => {
    const tenants = running.filter(({ status }) => status.gpuIds.includes(card.index));
    const shareable = spec.shared && tenants.every((other) => other.spec.shared) &&
      tenants.reduce((mb, other) => mb + other.spec.gpuMemoryMb, spec.gpuMemoryMb) <= card.memoryMb;
    return isAvailable(state, card) && suitsCard(job, card) && (tenants.length === 0 || shareable);
  };
  const choices = setsOf(state.machine.cards.filter(fits).map(({ index }) => index), spec.gpus);
  // Cards that are being cleared are promised to the job that they are cleared for.
  const mayBePromised = state.jobs.lanes.all().some(({ blockedBy }) =>
    blockedBy?.kind === "preempting"
  );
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
    cpus: () => spec.gpus === 0 && !hasCpus(state, running, job, isOverdue(story, job)),
    "cpus-held": () =>
      spec.gpus === 0 && spec.cpus > 0 && story.job(wait.for).spec.priority >= spec.priority &&
      story.stateOf(wait.for) === "Queued" && !hasCpus(state, running, story.job(wait.for), true),
    memory: () =>
      running.reduce((mb, other) => mb + (other.spec.memoryMb ?? 0), spec.memoryMb) > 64_000,
    quota: () =>
      brokenQuotas(state, running, job).includes(`${wait.scope} ${wait.name} ${wait.limit}`),
    gpus: () => choices.length === 0 || mayBePromised,
    reservation: () =>
      state.reservations.get(wait.id).user !== job.owner &&
      (choices.every((gpuIds) => intrudes(story, running, job, gpuIds)) || mayBePromised),
    preempting: () =>
      wait.ids.length > 0 &&
      wait.ids.every((id) =>
        story.job(id).spec.preemptible &&
        story.job(id).spec.priority < spec.priority + (spec.preemptible ? 0 : 1)
      ),
  }[wait.kind]();
}

/**
 * Once a shared job is on a GPU, joining it takes nothing more from a reservation. A job whose turn
 * came earlier in that pass joins in the next, which comes within 30 seconds while any is made.
 */
function passAgainForSharers(story) {
  const isWaiting = ({ jobs, blockedBy }) =>
    blockedBy?.kind === "reservation" && jobs.first().spec.shared;
  if (story.state.jobs.lanes.all().some(isWaiting)) story.send();
}

function checkWaitingJobs(story, reasons) {
  for (const job of story.state.jobs.list()) {
    const { state } = job.status;
    if (state === "Queued") {
      const wait = story.waitOf(job.id);
      assert.ok(isTrue(story, job, wait), `job ${job.id} could run: ${JSON.stringify(wait)}`);
      reasons.add(wait.kind);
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

Deno.test("no job starts against a rule, and no job waits without a true reason", async () => {
  const history = fc.array(anyEvent, { minLength: 20, maxLength: 80, size: "max" });
  const policy = fc.record({
    strategy: fc.constantFrom("sequential", "random"),
    quotas: sometimes(quotas),
    cpusPerGpu: seldom(fc.constant(3)),
  });
  const reasons = new Set();
  let launches = 0;
  await fc.assert(
    fc.property(policy, history, (policy, events) => {
      const story = new Story({ ...policy, maxCpuJobs: 3, cpus: 8, kinds: [A10, A100, A10, A100] });
      for (const { act } of events) {
        try {
          act(story);
        } catch (error) {
          if (!(error instanceof Refusal)) throw error;
        }
        passAgainForSharers(story);
        checkWaitingJobs(story, reasons);
      }
      const launched = story.effects.filter(({ kind }) => kind === "launch").map(({ job }) =>
        job.id
      );
      assert.equal(new Set(launched).size, launched.length, "a job was launched twice");
      launches += launched.length;
    }),
    { seed: 20_261, numRuns: 600 },
  );
  assert.ok(launches > 2000, `${launches} starts are too few to show anything`);
  assert.equal(reasons.size, 11, `the histories reach only ${[...reasons]}`);
});

Deno.test("jobs that have waited long for CPUs start by the rules, and wait for true reasons", () => {
  const request = fc.record({
    owner: user,
    gpus: fc.constantFrom(0, 0, 1),
    cpus: fc.constantFrom(undefined, 1, 3, 6, 20),
    priority: fc.constantFrom(10, 10, 20),
    timeLimitMs: seldom(fc.constant(5 * MINUTE)),
  });
  const submit = event("submit", (story, request) => story.submit(request), request);
  const pass = event("pass", (story, ms) => story.pass(ms), fc.integer({ min: 1, max: MINUTE }));
  const history = fc.array(fc.oneof(submit, submit, exit, pass), { minLength: 20, maxLength: 40 });
  const reasons = new Set();
  fc.assert(
    fc.property(history, (events) => {
      const story = new Story({ maxCpuJobs: 3, cpus: 8, starvationMs: MINUTE });
      for (const { act } of events) {
        act(story);
        checkWaitingJobs(story, reasons);
      }
    }),
    { seed: 20_262, numRuns: 200 },
  );
  assert.deepEqual([...reasons].sort(), ["cpu-slots", "cpus", "cpus-held", "gpus"]);
});
