/** gbatch: submits jobs. */

import { fillWord, showCommand } from "../../daemon/contract/parameters.ts";
import { scriptOfShell } from "../../daemon/contract/text/shell-text.ts";
import type { Submitted } from "../../daemon/contract/wire.ts";
import type { ScriptStamp } from "../../scheduler/model/spec.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram, newProgram } from "../shared/parse/command.ts";
import { print, warn } from "../shared/terminal/output.ts";
import type { SlurmJob } from "../slurm/batch-job.ts";
import { agentKeys, isOnlyForCluster, requireCodeToSend, sharesFiles } from "../submit/cluster.ts";
import {
  addJobFlags,
  DEPENDENCY_FLAGS,
  givenFlags,
  gpuCount,
  type JobFlags,
  overlay,
} from "../submit/flags.ts";
import { warnOfNoGpu } from "../submit/no-gpu.ts";
import { type Payload, readPayload } from "../submit/payload.ts";
import { checkProgram } from "../submit/program-check.ts";
import { type Batch, batchOf, condaOf, jobOf, workingFolder } from "../submit/request.ts";
import type { Setting } from "../submit/sure-failures.ts";
import type { Member } from "../submit/sweep.ts";
import { findWorkTree, headCommit, leaveSnapshotView } from "../submit/work-tree.ts";
import { receipt } from "./receipt.ts";

export function program(): AnyCommand {
  const gbatch = addJobFlags(
    newProgram(
      "gbatch",
      "Submit a command or a script as a job. It runs in this directory, with this environment.",
    ),
  );
  gbatch
    .usage("[options] <command or script> [arguments...]")
    .argument(
      "[command...]",
      "a command, one word of shell text, a script, or - for a script on stdin",
    )
    .passThroughOptions()
    .action((words) => run(gbatch, words, givenFlags(gbatch)));
  examples(gbatch, [
    "gbatch --gpus 1 --time 2h python train.py",
    "gbatch --name eval --depends-on @ eval.sh",
    "gbatch 'python prepare.py && python train.py'",
    "gbatch -g 1 --array 1-10%2 python run.py --fold '$GFLOW_ARRAY_TASK_ID'",
    "gbatch -g 1 --param lr=0.1,0.01 --param seed=1:3 python train.py --lr {lr} --seed {seed}",
  ]);

  const create = gbatch.command("new").description("write a job script to start from")
    .argument("<name>", "the script is NAME.sh")
    .action(async (name) => (await import("./template.ts")).writeTemplate(name));
  examples(create, ["gbatch new experiment"]);
  return finishProgram(gbatch);
}

async function withDirectives(payload: Payload, commandLine: JobFlags): Promise<JobFlags> {
  if (!("args" in payload) || !/gflow/i.test(payload.text)) return commandLine;
  const { parseDirectives } = await import("../submit/directives.ts");
  return overlay(
    parseDirectives(payload.text, payload.path ?? "standard input"),
    commandLine,
  );
}

async function checkEnding(payload: Payload): Promise<void> {
  const texts = payload.kind === "argv" ? payload.words : [payload.text];
  if (!texts.some((text) => text.includes("&"))) return;
  (await import("../submit/background.ts")).warnOfBackgroundEnd(payload);
}

async function checkStart(payload: Payload, setting: Setting): Promise<void> {
  const texts = payload.kind === "argv" ? payload.words : [payload.text];
  if (!texts.some((text) => /python|torchrun|accelerate|deepspeed/.test(text))) return;
  const { sureFailures } = await import("../submit/sure-failures.ts");
  for (const warning of sureFailures(payload, setting)) warn(warning);
}

async function checkHydra(payload: Payload, { members }: Batch): Promise<void> {
  if (members.length < 2) return;
  const { hydraWarning } = await import("../submit/hydra.ts");
  const names = Object.keys(members[0].parameters ?? {});
  const warning = await hydraWarning(payload, workingFolder(), names);
  if (warning) warn(warning);
}

async function scriptStampOf(payload: Payload): Promise<ScriptStamp | undefined> {
  let path: string | undefined;
  if (payload.kind === "script") path = payload.path;
  if (payload.kind === "argv") path = scriptOfShell(payload.words);
  if (path === undefined) return undefined;
  return await (await import("../submit/script-stamp.ts")).stampScript(path);
}

