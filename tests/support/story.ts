/** Drives the pure core with a made-up clock, and checks its invariants after every event. */

import assert from "node:assert/strict";
import { begin, end } from "../../scheduler/events/end.ts";
import { submit } from "../../scheduler/events/submit.ts";
import { canTransition, shownState } from "../../scheduler/model/job.ts";
import { cardUses, isUsable } from "../../scheduler/policy/cards.ts";
import { waitOf } from "../../scheduler/policy/wait.ts";
import { nextPassIn, schedule } from "../../scheduler/schedule.ts";
import { State } from "../../scheduler/state/state.ts";
import { Step } from "../../scheduler/state/step.ts";
import { brokenQuotas, cpusDue, hasCpus, intrudes, isOverdue, suitsCard } from "./rules.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;

export function card(index, overrides = {}) {
  return {
    index,
    uuid: `GPU-${index}`,
    model: "Test",
    memoryMb: 24_000,
    processes: [],
    ...overrides,
  };
}

export function seeded(seed) {
  return () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
}

export class Story {
  now = { wall: 1_800_000_000_000, tick: 0, boot: "boot" };
  random = seeded(1);
  effects = [];
  /** Turned off, a job that is started stays in its launch. */
  launchesBegin = true;

  /** `kinds` has the model and memory of each GPU that is not the usual one. */
  constructor({ gpus = 4, memoryMb = 64_000, kinds = [], ...policy } = {}) {
    this.kinds = kinds;
    this.state = new State(
      {
        strategy: "sequential",
        maxCpuJobs: 16,
        knownProjects: [],
        requireProject: false,
        keeping: policy.starvationMs === undefined ? undefined : { maxOvertakenMs: 7 * 24 * HOUR },
        ...policy,
      },
      {
        cards: Array.from({ length: gpus }, (_, index) => card(index, kinds[index])),
        cardsKnown: true,
        memoryMb,
      },
    );
  }

  /** One turn, as the daemon's loop takes it. A refused event throws, and changes nothing. */
  send(event = () => {}) {
    const step = new Step(this.state, this.now, this.random);
    try {
      return step.run(event);
    } finally {
      step.run(schedule);
      const launched = step.effects.filter(({ kind }) => kind === "launch");
      if (this.launchesBegin) { for (const { job } of launched) begin(step, job.id, true); }
      this.effects.push(...step.effects);
      this.#check(step);
    }
  }

  submit({ owner = "ann", held, ...spec } = {}) {
    const whole = {
      payload: { kind: "shell", text: "true" },
      directory: "/",
      priority: 10,
      gpus: 0,
      ...spec,
    };
    return this.send((step) => submit(step, [{ owner, held, spec: whole }]))[0].id;
  }

  /** The job's last process has gone. */
  exit(id, exitCode = 0, gpuSign) {
    const byItself = !this.job(id).status.stopping;
    this.send((step) => end(step, id, { at: this.now.wall, exitCode, byItself, gpuSign }));
  }

  /** Lets time pass, with a turn whenever the core asks for one. */
  pass(ms) {
    for (let left = ms; left > 0;) {
      const by = Math.min(left, Math.max(1, nextPassIn(this.state, this.now)));
      this.now = { ...this.now, wall: this.now.wall + by, tick: this.now.tick + by };
      left -= by;
      this.send();
    }
  }

  setCard(index, overrides) {
    const cards = this.state.machine.cards.with(
      index,
      card(index, { ...this.kinds[index], ...overrides }),
    );
    this.state.machine = { ...this.state.machine, cards };
    this.send();
  }

  job(id) {
    return this.state.jobs.get(id);
  }

  stateOf(id) {
    return this.job(id).status.state;
  }

  gpusOf(id) {
    return this.job(id).status.gpuIds;
  }

  waitOf(id) {
    return waitOf(this.state, this.job(id), this.now);
  }

  running() {
    return this.state.jobs.running().map(({ id }) => id).sort((a, b) => a - b);
  }

  #checkStart(job, running) {
    const { gpuIds } = job.status;
    assert.deepEqual(brokenQuotas(this.state, running, job), [], `job ${job.id} exceeds a quota`);
    for (const index of gpuIds) {
      const card = this.state.machine.cards[index];
      assert.ok(suitsCard(job, card), `GPU ${index} does not suit job ${job.id}`);
    }
    assert.ok(!intrudes(this, running, job, gpuIds), `job ${job.id} runs into a reservation`);
    assert.equal(job.cpus?.given ?? 0, cpusDue(this.state, running, job), `CPUs of job ${job.id}`);
    if (job.spec.gpus > 0 || hasCpus(this.state, running, job, false)) return;
    const overdue = this.state.jobs.list({ live: true }).some((other) =>
      other.owner === job.owner && other.spec.cpus === job.spec.cpus && isOverdue(this, other)
    );
    assert.ok(hasCpus(this.state, running, job, overdue), `job ${job.id} has no room on the CPUs`);
  }

  #check({ changes, effects }) {
    for (const { before: [table, id, before], after: [, , after] } of changes) {
      if (table !== "job" || !after) continue;
      const [from, to] = [before && shownState(before), shownState(after)];
      if (from === to) continue;
      assert.ok(
        from ? canTransition(from, to) : to === "Queued" || to === "Hold",
        `job ${id}: ${from} to ${to}`,
      );
    }
    const uses = cardUses(this.state);
    for (const { card, jobs } of uses.filter(({ jobs }) => jobs.length > 1)) {
      if (jobs.every(({ spec }) => spec.packing === "auto" && spec.group === jobs[0].spec.group)) {
        continue;
      }
      assert.ok(jobs.every((job) => job.spec.shared), `GPU ${card.index} is given twice`);
      assert.ok(jobs.reduce((mb, job) => mb + job.spec.gpuMemoryMb, 0) <= card.memoryMb);
    }
    const launched = effects.filter(({ kind }) => kind === "launch").map(({ job }) => job);
    const earlier = this.state.jobs.running()
      .filter((job) => !job.remote && !launched.some(({ id }) => id === job.id));
    for (const job of launched.filter(({ spec }) => !spec.cluster)) {
      this.#checkStart(job, earlier);
      earlier.push(job);
      assert.equal(new Set(job.status.gpuIds).size, job.spec.gpus);
      assert.ok(
        job.status.gpuIds.every((index) => isUsable(uses[index])),
        `job ${job.id} got an unusable card`,
      );
    }
    for (
      const { job } of effects.filter(({ job }) => job.status.stopping?.cause.kind === "preempted")
    ) {
      assert.ok(job.spec.preemptible, `job ${job.id} was preempted`);
    }
    const live = this.state.jobs.list({ live: true }).toArray();
    assert.equal(
      new Set(live.map(({ name }) => name)).size,
      live.length,
      "two live jobs share a name",
    );
    for (const job of live.filter(({ status }) => status.state === "Queued")) {
      assert.ok(this.waitOf(job.id), `job ${job.id} waits without a reason`);
    }
  }
}
