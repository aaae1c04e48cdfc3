/** srun --jobid: a step in a job that this process is not yet a part of. */

import { type Environment, parseEnvironment } from "../../../daemon/contract/environment.ts";
import { UserError } from "../../../daemon/contract/errors.ts";
import { callerEnvironment } from "../../../daemon/contract/self.ts";
import type { Joined } from "../../../daemon/contract/wire.ts";
import type { Client } from "../../shared/client/client.ts";
import { processFacts } from "../../shared/process.ts";
import { findLatest } from "../job-ids.ts";
import { slurmIdOf } from "../jobs.ts";

const OF_JOB = /^(SLURM|GFLOW_(?!DAEMON_)|CUDA_(VISIBLE_DEVICES|DEVICE_ORDER)$|MASTER_PORT$)/;
/** They are defaults for the steps of the job's own script. */
const OF_SCRIPT = /^SLURM_(NTASKS|NPROCS|NTASKS_PER_\w+|GPUS_PER_TASK|GPU_BIND|GRES)$/;

const RLIMIT_LOCKS = 10;

/** By this the daemon knows a job's processes. It sees for itself whether that has worked. */
function wearMarker(marker: number): void {
  const libc = Deno.dlopen("libc.so.6", {
    setrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  });
  libc.symbols.setrlimit(RLIMIT_LOCKS, new BigUint64Array([BigInt(marker), 2n ** 64n - 1n]));
}

/** daemon/execute/spool.ts describes the file. */
function variablesIn(launchFile: string): Environment {
  // Whatever answers on a port must not get to choose this user's variables.
  if (Deno.statSync(launchFile).uid !== Deno.uid()) {
    throw new UserError(`${launchFile} is not a file of yours. Check: gflowd status`);
  }
  const bytes = Deno.readFileSync(launchFile);
  const variables: Environment = new Map();
  for (let at = 0, end; (end = bytes.indexOf(0, at)) >= 0; at = end + 1) {
    const field = parseEnvironment(bytes.subarray(at, end)).get("variable");
    const [, name, value] = /^(.*?)=(.*)$/s.exec(field ?? "") ?? [];
    if (name) variables.set(name, value);
  }
  return variables;
}

/** Returns the caller's environment, with the variables that say which job this is. */
export async function joinJob(client: Client, text: string): Promise<Environment> {
  const [jobs] = await findLatest(client, [text]);
  // An array's id is also its first task's own.
  const job = jobs.find((each) => `${slurmIdOf(each)}` === text) ?? jobs[0];
  const process = { pid: Deno.pid, start: processFacts(Deno.pid)!.start };
  const ask = (): Promise<Joined> => client.post(`/jobs/${job.id}/join`, process);
  wearMarker((await ask()).marker);
  const { launch_file } = await ask();
  if (!launch_file) {
    throw new UserError("srun --jobid needs 'ulimit -H -x' to be unlimited. Use another login.");
  }
  const ofJob = variablesIn(launch_file);
  if (!ofJob.has("GFLOW_JOB_ID")) {
    throw new UserError(`An older gflow started job ${text}, so srun cannot run in it.`);
  }
  const environment = new Map([
    ...[...callerEnvironment()].filter(([name]) => !OF_JOB.test(name)),
    ...[...ofJob].filter(([name]) => OF_JOB.test(name) && !OF_SCRIPT.test(name)),
  ]);
  const temporary = ofJob.get("SLURM_TMPDIR");
  if (temporary && !environment.get("TMPDIR")) environment.set("TMPDIR", temporary);
  return environment;
}
