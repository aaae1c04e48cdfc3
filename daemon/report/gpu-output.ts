/** A card as the API shows it. */

import type { Gpu } from "../../gpu/reading.ts";
import { type CardUse, isUsable } from "../../scheduler/policy/cards.ts";
import type { WireGpu } from "../contract/wire.ts";
import { describeOutsiders } from "../observe/gpu-cards.ts";

function reasonOf({ card, outsiders, jobs }: CardUse): string | undefined {
  if (card.fault) return card.fault;
  if (outsiders.length > 0) return describeOutsiders(outsiders);
  const ignored = card.processes.filter((process) => process.ignored).map(({ pid }) => pid);
  if (ignored.length > 0 && jobs.length === 0) {
    return `manual_ignore(gpu=${card.index},pid=${ignored.join(",")})`;
  }
}

/** As in Rust gflow, a card that is shared or restricted still counts as available. */
export function toWireGpu(use: CardUse, readings: readonly Gpu[]): WireGpu {
  const { card, jobs } = use;
  const reading = readings.find(({ index }) => index === card.index);
  return {
    uuid: card.uuid,
    index: card.index,
    available: isUsable({ ...use, allowed: true }) && jobs.every((job) => job.spec.shared),
    reason: reasonOf(use),
    driver_index: card.driverIndex ?? null,
    mig: card.slice && { parent: card.slice.parent, profile: card.slice.profile },
    display_only: card.isForDisplay || undefined,
    name: card.model,
    memory_total_mb: card.memoryMb ?? null,
    faulted: card.fault !== undefined,
    memory_used_mb: reading?.usedMb ?? null,
    utilization_percent: reading?.utilization ?? null,
    temperature_c: reading?.temperature ?? null,
    power_watts: reading?.powerWatts ?? null,
    jobs: jobs.map(({ id, name, owner }) => ({ id, name, user: owner })),
    outside: use.outsiders.map(({ pid, owner, usedMb, job }) => ({
      pid: pid ?? null,
      user: owner ?? null,
      memory_mb: usedMb ?? null,
      job_id: job,
    })),
  };
}
