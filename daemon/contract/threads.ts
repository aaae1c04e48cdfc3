/** The variables that tell libraries how many threads to start. adapt.sh may lower them later. */

import type { Environment } from "./environment.ts";

/**
 * MKL, OpenBLAS and NumExpr follow the first. Their own variables stay unset, because those would
 * win over a script's `export OMP_NUM_THREADS=1`.
 */
const THREAD_VARIABLES = ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"];

/** An equal part for each, and never none. */
export function cpusEach(cpus: number, among: number): number {
  return Math.max(1, Math.floor(cpus / Math.max(1, among)));
}

/** Removes the values that gflow set and nobody has changed since. `kept` are the user's anyway. */
export function unsetThreads(environment: Environment, kept: readonly string[] = []): void {
  const threads = environment.get("GFLOW_THREADS");
  for (const name of environment.get("GFLOW_THREAD_VARIABLES")?.split(" ") ?? []) {
    if (environment.get(name) === threads && !kept.includes(name)) environment.delete(name);
  }
  environment.delete("GFLOW_THREADS");
  environment.delete("GFLOW_THREAD_VARIABLES");
}

/** Sets those that have no value and are not `kept`, and records which those were. */
export function setThreads(
  environment: Environment,
  threads: number,
  kept: readonly string[] = [],
): void {
  const names = THREAD_VARIABLES.filter((name) => !environment.has(name) && !kept.includes(name));
  for (const name of [...names, "GFLOW_THREADS"]) environment.set(name, String(threads));
  environment.set("GFLOW_THREAD_VARIABLES", names.join(" "));
}
