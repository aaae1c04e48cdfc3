/** sbatch: Slurm's command for submitting a script, with Slurm's options and answers. */

import { attempt, UsageError, UserError } from "../../../daemon/contract/errors.ts";
import { findProgram } from "../../../daemon/contract/search-path.ts";
import { VERSION } from "../../../daemon/contract/version.ts";
import type { Submitted } from "../../../daemon/contract/wire.ts";
import { readPayload } from "../../submit/payload.ts";
import { batchOf, jobOf, workingFolder } from "../../submit/request.ts";
import { findWorkTree, headCommit, leaveSnapshotView } from "../../submit/work-tree.ts";
import { openClient } from "../../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram, newParser } from "../../shared/parse/command.ts";
import { note, print } from "../../shared/terminal/output.ts";
import { optionsIn, type Script, slurmJob } from "../batch-job.ts";
import { overlayOptions, parseOptions } from "../options.ts";
import { SLURM_VERSION } from "../program.ts";
import { variableOptions } from "./variables.ts";

const OPTIONS_HELP = `
Slurm's options, which win over SBATCH_* variables and the script's #SBATCH lines:
  -G, --gpus [TYPE:]N       GPUs; also --gres gpu:[TYPE:]N, --gpus-per-node, --gpus-per-task
  --mem SIZE                host memory limit; also --mem-per-cpu, --mem-per-gpu
  -t, --time TIME           time limit: MM, HH:MM:SS, D-HH or D-HH:MM:SS
  -n, --ntasks N            tasks that srun starts; also --ntasks-per-node, --ntasks-per-gpu
  -c, --cpus-per-task N     CPUs for each task; also --cpus-per-gpu
  --exclusive               take all CPUs, and all GPUs if the job asks for any
  -J, --job-name NAME       default: the script's name
  -o, --output PATTERN      file for the output; default slurm-%j.out
  -e, --error PATTERN       file for standard error; default: the same
  --open-mode MODE          append or truncate
  -a, --array TASKS         such as 0-9, 1,4,7 or 0-18:2%5
  -d, --dependency LIST     afterok:ID, afterany:ID, afternotok:ID, after:ID, aftercorr:ID, singleton
  -b, --begin WHEN          do not start before: now+1hour, 22:00 or a date
  -H, --hold                submit on hold, until scontrol release
  --signal [B:]SIG[@SECS]   warn the job before its time limit
  --requeue                 run again if the machine reboots
  --no-requeue              do not run again, even for scontrol requeue
  --mail-type TYPES         BEGIN, END, FAIL, TIME_LIMIT, ALL or ARRAY_TASKS; needs --mail-user
  -D, --chdir DIRECTORY     run there
  --export LIST             ALL, NONE, or variables such as ALL,SEED=1
  --wrap TEXT               run this shell text in place of a script
  --parsable                print only the job id
  -W, --wait                wait for the end, and exit with the job's exit code
  --test-only               check the job, and submit nothing
  -V, --version             print the version
  -h, --help                print this help
Options for a cluster, such as --partition, --account and --qos, are ignored with a notice.`;

export function program(): AnyCommand {
  // Slurm's own rules read the options: names may be cut short, and the script ends them.
  const sbatch = newParser("sbatch")
    .description("Submit a Slurm script as a job on this machine.")
    .usage("[options] [script] [arguments...]")
    .argument("[script...]", "a script and its arguments; default: standard input")
    .helpOption(false).allowUnknownOption().passThroughOptions()
    .addHelpText("after", OPTIONS_HELP);
  sbatch.action((words) => run(sbatch, words));
  examples(sbatch, [
    "sbatch train.sh",
    "sbatch --gres gpu:2 --time 4:00:00 --array 0-9%2 train.sh",
    "sbatch --dependency afterok:12 --wrap 'python eval.py'",
  ]);
  finishProgram(sbatch).commands[0].helpOption("-h, --help", "print this help");
  return sbatch;
}

function readScript(words: readonly string[], wrap: string | undefined): Script {
  if (wrap !== undefined) {
    if (words.length > 0) {
      throw new UsageError("--wrap takes the place of a script. Give only one.");
    }
    const text = `#!/bin/sh\n${wrap}\n`;
    return { kind: "stdin", bytes: new TextEncoder().encode(text), args: [], text };
  }
  const args = words.slice(1);
  const first = words[0] === "/dev/stdin" ? "-" : words.at(0);
  if (first === undefined && Deno.stdin.isTerminal()) {
    throw new UsageError("Give a script, or a command as in: sbatch --wrap 'python train.py'");
  }
  const exists = first === undefined || first === "-" || attempt(() => Deno.statSync(first));
  const path = exists ? first : findProgram(first);
  if (!exists && !path) throw new UserError(`Script file not found: ${first}`);
  const payload = readPayload(path === undefined ? [] : [path, ...args]);
  if ("args" in payload && payload.text.trim() === "") throw new UserError(`${first} is empty`);
  if ("args" in payload) return payload;
  throw new UserError(`${first} is not a script. For a command, use: sbatch --wrap 'COMMAND'`);
}

async function run(command: AnyCommand, words: string[]): Promise<void> {
  const { options: given, rest } = parseOptions(words);
  if ("help" in given || "usage" in given) command.help();
  // Tools read the first two words to learn which options they may use.
  if ("version" in given) return print(`slurm ${SLURM_VERSION} (gflow ${VERSION})`);
  if (given.config) command.setOptionValue("config", given.config);
  workingFolder();
  leaveSnapshotView();
  const script = readScript(rest, given.wrap);
  const options = [optionsIn(script) ?? {}, variableOptions(), given].reduce(overlayOptions);
  const { payload, flags, keys, members } = slurmJob(script, options);
  const batch = await batchOf(flags, payload);

  const client = await openClient(command);
  const tree = findWorkTree();
  const job = {
    ...await jobOf(client, flags, payload),
    ...await keys(client),
    git_commit: tree && headCommit(tree),
  };
  const query = flags.dryRun ? "?dry_run=true&brief=true" : "";
  const submitted = batch
    ? await client.post<Submitted[]>(`/jobs/sweep${query}`, {
      job: { ...job, group_id: crypto.randomUUID(), max_concurrent: batch.maxConcurrent },
      members: await members(client, batch.members),
    })
    : [await client.post<Submitted>(`/jobs${query}`, job)];
  if (flags.dryRun) return note("The job would be accepted. Nothing was submitted.");
  if (flags.parsable) print(`${submitted[0].id}`);
  else if (!("quiet" in options)) print(`Submitted batch job ${submitted[0].id}`);
  if (!flags.wait) return;

  const { reportFailures, waitForJobs } = await import("../../shared/client/waiting.ts");
  const ended = await waitForJobs(client, { ids: submitted.map(({ id }) => id) });
  // As in Slurm, an array exits with the highest code of its tasks.
  Deno.exitCode = reportFailures(ended!).reduce(
    (most, job) => Math.max(most, job.exit_code || 1),
    0,
  );
}
