/** Who is on each card, and which cards a job could have. */

import { type Job, type Running, runsOn } from "../model/job.ts";
import { type Card, type CardProcess, isAmong } from "../model/machine.ts";
import type { JobSpec } from "../model/spec.ts";
import type { State } from "../state/state.ts";
import { suits } from "./admission.ts";

export interface CardUse {
  readonly card: Card;
  readonly allowed: boolean;
  readonly jobs: Job<Running>[];
  /** Processes of none of those jobs, which keep further jobs off the card. */
  readonly outsiders: readonly CardProcess[];
}

/** To everything else, a GPU that gflow has taken out has a fault like any other. */
function inService({ settings }: State, card: Card): Card {
  const out = settings.gpusOut?.find(({ uuid }) => uuid === card.uuid);
  if (!out || card.fault) return card;
  return {
    ...card,
    fault: `taken out: ${out.why} (to put it back: gctl restore-gpu ${card.index})`,
  };
}

/** Other faults are settings, or a reading that failed. */
export function isBroken({ fault = "" }: Card): boolean {
  return /^(lost|faulted|taken out):/.test(fault);
}

export function cardUses(state: State): CardUse[] {
  const running = state.jobs.running();
  const { allowedGpus } = state;
  return state.machine.cards.map((card) => {
    const jobs = running.filter((job) => runsOn(job, card));
    return {
      card: inService(state, card),
      allowed: allowedGpus === undefined || isAmong(card, allowedGpus),
      jobs,
      outsiders: card.processes.filter((process) =>
        !process.ignored && !jobs.some((job) => job.id === process.job)
      ),
    };
  });
}

/** Whether gflow may hand the card out once its own jobs have left it. */
export function isUsable(use: CardUse): boolean {
  return use.allowed && use.card.fault === undefined && use.outsiders.length === 0;
}

function usedMb(card: Card, belongs: (process: CardProcess) => boolean | undefined): number {
  return card.processes.filter(belongs).reduce((sum, process) => sum + (process.usedMb ?? 0), 0);
}

export function memoryUsedBy(card: Card, job: Job): number {
  return usedMb(card, (process) => process.job === job.id);
}

/** By the driver, the desktop, and the processes that an admin has said to ignore. */
export function takenByOthersMb(card: Card): number {
  return (card.overheadMb ?? 0) + usedMb(card, (process) => process.ignored);
}

/** A CUDA context alone takes some hundred MiB that people forget to ask for. */
const OVERUSE_SLACK_MB = 512;

/** Whether a shared job holds far more of the card's memory than it asked for. */
export function overuses(card: Card, job: Job): boolean {
  const asked = job.spec.gpuMemoryMb;
  return job.spec.shared === true && asked !== undefined &&
    memoryUsedBy(card, job) > asked * 1.25 + OVERUSE_SLACK_MB;
}

function hasRoomToShare({ card, jobs }: CardUse, spec: JobSpec): boolean {
  if (!spec.shared || card.unshareable || card.memoryMb === undefined) return false;
  if (jobs.some((job) => !job.spec.shared || overuses(card, job))) return false;
  // A job counts for its request from its start, although it allocates later.
  const taken = jobs.reduce(
    (sum, job) => sum + Math.max(job.spec.gpuMemoryMb!, memoryUsedBy(card, job)),
    takenByOthersMb(card),
  );
  return taken + spec.gpuMemoryMb! <= card.memoryMb;
}

/** The cards that could take the job now. */
export function openTo(uses: readonly CardUse[], spec: JobSpec): CardUse[] {
  return uses.filter((use) =>
    isUsable(use) && suits(use.card, spec) && (use.jobs.length === 0 || hasRoomToShare(use, spec))
  );
}

/** A reservation of a number of GPUs means whole ones, unless the machine has none. */
export function countedByNumber(uses: readonly CardUse[]): readonly CardUse[] {
  const whole = uses.filter(({ card }) => !card.slice && !card.isForDisplay);
  return whole.length > 0 ? whole : uses;
}
