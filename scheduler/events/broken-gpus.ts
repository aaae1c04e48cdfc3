/**
 * Takes a GPU out when jobs die on it, so that it does not fail the whole queue, and puts it back if
 * the jobs turn out to fail everywhere.
 */

import { type EndReason, hasEnded, type Job, type Running, runsOn } from "../model/job.ts";
import type { Card } from "../model/machine.ts";
import type { TakenOut } from "../model/roster.ts";
import { suits } from "../policy/admission.ts";
import type { Ending } from "../policy/blame.ts";
import { cardUses, isBroken } from "../policy/cards.ts";
import { Refusal, type Step } from "../state/step.ts";
import type { QuickFailure, Suspicion } from "../state/suspicions.ts";
import { retryEnded } from "./attempts.ts";

const QUICK_MS = 120_000;
const FAILURES_TO_SUSPECT = 3;
/** A sibling has got past the point of failure once it has run this much longer. */
const OUTLAST_FACTOR = 3;
const OUTLAST_MS = 2000;
/** Of one sweep, this many failures are remembered, and so get a new attempt. */
const MOST_FAILURES = 10_000;

function witnessOf({ id, owner, spec, retry, redoneFrom }: Job): string {
  return `${owner} ${spec.group ?? (retry ? redoneFrom : id)}`;
}

const gpusOut = (step: Step): readonly TakenOut[] => step.state.settings.gpusOut ?? [];

function putBackWhere(step: Step, isCleared: (out: TakenOut) => boolean): void {
  const left = gpusOut(step).filter((out) => !isCleared(out));
  step.configure({ gpusOut: left.length > 0 ? left : undefined });
}

function takeOut(
  step: Step,
  uuids: readonly string[],
  finding: Omit<TakenOut, "uuid" | "at">,
): void {
  const fresh = uuids.filter((uuid) => !gpusOut(step).some((out) => out.uuid === uuid));
  const added = fresh.map((uuid) => ({ uuid, at: step.now.wall, ...finding }));
  if (added.length > 0) step.configure({ gpusOut: [...gpusOut(step), ...added] });
}

export function restoreGpu(step: Step, index: number): void {
  const card = step.state.machine.cards.find((each) => each.index === index);
  if (!card) throw new Refusal("unknown", `There is no GPU ${index}`);
  if (!gpusOut(step).some(({ uuid }) => uuid === card.uuid)) {
    const why = card.fault ? `the driver says of it: ${card.fault}` : "it is in service";
    throw new Refusal("conflict", `gflow has not taken GPU ${index} out: ${why}`);
  }
  putBackWhere(step, ({ uuid }) => uuid === card.uuid);
}

function died(cards: readonly Card[], what: string): EndReason {
  const which = cards.map(({ index }) => index).join(" or ");
  return { kind: "system", message: `GPU ${which} ${what}`, by: "gpu" };
}

/** Whether each other GPU that the job could have is out on the word of its own sweep. */
function hasFailedEverywhere(step: Step, job: Job, suspects: readonly Card[]): boolean {
  const isOutForIt = ({ uuid }: Card): boolean =>
    gpusOut(step).some((out) => out.uuid === uuid && out.witness === witnessOf(job));
  const others = cardUses(step.state)
    .filter(({ card, allowed }) => allowed && suits(card, job.spec))
    .map(({ card }) => card)
    .filter(({ uuid }) => !suspects.some((suspect) => suspect.uuid === uuid));
  return others.length > 0 ? others.every(isOutForIt) : suspects.length > 1;
}

/** Set if the job died of its GPU, which is then out of service. */
export function gpuFailureOf(step: Step, job: Job<Running>, ending: Ending): EndReason | undefined {
  const { gpuSign: sign } = ending;
  if (sign === undefined || sign.kind === "out-of-memory") return undefined;
  const own = cardUses(step.state).map(({ card }) => card).filter((card) => runsOn(job, card));
  const broken = own.filter(isBroken);
  if (broken.length > 0) return died(broken, "is out of service");

  const witness = witnessOf(job);
  if (sign.kind !== "hardware" || own.length === 0) return undefined;
  const suspicion = step.state.suspicions.of(witness);
  if (suspicion.isOwnFault) return undefined;
  const named = own.filter((_, position) => position === sign.position);
  const suspects = named.length > 0 ? named : own;
  if (hasFailedEverywhere(step, job, suspects)) {
    suspicion.isOwnFault = suspects.length === 1;
    putBackWhere(step, (out) => out.witness === witness);
    return undefined;
  }
  const where = suspects.length > 1 ? "one of its GPUs" : "it";
  const why = `job ${job.id} of ${job.owner} died of a hardware error on ${where}`;
  takeOut(step, suspects.map(({ uuid }) => uuid), { why, witness });
  return died(suspects, "had a hardware error");
}

