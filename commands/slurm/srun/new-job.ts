/** srun outside a job: a job on this terminal, whose command is srun again. */

import { lastPart } from "../../../daemon/contract/paths.ts";
import { checkProgram } from "../../submit/program-check.ts";
import { jobOf } from "../../submit/request.ts";
import { runAttached } from "../../submit/attach.ts";
import { openClient } from "../../shared/client/client.ts";
import type { AnyCommand } from "../../shared/parse/command.ts";
import { type Script, slurmJob } from "../batch-job.ts";
import type { SlurmOptions } from "../options.ts";
import { resourcesOf } from "../resources.ts";
import { FOR_STEP, patienceOf } from "./options.ts";
import { refuseMpi } from "./step-request.ts";

const NO_SCRIPT: Script = { kind: "stdin", bytes: new Uint8Array(), args: [], text: "" };

export async function runInNewJob(
  command: AnyCommand,
  options: SlurmOptions,
  words: readonly string[],
): Promise<void> {
  const given = Object.entries(options);
  const ofJob = given.filter(([name]) => !FOR_STEP.includes(name));
  const ofStep = given.filter(([name]) => FOR_STEP.includes(name))
    .map(([name, value]) => `--${name}=${value}`);
  const { flags, keys } = slurmJob(NO_SCRIPT, {
    "job-name": lastPart(words[0]),
    ...Object.fromEntries(ofJob),
  });
  // Before the wait, and not after it.
  const patienceMs = patienceOf(options);
  refuseMpi(options, resourcesOf(options).tasks);
  if (!("chdir" in options)) {
    checkProgram({ kind: "argv", words }, {
      dependency: "dependency" in options,
      varies: () => false,
    });
  }

  const client = await openClient(command);
  const job = {
    ...await jobOf(client, flags, { kind: "argv", words: ["srun", ...ofStep, ...words] }),
    ...await keys(client),
  };
  const slurm = { ...job.slurm!, output: undefined };
  await runAttached(client, "srun", { ...job, slurm }, patienceMs);
}
