/** The daemon's one source of time. */

import type { Now } from "../../scheduler/model/job.ts";

const boot = Deno.readTextFileSync("/proc/sys/kernel/random/boot_id").trim();
const uptimeAtStart = parseFloat(Deno.readTextFileSync("/proc/uptime")) * 1000 - performance.now();

export function now(): Now {
  return { wall: Date.now(), tick: Math.round(uptimeAtStart + performance.now()), boot };
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** `setTimeout` fires at once for a delay beyond this. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;
