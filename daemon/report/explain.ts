/** Why a job waits, or ended as it did: as the API's enum, as gqueue's label, and as a sentence. */

import { latestAttempt, satisfies } from "../../scheduler/events/dependencies.ts";
import {
  type Ended,
  hasEnded,
  isLaunching,
  isRunning,
  type Job,
  type Now,
  type Running,
  runsOn,
} from "../../scheduler/model/job.ts";
import type { CardProcess } from "../../scheduler/model/machine.ts";
import { memoized } from "../../scheduler/model/memo.ts";
import { formatDuration, formatMemory, plural } from "../../scheduler/model/units.ts";
import type { Wait } from "../../scheduler/model/wait.ts";
import { cardUses, isBroken, memoryUsedBy, overuses } from "../../scheduler/policy/cards.ts";
import { waitOf } from "../../scheduler/policy/wait.ts";
import type { Cohort } from "../../scheduler/state/dependency-index.ts";
import type { State } from "../../scheduler/state/state.ts";
import { probableSignal, signalName } from "../contract/signals.ts";
import { formatIds } from "../contract/text/id-list.ts";
import { formatUtc } from "../contract/text/times.ts";
import type { WireJob, WireReason } from "../contract/wire.ts";
import { describeConditions, explainConditions } from "./explain-conditions.ts";
import { explainCpus } from "./explain-cpus.ts";
import { explainRemote, overflowRemark } from "./explain-remote.ts";

export interface Explanation {
  readonly reason?: WireReason;
  readonly label?: string;
  readonly text?: string;
  readonly waitKind?: WireJob["wait_kind"];
}

/** The API has another word for one of them. */
export function wireKindOf(wait: Wait | undefined): string | undefined {
  return wait?.kind === "kept" ? "held" : wait?.kind;
}

/** Explains many jobs against one state, and describes the cards only once. */
export class Explainer {
  #cards?: string;
  readonly #awaited = memoized((cohort: Cohort) => describeAwaited(this.state, cohort));
  readonly #conditions = memoized(({ terms }: Cohort) =>
    describeConditions(this.state.jobs, terms)
  );

  constructor(readonly state: State, readonly now: Now) {}

  explain(job: Job): Explanation {
    if (hasEnded(job)) return explainEnd(this.state, job);
    if (isLaunching(job)) {
      return {
        reason: "WaitingForResources",
        label: "Starting",
        text: "It is being started.",
        waitKind: "starting",
      };
    }
    if (isRunning(job)) return job.remote ? explainRemote(job) : explainRun(this.state, job);
    if (job.status.state === "Hold" && job.status.why) {
      const text =
        `gflow put it on hold, because ${job.status.why}. Once that is fixed: gjob release ${job.id}`;
      return { reason: "JobHeldUser", label: "LaunchFailed", text };
    }
    if (job.status.state === "Hold") {
      const text = `It is on hold. Release it with: gjob release ${job.id}`;
      return { reason: "JobHeldUser", label: "JobHeldUser", text };
    }
    const wait = waitOf(this.state, job, this.now);
    const named = (reason: WireReason & string, label: string = reason): Explanation => ({
      reason,
      label,
      text: wait && this.#sentence(job, wait) + overflowRemark(this.state, job),
      waitKind: wait?.kind === "dependency" && wait.broken ? "broken-dependency" : wireKindOf(wait),
    });
    if (wait?.kind === "dependency") return named("WaitingForDependency");
    if (wait?.kind === "begin") return named("WaitingForStartTime", "BeginTime");
    if (wait?.kind === "quota") return named("WaitingForQuota", "Quota");
    if (wait?.kind === "launch") return named("WaitingForResources", "LaunchFailed");
    if (wait?.kind === "cpus" || wait?.kind === "cpus-held") {
      return named("WaitingForResources", "CPUs");
    }
    if (wait?.kind === "paused") return named("WaitingForResources", "Paused");
    if (wait?.kind === "reservation") return named("WaitingForResources", "Reservation");
    return named("WaitingForResources");
  }

  #sentence(job: Job, wait: Wait): string {
    const { id, spec } = job;
    switch (wait.kind) {
      case "dependency": {
        const cohort = this.state.jobs.dependencies.cohortOf(job)!;
        if (spec.dependencyConditions) {
          return explainConditions(id, this.#conditions(cohort), wait.broken ?? false);
        }
        const jobs = this.#awaited(cohort);
        const outcome = {
          finished: "finish",
          ended: "end",
          failed: "fail",
        }[spec.dependencyOutcome ?? "finished"];
        return wait.broken
          ? `It needs ${jobs} to ${outcome}, which can no longer happen. Use gjob update ${id} ` +
            `--depends-on ID, or gcancel ${id}`
          : `It waits for ${jobs} to ${outcome}.`;
      }
      case "begin":
        return `It may not start before ${formatUtc(wait.at)}.`;
      case "paused":
        return "The scheduler is paused. An admin starts it again with: gctl resume";
      case "storage":
        return `No job can start: ${wait.problem}.`;
      case "launch":
        return `It cannot start, because ${wait.fault.problem}. It starts by itself once that is fixed.`;
      case "shutdown":
        return "The machine is shutting down.";
      case "quota":
        return `The ${wait.scope} ${wait.name} has reached the quota ${wait.limit} = ${wait.most}. See: gctl quota list`;
      case "kept": {
        const way = wait.backfillMs >= 1000
          ? ` With a --time up to ${formatDuration(wait.backfillMs / 1000)} it could start now.`
          : "";
        return `The free GPUs are kept for job ${wait.for}, which has waited long.${way}`;
      }
      case "preempting":
        return `It starts once the preemptible job ${
          wait.ids.join(", ")
        } has saved its work and gone.`;
      case "group":
        return `Its group may run ${plural(wait.limit, "job")} at once. Change that with: ` +
          `gctl set-limit ${id} N`;
      case "cpu-slots":
        return `${plural(wait.limit, "job")} without GPUs may run at once (daemon.max_cpu_jobs).`;
      case "cpus":
        return explainCpus(this.state, this.now, wait);
      case "cpus-held":
        return `The free CPUs are kept for job ${wait.for}, which needs more and has waited long.`;
      case "memory":
        return `It needs ${formatMemory(spec.memoryMb!)} of memory, and running jobs leave ` +
          `${formatMemory(wait.freeMb)}.`;
      case "gpus":
        return `It needs ${plural(spec.gpus, "GPU")}, and ${wait.free} can take it now. ` +
          (this.#cards ??= describeCards(this.state));
      case "reservation": {
        const { user, startAt, endAt } = this.state.reservations.get(wait.id)!;
        const way = startAt > this.now.wall ? " A --time that ends before then lets it start." : "";
        return `Reservation ${wait.id} keeps GPUs for ${user} from ${formatUtc(startAt)} to ` +
          `${formatUtc(endAt)}.${way}`;
      }
    }
  }
}