/** Once the end is recorded: looks for a GPU on which a sweep fails, while it works on others. */
export function weighEnd(step: Step, job: Job<Running>, ending: Ending): void {
  const { gpuUuids: uuids, startedAt } = job.status;
  const ended = step.job(job.id);
  if (!uuids || !job.spec.group || !hasEnded(ended) || ended.status.reason) return;
  const hasFinished = ended.status.state === "Finished";
  const suspicion = step.state.suspicions.of(witnessOf(job));
  settleTrial(step, job, hasFinished, suspicion);
  if (suspicion.isOwnFault) return;

  const ms = ending.at - startedAt;
  if (hasFinished) {
    for (const uuid of uuids) suspicion.worked.add(uuid);
    suspicion.failures = suspicion.failures.filter((each) =>
      !each.uuids.some((uuid) => uuids.includes(uuid))
    );
  } else if (ending.gpuSign?.kind === "unclear" && ms <= QUICK_MS && job.spec.requeue !== false) {
    // Only a job that may run again can show whether the GPU was the cause.
    const earlier = suspicion.failures.filter(({ id }) => id !== job.id).slice(-MOST_FAILURES);
    suspicion.failures = [...earlier, { id: job.id, uuids, ms }];
  }
  const siblings = step.state.jobs.running().filter((each) => witnessOf(each) === witnessOf(job));
  suspicion.failures = suspicion.failures.filter(({ uuids, ms }) =>
    !siblings.some((sibling) => usesAny(sibling, uuids) && hasOutlasted(step, sibling, ms))
  );
  const suspects = suspectsIn(suspicion.failures);
  if (suspects.length > 0 && worksElsewhere(step, siblings, suspects, suspicion)) {
    suspect(step, job, suspects, suspicion);
  }
}

function usesAny({ status }: Job<Running>, uuids: readonly string[]): boolean {
  return status.gpuUuids?.some((uuid) => uuids.includes(uuid)) ?? false;
}

/** Whether the job has got past the point at which another failed after `ms`. */
function hasOutlasted({ now }: Step, { status }: Job<Running>, ms: number): boolean {
  const ranMs = now.tick - status.startedTick;
  return !status.launching && ranMs >= Math.max(OUTLAST_MS, OUTLAST_FACTOR * ms);
}

/** The GPUs that all the failures had; or else all that have any, if each of them has several. */
function suspectsIn(failures: readonly QuickFailure[]): string[] {
  const counts = new Map<string, number>();
  for (const { uuids } of failures) {
    for (const uuid of uuids) counts.set(uuid, (counts.get(uuid) ?? 0) + 1);
  }
  const often = [...counts.keys()].filter((uuid) => counts.get(uuid)! >= FAILURES_TO_SUSPECT);
  const common = often.filter((uuid) => counts.get(uuid) === failures.length);
  return common.length > 0 || often.length < counts.size ? common : often;
}

/** A bug fails on any GPU, and so leaves none on which the sweep works. */
function worksElsewhere(
  step: Step,
  siblings: readonly Job<Running>[],
  suspects: readonly string[],
  suspicion: Suspicion,
): boolean {
  if (suspicion.worked.values().some((uuid) => !suspects.includes(uuid))) return true;
  const longest = suspicion.failures.reduce((most, { ms }) => Math.max(most, ms), 0);
  return siblings.some((each) => !usesAny(each, suspects) && hasOutlasted(step, each, longest));
}

function suspect(step: Step, job: Job, uuids: readonly string[], suspicion: Suspicion): void {
  const { failures } = suspicion;
  const failed = failures.flatMap(({ id }) => step.state.jobs.get(id) ?? []).filter(hasEnded);
  suspicion.failures = [];
  // Days may have passed, and a job that its owner has redone must not run twice.
  const redone = redoneSince(step, Math.min(...failed.map(({ id }) => id)));
  const trials = failed.filter(({ id }) => !redone.has(id)).map((each) => retryEnded(step, each));
  if (trials.length === 0) return;
  for (const uuid of uuids) {
    const count = failures.filter((each) => each.uuids.includes(uuid)).length;
    const why =
      `${count} jobs of ${job.owner} failed quickly on it, while others of their sweep work`;
    takeOut(step, [uuid], { why, witness: witnessOf(job), trials });
  }
}

/** The jobs of which a copy was submitted after job `first`. */
function redoneSince({ state }: Step, first: number): Set<number> {
  const redone = new Set<number>();
  for (const { id, retry, redoneFrom } of state.jobs.list({ descending: true })) {
    if (id <= first) break;
    if (!retry && redoneFrom !== undefined) redone.add(redoneFrom);
  }
  return redone;
}

/** The first of the failed jobs to end on another GPU shows whether the suspect was to blame. */
function settleTrial(
  step: Step,
  job: Job<Running>,
  hasFinished: boolean,
  suspicion: Suspicion,
): void {
  const isOnTrial = ({ uuid, trials }: TakenOut): boolean =>
    trials !== undefined && trials.includes(job.id) && !job.status.gpuUuids!.includes(uuid);
  if (!gpusOut(step).some(isOnTrial)) return;
  if (hasFinished) {
    const proven = gpusOut(step).map((out) => isOnTrial(out) ? { ...out, trials: undefined } : out);
    return step.configure({ gpusOut: proven });
  }
  suspicion.isOwnFault = true;
  putBackWhere(step, isOnTrial);
}
