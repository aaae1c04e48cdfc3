/** What an admin can change while the daemon runs. */

import { isAmong } from "../model/machine.ts";
import type { Limits, Subject } from "../model/quota.ts";
import { limitsIn } from "../policy/quotas.ts";
import { Refusal, type Step } from "../state/step.ts";
import { stop } from "./lifecycle.ts";

/** `undefined` allows every card. Running jobs keep the cards that they have. */
export function allowGpus(step: Step, allowed: readonly number[] | undefined): void {
  const { machine, policy } = step.state;
  const indices = machine.cards.map(({ index }) => index);
  const missing = allowed?.find((index) => !machine.cards.some((card) => isAmong(card, [index])));
  if (missing !== undefined) {
    const has = indices.length > 0 ? `GPUs ${indices.join(",")}` : "no GPUs";
    throw new Refusal("invalid", `Invalid GPU index ${missing}: this machine has ${has}`);
  }
  step.configure({ gpuOverride: { allowed, configured: policy.gpus } });
}

/** At start-up: `gctl set-gpus` outlasts a restart, but not a newer word on the matter. */
export function reviewGpuOverride(step: Step, gpusFlagGiven: boolean): void {
  const { settings: { gpuOverride }, policy } = step.state;
  if (!gpuOverride) return;
  if (gpusFlagGiven || gpuOverride.configured?.join() !== policy.gpus?.join()) {
    step.configure({ gpuOverride: undefined });
  }
}

export function setPaused(step: Step, paused: boolean): void {
  step.configure({ paused });
}

/** Adds to the subject's limits, or with `undefined` removes them. Returns whether it had any. */
export function overrideQuota(step: Step, subject: Subject, limits: Limits | undefined): boolean {
  const { quotas = {} } = step.state.settings;
  const { scope, name } = subject;
  const before = limitsIn(quotas, subject);
  const after = limits && { ...before, ...limits };
  const others = Object.entries(quotas[`${scope}s`] ?? {}).filter(([other]) => other !== name);
  const named = Object.fromEntries(after ? [...others, [name, after]] : others);
  const change = name === undefined
    ? { [`default_${scope}`]: after }
    : { [`${scope}s`]: Object.keys(named).length > 0 ? named : undefined };
  step.configure({ quotas: { ...quotas, ...change } });
  return before !== undefined;
}

/** The machine is going down, so each job is stopped while its disks are still there. */
export function stopForShutdown(step: Step): void {
  for (const { id } of step.state.jobs.running()) stop(step, id, { kind: "shutdown" });
}

/** At start-up. Release 1.0.0 counted the machine's earlier suspends into its ticks. */
export function rebaseTicks(step: Step): void {
  const { tick, boot } = step.now;
  for (const job of step.state.jobs.running()) {
    const { status } = job;
    if (status.boot !== boot || Math.max(status.startedTick, status.stopping?.tick ?? 0) <= tick) {
      continue;
    }
    const startedTick = Math.min(status.startedTick, tick);
    const stopping = status.stopping && { ...status.stopping, tick };
    step.effects.push({
      kind: "revise",
      job: step.put({ ...job, status: { ...status, startedTick, stopping } }),
    });
  }
}