function describeAwaited({ jobs }: State, { parents, terms }: Cohort): string {
  const unfinished = parents.filter((id) => !satisfies(terms, jobs.get(id)));
  const any = terms.dependencyMode === "Any" && unfinished.length > 1;
  return `${any ? "one of " : ""}job${unfinished.length > 1 ? "s" : ""} ` +
    formatIds(unfinished.sort((a, b) => a - b));
}

function describeOutsider(
  state: State,
  index: number,
  { pid, owner, usedMb, job: id }: CardProcess,
): string {
  const memory = usedMb === undefined ? "" : `, ${usedMb} MiB`;
  const job = id === undefined ? undefined : state.jobs.get(id);
  if (job) {
    const how = isRunning(job) ? "which was not given this GPU" : "which has ended";
    const process = pid === undefined ? "memory" : `pid ${pid}`;
    return `${process} of job ${job.id} of ${job.owner}, ${how}${memory}`;
  }
  if (pid === undefined) return `a process that is not shown${memory}`;
  return `outside process, pid ${pid}${owner ? ` of ${owner}` : ""}${memory} ` +
    `(to use the GPU anyway: gctl gpu-process ignore --gpu ${index} --pid ${pid})`;
}

function describeCards(state: State): string {
  if (!state.machine.cardsKnown) return "nvidia-smi has given no reading yet; see gflow doctor.";
  if (state.machine.cards.length === 0) return "gflowd sees no GPU at all; see gflow doctor.";
  return cardUses(state).flatMap(({ card, allowed, jobs, outsiders }) => {
    const tenants = [
      ...jobs.map((job) =>
        `job ${job.id} of ${job.owner}${overuses(card, job) ? ", over its share" : ""}`
      ),
      // Beside a job that has the whole card, they make no difference.
      ...jobs.some((job) => !job.spec.shared)
        ? []
        : outsiders.map((each) => describeOutsider(state, card.index, each)),
    ];
    const why = card.fault ?? (allowed ? tenants.join("; ") : "not allowed");
    return why ? `GPU ${card.index}: ${why}.` : [];
  }).join(" ");
}

