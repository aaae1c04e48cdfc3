/** The resource limits that a job takes over from the shell that submitted it. */

import type { SoftLimits } from "../../scheduler/model/spec.ts";
import { raisedLimit } from "./self.ts";

interface SoftLimit {
  /** As /proc/PID/limits names it. */
  readonly label: string;
  /** The option of bash's `ulimit`, and what its numbers count in. */
  readonly letter: string;
  readonly unit: number;
}

/** Not open files: a job always gets as many of those as the daemon may have. */
export const SOFT_LIMITS: Readonly<Record<string, SoftLimit>> = {
  cpu: { label: "cpu time", letter: "t", unit: 1 },
  fsize: { label: "file size", letter: "f", unit: 1024 },
  stack: { label: "stack size", letter: "s", unit: 1024 },
  core: { label: "core file size", letter: "c", unit: 1024 },
  nproc: { label: "processes", letter: "u", unit: 1 },
  memlock: { label: "locked memory", letter: "l", unit: 1024 },
  data: { label: "data size", letter: "d", unit: 1024 },
  as: { label: "address space", letter: "v", unit: 1024 },
};

export function ownSoftLimits(): SoftLimits {
  const table = Deno.readTextFileSync("/proc/self/limits");
  const values = Object.entries(SOFT_LIMITS).map(([name, { label, letter }]) => {
    const value = raisedLimit(letter) ??
      Number(new RegExp(`^Max ${label} +(\\d+)`, "m").exec(table)?.[1]);
    return [name, Number.isSafeInteger(value) ? value : -1];
  });
  return Object.fromEntries(values);
}

/** Shell text that puts back the limits which the launcher has raised. */
export function limitsRestored(): string {
  return Object.values(SOFT_LIMITS).map(({ letter, unit }) => {
    const value = raisedLimit(letter);
    return value === undefined ? "" : `ulimit -S -${letter} ${Math.floor(value / unit)}; `;
  }).join("");
}
