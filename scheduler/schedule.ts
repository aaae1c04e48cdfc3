/** The pass that follows every event: stop what has run out of time, start what fits. */

import { settleDelays } from "./events/delays.ts";
import { stop } from "./events/lifecycle.ts";
import { withToken } from "./events/remote.ts";
import { type Job, type Now, type Running, timeLeft } from "./model/job.ts";
import { faultKey, faultOn } from "./model/launch-fault.ts";
import { subjectsOf } from "./model/quota.ts";
import type { Wait } from "./model/wait.ts";
import { type CardUse, cardUses, openTo } from "./policy/cards.ts";
import { CpuLedger, nextOverdueAt } from "./policy/cpus.ts";
import { Standings } from "./policy/fair-share.ts";
import { isBoundBy, keepForOldest, keepIfCertain, tryEndsIn } from "./policy/keeping.ts";
import { dueToOverflow, nextOverflowAt } from "./policy/overflow.ts";
import { areSiblings, joinable } from "./policy/packing.ts";
import { place } from "./policy/placement.ts";
import {
  cardsToClear,
  inTheWayOfReservations,
  jobsToStop,
  mayPreempt,
  without,
} from "./policy/preemption.ts";
import { limitsOf, runningExcess } from "./policy/quotas.ts";
import { outsideReservations, reservationsDuring } from "./policy/reservations.ts";
import { compareJobs, type Lane } from "./state/lanes.ts";
import { SortedSet } from "./state/sorted-set.ts";
import type { State } from "./state/state.ts";
import type { Step } from "./state/step.ts";

interface Turn {
  readonly lane: Lane;
  readonly job: Job;
  /** Its owner's, when it was put in line. */
  readonly standing: number;
}

export function schedule(step: Step): void {
  for (const job of step.state.jobs.running()) {
    // A job of an earlier boot has ended already, and its ticks say nothing about this one.
    if (job.status.boot !== step.now.boot) continue;
    if (timeLeft(job, step.now) <= 0) stop(step, job.id, { kind: "time-limit" });
  }
  const { jobs, machine } = step.state;
  settleDelays(step);
  jobs.unpark((key) => !machine.launchFaults?.get(key)?.pausing);
  const pass = new Pass(step);
  pass.run();
  // GPUs may have been kept for a job that has left.
  if (pass.overflow()) new Pass(step).run();
}

/** One look at the queue, with what the running jobs take kept current as it starts more. */
class Pass {
  readonly #state: State;
  readonly #cards: CardUse[];
  readonly #standings: Standings;
  readonly #cpus: CpuLedger;
  /** By owner too, so that nobody can use up the limit of another's group. */
  readonly #groups = new Map<string, number>();
  /** The cards that are being cleared for a job. */
  readonly #promised = new Set<number>();
  /** By job, those that are leaving for it. */
  readonly #clearing = new Map<number, number[]>();
  /** The jobs whose turn has come in this pass, and that wait for GPUs. */
  readonly #passed: Job[] = [];
  #cpuJobs = 0;
  #memoryMb = 0;

  constructor(readonly step: Step) {
    this.#state = step.state;
    this.#cards = cardUses(step.state);
    this.#standings = new Standings(step.state, step.now);
    this.#cpus = new CpuLedger(step.state, step.now);
    for (const job of step.state.jobs.running()) this.#count(job);
    for (const job of step.state.jobs.remote()) this.#count(job);
  }