function explainRun(state: State, job: Job<Running>): Explanation {
  const { stopping } = job.status;
  if (!stopping) {
    const broken = state.machine.cards.find((card) => isBroken(card) && runsOn(job, card));
    if (broken) return { text: `Its GPU ${broken.index} is ${broken.fault}. See: gflow doctor` };
    const card = state.machine.cards.find((card) => overuses(card, job));
    if (!card) return {};
    const [used, asked] = [memoryUsedBy(card, job), job.spec.gpuMemoryMb!].map(formatMemory);
    const text =
      `It uses ${used} of GPU ${card.index}, far more than the ${asked} that it asked for, so no job joins it there.`;
    return { label: "OverGpuMemory", text };
  }
  const why = {
    cancelled: "It was cancelled",
    "time-limit": "It reached its time limit",
    "memory-limit": "It ran out of memory",
    idle: "It left its GPUs idle",
    preempted: "It was preempted",
    requeued: "It is being requeued",
    shutdown: "The machine is shutting down",
    declared: "Its result was declared",
  }[stopping.cause.kind];
  return { label: "Stopping", text: `${why}, and keeps its GPUs until its last process has gone.` };
}

/** gflow may have given the parent a new attempt only after its dependents were cancelled. */
function explainFailedParent({ jobs }: State, id: number, parentId: number): string {
  const failure = `Job ${parentId}, which it depends on, did not finish`;
  const parent = jobs.get(parentId);
  const latest = parent && latestAttempt(jobs, parent);
  if (
    !latest || latest.id === parentId || (hasEnded(latest) && latest.status.state !== "Finished")
  ) {
    return `${failure}. To run both again: gjob redo ${parentId} --cascade`;
  }
  return `${failure}, but was queued again as job ${latest.id}. To run after that job: ` +
    `gjob redo ${id} --cascade`;
}

function explainEnd(all: State, { id, spec, status }: Job<Ended>): Explanation {
  const { state, reason, exitCode } = status;
  switch (reason?.kind) {
    case "cancelled":
      return { reason: "CancelledByUser", label: "CancelledByUser", text: "It was cancelled." };
    case "dependency":
      return {
        reason: { DependencyFailed: reason.id },
        label: `DependencyFailed:${reason.id}`,
        text: spec.dependencyConditions
          ? `Job ${reason.id} did not end in the way that it waited for.`
          : spec.dependencyOutcome === "failed"
          ? `It was to run only if job ${reason.id} failed, and that job finished.`
          : explainFailedParent(all, id, reason.id),
      };
    case "time-limit": {
      const limit = spec.timeLimitMs ? ` of ${formatDuration(spec.timeLimitMs / 1000)}` : "";
      return { label: "TimeLimit", text: `It reached its time limit${limit}.` };
    }
    case "memory-limit": {
      const why = reason.by === "machine"
        ? "the machine, or the share of it that all jobs have, had none left"
        : `it went over its memory limit of ${formatMemory(spec.memoryMb!)}`;
      const what = `out of memory: ${why}`;
      return { reason: { SystemError: what }, label: "OutOfMemory", text: `It ran ${what}.` };
    }
    case "system":
      return {
        reason: { SystemError: reason.message },
        label: `SystemError:${reason.message}`,
        text: `It did not run to its end: ${reason.message}.`,
      };
    case "idle": {
      const what = "it left its GPUs idle for daemon.idle_gpu_secs";
      return {
        reason: { SystemError: what },
        label: "IdleGpu",
        text: `It was cancelled because ${what}.`,
      };
    }
    case "preempted": {
      const what = `preempted for ${
        reason.for === undefined ? "a reservation" : `job ${reason.for}`
      }`;
      return { reason: { SystemError: what }, label: "Preempted", text: `It was ${what}.` };
    }
    case "requeued":
      return { reason: { SystemError: "requeued" }, label: "Requeued", text: "It was requeued." };
    case "declared":
      return { text: `It was declared ${state}.` };
  }
  return exitCode ? explainExit(exitCode) : {};
}

export function explainExit(exitCode: number): { label: string; text: string } {
  const signal = probableSignal(exitCode);
  if (signal === undefined) {
    return { label: `ExitCode:${exitCode}`, text: `It exited with code ${exitCode}.` };
  }
  return {
    label: `Signal:${signalName(signal)}`,
    text: `It exited with code ${exitCode}, so it was probably killed by ${signalName(signal)}.`,
  };
}
