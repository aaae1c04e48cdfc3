/**
 * Submits a job, waits for its turn, and starts its runner as a child. So the job has this very
 * terminal and these pipes, and is in all else like any other.
 */

import { attempt, UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { inLocalTime } from "../../daemon/contract/text/times.ts";
import type { Submitted, Turn, WaitResult, WireJob } from "../../daemon/contract/wire.ts";
import { type Client, DaemonUnreachable, sleep } from "../shared/client/client.ts";
import { reportLeftovers } from "../shared/client/waiting.ts";
import { processFacts } from "../shared/process.ts";
import { note, warn } from "../shared/terminal/output.ts";

/** Until the reason for waiting is first told, and then between looks at it. */
const FIRST_LOOK_MS = 200;
const LOOK_MS = 5000;
const RECONNECT_MS = 250;
/** For what the command left behind to be stopped. */
const END_PATIENCE_MS = 10_000;

const EXIT_CODES = { SIGINT: 130, SIGQUIT: 131, SIGTERM: 143 };
const BROKEN_PIPE = 141;

/** `name` is the program's, for its messages. A job that still waits after `patienceMs` is cancelled. */
export async function runAttached(
  client: Client,
  name: string,
  job: JobInput,
  patienceMs = Infinity,
): Promise<never> {
  const attach_to = { pid: Deno.pid, ...processFacts(Deno.pid)! };
  const { id } = await client.post<Submitted>("/jobs", { ...job, attach_to });
  let isRunning = false;
  for (const signal of ["SIGINT", "SIGQUIT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, async () => {
      // The keyboard's signals reach the command by themselves, and it decides.
      if (isRunning && signal !== "SIGTERM") return;
      const wasRunning = isRunning;
      // A daemon that is down cancels the job when it finds this process gone.
      const cancelled = await client.post(`/jobs/${id}/cancel`).then(() => true, () => false);
      if (wasRunning && cancelled) return;
      note(`${name}: job ${id} is cancelled`);
      Deno.exit(EXIT_CODES[signal]);
    });
  }
  const folder = await waitForTurn(client, name, id, performance.now() + patienceMs);
  isRunning = true;
  const code = folder === undefined ? undefined : await startRunner(folder, id);
  isRunning = false;

  const ending = await client.post<WaitResult>("/jobs/wait", {
    ids: [id],
    timeout_ms: END_PATIENCE_MS,
  })
    .then(({ ended }) => ended.at(0), () => undefined);
  if (ending) reportLeftovers([ending]);
  const wasStopped = ending !== undefined && needsExplaining(ending);
  if (wasStopped) note(`${name}: job ${id}: ${ending.state}. ${ending.explanation ?? ""}`.trim());
  Deno.exit(code || (wasStopped || code === undefined ? 1 : 0));
}

/** A command's own failure speaks for itself, as do Ctrl-C and a closed pipe. */
function needsExplaining({ state, exit_code }: WaitResult["ended"][number]): boolean {
  if (state !== "Failed") return state !== "Finished";
  return !exit_code || (exit_code > 128 && ![EXIT_CODES.SIGINT, BROKEN_PIPE].includes(exit_code));
}

/** The daemon's data folder, or undefined if the job ended first. Outlasts the daemon. */
async function waitForTurn(
  client: Client,
  name: string,
  id: number,
  deadline: number,
): Promise<string | undefined> {
  let told: string | null | undefined;
  for (let isReachable = true;;) {
    try {
      const left = Math.max(0, Math.ceil(deadline - performance.now()));
      const timeout_ms = Math.min(left, told === undefined ? FIRST_LOOK_MS : LOOK_MS);
      const { folder } = await client.get<Turn>(`/jobs/${id}/turn`, { timeout_ms });
      if (folder && told !== undefined) note(`${name}: job ${id} starts`);
      if (folder) return folder;
      const { state, reason_label, explanation } = await client.get<WireJob>(`/jobs/${id}`);
      isReachable = true;
      if (state === "Running") continue;
      if (state !== "Queued" && state !== "Hold") return undefined;
      if (left === 0) {
        await client.post(`/jobs/${id}/cancel`);
        const why = inLocalTime(explanation ?? "");
        throw new UserError(`Job ${id} could not start in time, and is cancelled. ${why}`.trim());
      }
      if (reason_label === told) continue;
      const hint = told === undefined ? " (Ctrl-C cancels it)" : "";
      note(`${name}: job ${id} waits${hint}. ${inLocalTime(explanation ?? "")}`.trim());
      told = reason_label;
    } catch (error) {
      if (!(error instanceof DaemonUnreachable)) throw error;
      if (isReachable) warn("gflowd is down. Still waiting; start it with: gflowd up");
      isReachable = false;
      await sleep(RECONNECT_MS);
    }
  }
}

async function startRunner(folder: string, id: number): Promise<number> {
  const [runner, spool] = ["helpers/runner.sh", "spool"].map((part) =>
    attempt(() => Deno.realPathSync(`${folder}/${part}`))
  );
  // Whatever answers on a port must not get to choose what this user runs.
  const isTrusted = (path: string | undefined): path is string =>
    path !== undefined && [0, Deno.uid()].includes(attempt(() => Deno.statSync(path).uid) ?? -1);
  if (!isTrusted(runner) || !runner.endsWith("/runner.sh") || !isTrusted(spool)) {
    throw new UserError(
      `${folder} is not a gflow directory of yours or root's. Check: gflowd status`,
    );
  }
  // Meant for the command, if they are sent to the whole process group.
  for (const signal of ["SIGUSR1", "SIGUSR2"] as const) Deno.addSignalListener(signal, () => {});
  const { code } = await new Deno.Command(findProgram("bash", "/bin:/usr/bin") ?? "bash", {
    args: ["-p", runner, `${spool}/${id}`],
    clearEnv: true,
  }).spawn().status;
  return code;
}
