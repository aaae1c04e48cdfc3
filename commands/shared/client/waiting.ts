/** Waiting for jobs to end. The wait outlasts the daemon, as the jobs do. */

import type { WaitResult } from "../../../daemon/contract/wire.ts";
import { type Client, DaemonUnreachable, sleep } from "./client.ts";
import { note, warn } from "../terminal/output.ts";

export type Awaited =
  | { readonly ids: readonly number[] }
  | { readonly all: { readonly since: number; readonly except?: number } };

const RECONNECT_MS = 250;
const MOST_FAILURES_SHOWN = 20;

/** Undefined on time-out. */
export async function waitForJobs(
  client: Client,
  awaited: Awaited,
  timeoutMs = Infinity,
): Promise<WaitResult["ended"] | undefined> {
  const deadline = performance.now() + timeoutMs;
  const ask = (ms: number): Promise<WaitResult> =>
    client.post("/jobs/wait", { ...awaited, timeout_ms: ms === Infinity ? undefined : ms });
  // A daemon that is down from the start is an error, and so is an unknown id.
  let result: WaitResult | undefined = await ask(0);
  while (!result?.done) {
    const left = deadline - performance.now();
    if (left <= 0) return undefined;
    const wasReachable: boolean = result !== undefined;
    result = await ask(left).catch(async (error) => {
      if (!(error instanceof DaemonUnreachable)) throw error;
      if (wasReachable) warn("gflowd is down. Still waiting; start it with: gflowd up");
      await sleep(RECONNECT_MS);
      return undefined;
    });
  }
  return result.ended;
}

/** Says which jobs did not finish, and returns them. */
export function reportFailures(ended: WaitResult["ended"]): WaitResult["ended"] {
  reportLeftovers(ended);
  const failures = ended.filter(({ state }) => state !== "Finished");
  for (const { id, state, explanation } of failures.slice(0, MOST_FAILURES_SHOWN)) {
    note(`Job ${id}: ${state}. ${explanation ?? ""}`.trim());
  }
  if (failures.length > MOST_FAILURES_SHOWN) {
    note(`${failures.length - MOST_FAILURES_SHOWN} more did not finish.`);
  }
  return failures;
}

/** A job can finish although gflow had to stop what it left running. */
export function reportLeftovers(ended: WaitResult["ended"]): void {
  const found = ended.flatMap(({ id, notes = [] }) =>
    notes.filter(({ kind }) => kind === "leftover").map(({ text }) => `Job ${id}: ${text}`)
  );
  found.slice(0, MOST_FAILURES_SHOWN).forEach(warn);
}

/** Exits as the first job that did not finish. One that was stopped may have exited with 0. */
export async function exitAsJobs(client: Client, ids: readonly number[]): Promise<void> {
  const [failure] = reportFailures((await waitForJobs(client, { ids }))!);
  if (failure) Deno.exitCode = failure.exit_code || 1;
}
