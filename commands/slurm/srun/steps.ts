/** The steps of a job, each a line `PID START GPUS PARENT CPUS` in a file of the job's. */

import { ABSENT, unless, UserError } from "../../../daemon/contract/errors.ts";
import { sleep } from "../../shared/client/client.ts";
import { note } from "../../shared/terminal/output.ts";
import { processFacts } from "../../shared/process.ts";
import type { StepRequest } from "./step-request.ts";

const RETRY_MS = 200;

export interface Step {
  readonly id: number;
  readonly gpus: readonly string[];
}

/** What the running steps beside this one have. A step's own steps share out what it has. */
function takenBy(lines: readonly string[], parent: string): { gpus: string[]; cpus: number } {
  const taken = { gpus: [] as string[], cpus: 0 };
  for (const line of lines) {
    const [pid, start, gpus, itsParent = "", cpus = "0"] = line.split(" ");
    const takesAny = gpus !== "" || cpus !== "0";
    if (!takesAny || itsParent !== parent) continue;
    if (processFacts(Number(pid))?.start !== Number(start)) continue;
    taken.gpus.push(...gpus.split(","));
    taken.cpus += Number(cpus);
  }
  return taken;
}

/** Or else what it has to wait for. */
function tryToEnter(path: string, request: StepRequest): Step | "GPUs" | "CPUs" {
  const { overlaps, parent } = request;
  using file = Deno.openSync(path, { append: true });
  file.lockSync(true);
  const lines = Deno.readTextFileSync(path).split("\n").slice(0, -1);
  const taken = takenBy(overlaps ? [] : lines, parent);
  const gpus = request.jobGpus.filter((gpu) => !taken.gpus.includes(gpu)).slice(0, request.gpus);
  if (gpus.length < request.gpus) return "GPUs";
  if (request.cpus > 0 && taken.cpus + request.cpus > request.jobCpus) return "CPUs";
  const has = overlaps ? ["", parent, 0] : [gpus.join(), parent, request.cpus];
  const line = [Deno.pid, processFacts(Deno.pid)!.start, ...has].join(" ");
  file.writeSync(new TextEncoder().encode(`${line}\n`));
  return { id: lines.length, gpus };
}

/** Numbers this step, and waits until no other step has what it needs. */
export async function enterStep(
  path: string | undefined,
  request: StepRequest,
  { patienceMs = Infinity, quiet = false }: { patienceMs?: number; quiet?: boolean },
): Promise<Step> {
  const deadline = performance.now() + patienceMs;
  for (let tries = 0;; tries++) {
    const outcome = path && unless([...ABSENT, "EROFS", "EACCES"], () => tryToEnter(path, request));
    // A job that was not submitted in Slurm's terms has no such file, and a container may not see it.
    if (!outcome) return { id: 0, gpus: request.jobGpus.slice(0, request.gpus) };
    if (typeof outcome !== "string") return outcome;
    const reason = `${outcome} that other steps have. --overlap shares them.`;
    if (performance.now() >= deadline) throw new UserError(`This step needs ${reason}`);
    if (tries === 0 && !quiet) note(`srun: waiting for ${reason}`);
    await sleep(RETRY_MS);
  }
}
