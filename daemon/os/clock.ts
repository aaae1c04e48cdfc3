/** The daemon's one source of time. */

import type { Now } from "../../scheduler/model/job.ts";
import { libc } from "./libc.ts";

const boot = Deno.readTextFileSync("/proc/sys/kernel/random/boot_id").trim();

const CLOCK_MONOTONIC = 1;

/** Since boot, without the time in which the machine was suspended. */
function awakeMs(): number {
  const time = new BigInt64Array(2);
  libc.clock_gettime(CLOCK_MONOTONIC, time);
  return Number(time[0]) * 1000 + Number(time[1]) / 1e6;
}

const awakeAtStart = awakeMs() - performance.now();

export function now(): Now {
  return { wall: Date.now(), tick: Math.round(awakeAtStart + performance.now()), boot };
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** `setTimeout` fires at once for a delay beyond this. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;