  run(): void {
    const { state, now } = this.step;
    const { keeping } = state;
    const cardsFor = (job: Job): CardUse[] => this.#cardsWorthKeeping(job);
    keeping.current = keepForOldest(this.step, cardsFor);
    for (const { id } of inTheWayOfReservations(state, now, this.#cards)) {
      stop(this.step, id, { kind: "preempted" });
    }

    const turns = new SortedSet<Turn>((a, b) => compareJobs(a.job, a.standing, b.job, b.standing));
    const offer = (lane: Lane): void => {
      const job = lane.jobs.first();
      if (job) turns.add({ lane, job, standing: this.#standings.of(job.owner) });
    };
    state.jobs.lanes.all().forEach(offer);

    let keptFor = keeping.current?.job;
    for (let turn; (turn = turns.first());) {
      // The job that GPUs are kept for goes first among its priority.
      if (keptFor && turn.job.spec.priority <= keptFor.spec.priority) {
        const wait = this.#tryToStart(keptFor);
        // Marking a job overdue can give it a new lane, which has no turn in this pass.
        if (wait) state.jobs.lanes.of(keptFor)!.blockedBy ??= wait;
        else keeping.current = keepForOldest(this.step, cardsFor);
        keptFor = wait ? undefined : keeping.current?.job;
        continue;
      }
      turns.delete(turn);
      const { lane, job, standing } = turn;
      const isStale = job !== lane.jobs.first() || standing !== this.#standings.of(job.owner);
      if (isStale) {
        offer(lane);
        continue;
      }
      lane.blockedBy = this.#tryToStart(job);
      if (!lane.blockedBy || this.#parks(job, lane.blockedBy)) offer(lane);
      else if (lane.blockedBy.kind === "preempting") this.#clearForTheRest(lane);
      if (lane.blockedBy?.kind === "gpus") {
        keeping.current ??= keepIfCertain(state, job, now, cardsFor);
      }
    }
  }

  /** After `run`, so that a job which can start here does. Returns whether any job has left. */
  overflow(): boolean {
    const { state, now } = this.step;
    let hasLeft = false;
    for (const lane of state.jobs.lanes.all()) {
      for (let job; (job = dueToOverflow(state, now, lane));) {
        if (this.#tryToStart(job)) break;
        hasLeft = true;
      }
    }
    return hasLeft;
  }

  /** A lane holds jobs of many directories, and only those of a missing one must wait for it. */
  #parks(job: Job, wait: Wait): boolean {
    if (wait.kind !== "launch" || wait.fault.directory === undefined) return false;
    this.#state.jobs.park(job, faultKey(wait.fault));
    return true;
  }

  /** Starts the job, or says why not. */
  #tryToStart(job: Job): Wait | undefined {
    const own = this.#limitOn(job) ?? this.#cpus.waitOf(job) ?? this.#findCards(job);
    const verdict = "kind" in own ? this.#findRoom(job) ?? own : own;
    if ("kind" in verdict) {
      if (verdict.kind === "gpus" || verdict.kind === "kept") this.#passed.push(job);
      return verdict;
    }
    if (verdict !== own) this.#markPacked(verdict[0]);
    const { wall, tick, boot } = this.step.now;
    const gpuIds = verdict.map(({ card }) => card.index);
    const gpuUuids = verdict.length > 0 ? verdict.map(({ card }) => card.uuid) : undefined;
    const status: Running = {
      state: "Running",
      startedAt: wall,
      startedTick: tick,
      boot,
      gpuIds,
      gpuUuids,
      wasPacked: verdict === own ? undefined : true,
    };
    const { cluster, attached } = job.spec;
    // A grun cannot start its job a second time, and a cluster has its own way to say that it has.
    const first: Running = cluster || attached ? status : { ...status, launching: true };
    const placed = cluster ? withToken(this.step, job) : { ...job, cpus: this.#cpus.grant(job) };
    const started = this.step.transition(placed, first);
    this.step.effects.push({ kind: "launch", job: started });
    for (const use of verdict) use.jobs.push(started);
    if (!cluster) this.#standings.add(started);
    this.#count(started);
  }

  /** A GPU on which the job may join other tasks of its sweep. */
  #findRoom(job: Job): CardUse[] | undefined {
    const uses = joinable(this.#state, job, this.#cards);
    if (uses.length === 0 || this.#limitOn(job, 0)) return undefined;
    // Nobody joins where that would keep waiting a job whose turn came first.
    const drained = without(this.#cards, (other) => areSiblings(job, other));
    const claimed = this.#passed.filter((other) =>
      !areSiblings(job, other) || other.spec.packing === "alone"
    )
      .flatMap((other) => {
        const open = this.#openCards(other, drained);
        return "kind" in open ? [] : open.map(({ card }) => card.index);
      });
    const unclaimed = uses.filter(({ card }) => !claimed.includes(card.index));
    const open = this.#openCards(job, this.#cards, unclaimed);
    const chosen = "kind" in open ? undefined : unclaimed.find((use) => open.includes(use));
    return chosen && [chosen];
  }

  #markPacked({ jobs }: CardUse): void {
    for (const [n, job] of jobs.entries()) {
      if (job.status.wasPacked) continue;
      jobs[n] = this.step.put({ ...job, status: { ...job.status, wasPacked: true } });
    }
  }

  /** Stops preemptible jobs, if that lets this one start. Their cards are promised to it. */
  #clearFor(job: Job): Wait | undefined {
    const mayGo = (other: Job): boolean => mayPreempt(job, other);
    if (!this.#clearing.has(job.id)) {
      if (!this.#cards.some(({ jobs }) => jobs.some(mayGo))) return undefined;
      const open = this.#openCards(job, without(this.#cards, mayGo));
      if ("kind" in open) return undefined;
      const cards = cardsToClear(job, this.#cards, new Set(open.map(({ card }) => card.index)));
      const isEnough = (left: CardUse[]): boolean => !("kind" in this.#openCards(job, left));
      const ids = jobsToStop(this.#cards, cards, mayGo, isEnough);
      for (const id of ids) stop(this.step, id, { kind: "preempted", for: job.id });
      for (const { card } of cards) this.#promised.add(card.index);
      this.#clearing.set(job.id, ids);
    }
    return { kind: "preempting", ids: this.#clearing.get(job.id)! };
  }

  /** At once, and not one grace period after another, unless a limit might keep them from starting. */
  #clearForTheRest(lane: Lane): void {
    const first = lane.jobs.first()!;
    const hasQuota = subjectsOf(first).some((subject) =>
      Object.keys(limitsOf(this.#state, subject)).length > 0
    );
    if (hasQuota || first.spec.maxConcurrent !== undefined || first.spec.memoryMb !== undefined) {
      return;
    }
    for (const job of lane.jobs.ascending().drop(1)) if (!this.#clearFor(job)) break;
  }

  #count(job: Job): void {
    const { owner, spec } = job;
    const group = `${owner} ${spec.group}`;
    if (spec.group) this.#groups.set(group, (this.#groups.get(group) ?? 0) + 1);
    if (spec.cluster) return;
    if (spec.gpus === 0) this.#cpuJobs++;
    this.#memoryMb += spec.memoryMb ?? 0;
    this.#cpus.count(job);
  }

  #limitOn(job: Job, newGpus: number = job.spec.gpus): Wait | undefined {
    const { machine, policy, settings } = this.#state;
    const { group, maxConcurrent = Infinity, gpus, memoryMb = 0 } = job.spec;
    if (settings.paused) return { kind: "paused" };
    if (machine.storageProblem) return { kind: "storage", problem: machine.storageProblem };
    if (machine.shuttingDown) return { kind: "shutdown" };
    const fault = faultOn(machine.launchFaults, job);
    if (fault) return { kind: "launch", fault };
    if ((this.#groups.get(`${job.owner} ${group}`) ?? 0) >= maxConcurrent) {
      return { kind: "group", limit: maxConcurrent };
    }
    if (job.spec.cluster) return undefined;
    const excess = runningExcess(this.#state, job, newGpus);
    if (excess) return { kind: "quota", ...excess };
    if (gpus === 0 && this.#cpuJobs >= policy.maxCpuJobs) {
      return { kind: "cpu-slots", limit: policy.maxCpuJobs };
    }
    const freeMb = Math.max(0, machine.memoryMb - this.#memoryMb);
    if (memoryMb > freeMb) return { kind: "memory", freeMb };
  }

  #findCards(job: Job): CardUse[] | Wait {
    const { policy, machine } = this.#state;
    if (job.spec.gpus === 0 || job.spec.cluster) return [];
    const open = this.#openCards(job, this.#cards);
    if ("kind" in open) return this.#clearFor(job) ?? open;
    return place(open, job.spec.gpus, policy.strategy, machine.links, this.step.random);
  }

  /** The cards that the job may have, if there are enough. */
  #openCards(
    job: Job,
    uses: readonly CardUse[],
    candidates: readonly CardUse[] = openTo(uses, job.spec),
  ): readonly CardUse[] | Wait {
    const { state, now } = this.step;
    const { gpus } = job.spec;
    const free = candidates.filter(({ card }) => !this.#promised.has(card.index));
    if (free.length < gpus) return { kind: "gpus", free: free.length };
    const { open, most, by } = outsideReservations(state, now, job, uses, free);
    if (most < gpus) return { kind: "reservation", id: by!.id };
    const keep = state.keeping.current;
    if (!keep || !isBoundBy(keep, job)) return open;
    const left = open.filter(({ card }) => !keep.cards.has(card.index));
    return left.length < gpus
      ? { kind: "kept", for: keep.job.id, backfillMs: keep.backfillMs }
      : left;
  }

  /** Those that it could start on if the running jobs left them. They would free memory too. */
  #cardsWorthKeeping(job: Job): CardUse[] {
    if ((this.#limitOn(job)?.kind ?? "memory") !== "memory") return [];
    const empty = without(this.#cards, () => true);
    const { open, most } = outsideReservations(
      this.#state,
      this.step.now,
      job,
      empty,
      openTo(empty, job.spec),
    );
    return most < job.spec.gpus ? [] : this.#cards.filter((_, n) => open.includes(empty[n]));
  }
}

/** A deadline on the wall clock is looked at this often, in case the clock is set. */
const WALL_CLOCK_CHECK_MS = 30_000;

/** Milliseconds until time alone changes what a pass would do; infinite if it never will. */
export function nextPassIn(state: State, now: Now, clockCheckMs = WALL_CLOCK_CHECK_MS): number {
  let soonest = Infinity;
  for (const job of state.jobs.running()) {
    if (job.status.stopping || job.status.launching || job.status.boot !== now.boot) continue;
    soonest = Math.min(soonest, timeLeft(job, now));
  }
  const edges = reservationsDuring(state, now.wall, Infinity)
    .map(({ startAt, endAt }) => startAt > now.wall ? startAt : endAt);
  const deadlines = [
    state.jobs.nextBeginAt(),
    nextOverdueAt(state, now),
    nextOverflowAt(state, now),
  ];
  for (const at of [...deadlines, ...edges]) {
    if (at !== undefined) soonest = Math.min(soonest, at - now.wall, clockCheckMs);
  }
  return Math.max(0, Math.min(soonest, tryEndsIn(state, now)));
}