async function slurmJobOf(payload: Payload, flags: JobFlags): Promise<SlurmJob | undefined> {
  if (!("args" in payload) || !payload.text.includes("#SBATCH")) return undefined;
  if (isOnlyForCluster(flags)) {
    return (await import("./cluster-script.ts")).forCluster(payload, flags);
  }
  return (await import("../slurm/batch-job.ts")).fromDirectives(payload, flags);
}

async function run(command: AnyCommand, words: string[], commandLine: JobFlags): Promise<void> {
  workingFolder();
  leaveSnapshotView();
  const read = readPayload(words);
  const own = await withDirectives(read, commandLine);
  const slurm = await slurmJobOf(read, own);
  const [given, flags] = [slurm?.payload ?? read, slurm?.flags ?? own];
  const batch = await batchOf(flags, given);
  const conda = await condaOf(flags, given);
  const sample = batch?.members[0];
  const dependency = DEPENDENCY_FLAGS.some((name) => name in flags);
  const varies = (word: string): boolean =>
    fillWord(word, sample?.parameters, sample?.task_id, 0) !== word;
  const payload = checkProgram(given, {
    dependency,
    cluster: isOnlyForCluster(flags),
    condaPrefix: conda.conda_prefix ?? undefined,
    varies,
  });
  const late = "words" in payload && payload.words.some((word) => /^--gpus(=|$)/.test(word));
  if (late && gpuCount(flags) === 0) {
    warn("This job gets no GPU: --gpus after the command is the command's. Put it first.");
  }
  warnOfNoGpu(flags);
  await checkEnding(payload);
  if (!isOnlyForCluster(flags)) {
    // A Slurm script may name another directory to run in.
    const filesMayDiffer = dependency || slurm !== undefined;
    await checkStart(payload, { gpus: gpuCount(flags), filesMayDiffer, varies });
  }
  if (batch) await checkHydra(payload, batch);
  const freeze = flags.snapshot
    ? await (await import("../submit/snapshot.ts")).planSnapshot(
      payload.kind === "argv" ? payload.words[0] : undefined,
      conda.conda_prefix ?? undefined,
    )
    : undefined;
  if (flags.dryRun) return print(preview(payload, gpuCount(flags), batch));

  const client = await openClient(command);
  const tree = findWorkTree();
  if (flags.cluster && !await sharesFiles(client, flags.cluster)) {
    requireCodeToSend(flags.cluster, Deno.cwd());
  }
  const job = {
    ...await jobOf(client, flags, payload),
    ...await slurm?.keys(client),
    ...conda,
    ...flags.cluster !== undefined && agentKeys(),
    script_stamp: await scriptStampOf(payload),
    git_commit: tree && headCommit(tree),
    snapshot: await freeze?.(),
  };
  const group_id = batch && crypto.randomUUID();
  const submitted = batch
    ? await client.post<Submitted[]>("/jobs/sweep", {
      job: { ...job, group_id, max_concurrent: batch.maxConcurrent },
      members: await slurm?.members(client, batch.members) ?? batch.members,
    })
    : [await client.post<Submitted>("/jobs", job)];

  print(flags.parsable ? submitted.map(({ id }) => `${id}`) : receipt(submitted, batch, group_id));
  if (!flags.wait) return;
  const { exitAsJobs } = await import("../shared/client/waiting.ts");
  await exitAsJobs(client, submitted.map(({ id }) => id));
}

function preview(payload: Payload, gpus: number, batch: Batch | undefined): string[] {
  const members: readonly Member[] = batch?.members ?? [{}];
  const kind = members[0].task_id === undefined ? "batch" : "array";
  return [
    batch ? `Would submit ${members.length} ${kind} job(s):` : "Would submit 1 batch job:",
    ...members.map(({ parameters, task_id }, n) => {
      const command = showCommand(payload, parameters, task_id);
      return `  [${n + 1}] ${command} (GPUs: ${gpus}${
        task_id === undefined ? "" : `, task_id: ${task_id}`
      })`;
    }),
  ];
}
