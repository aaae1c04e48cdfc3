/** From the flags of `gjob update` or `gjob redo` to a change, as the API takes it: null clears. */

import { attempt, UserError } from "../../../daemon/contract/errors.ts";
import type { JobInput } from "../../../daemon/contract/job/input.ts";
import { parameterVariable } from "../../../daemon/contract/parameters.ts";
import { formatIds } from "../../../daemon/contract/text/id-list.ts";
import type { WireJob } from "../../../daemon/contract/wire.ts";
import type { Client } from "../../shared/client/client.ts";
import { resolveIds } from "../../shared/client/jobs.ts";
import { note, warn } from "../../shared/terminal/output.ts";
import { agentKeys, placeKeys, requireCodeToSend, sharesFiles } from "../../submit/cluster.ts";
import { findCondaPrefix } from "../../submit/conda.ts";
import { type JobFlags, keysOf } from "../../submit/flags.ts";
import { notificationKeys } from "../../submit/request.ts";
import { parseParam } from "../../submit/sweep.ts";
import type { ChangeFlags } from "./flags.ts";

export interface Change {
  /** The same for all jobs. */
  readonly common: JobInput;
  /** What follows from each job's own parameters, GPUs and directory, by its id. */
  readonly each: ReadonlyMap<number, JobInput>;
}

export const isEmpty = (keys: JobInput): boolean =>
  Object.values(keys).every((value) => value === undefined);

function clearedKeys(flags: ChangeFlags): JobInput {
  return {
    ...flags.clearDeps && { depends_on_ids: [] },
    ...flags.clearCondaEnv && { conda_env: null },
    ...flags.clearTimeLimit && { time_limit: null },
    ...flags.clearCpus && { cpus: null },
    ...flags.clearMemoryLimit && { memory_limit_mb: null },
    ...flags.clearGpuMemoryLimit && { gpu_memory_limit_mb: null },
    ...flags.clearGpuChoice && { gpu_type: null, requested_gpu_ids: null },
    ...flags.clearMaxConcurrent && { max_concurrent: null },
    ...flags.clearMaxRetries && { max_retries: null },
    ...flags.clearNotify && { notifications: null },
    ...flags.snapshot === false && { snapshot: null },
  };
}

async function condaKeys({ condaEnv }: ChangeFlags): Promise<JobInput> {
  if (condaEnv === undefined) return {};
  if (condaEnv === "") return { conda_env: null };
  return { conda_env: condaEnv, conda_prefix: await findCondaPrefix(condaEnv) };
}

async function dependencyKeys(client: Client, flags: ChangeFlags): Promise<JobInput> {
  const given = flags.dependsOn ?? flags.dependsOnAll ?? flags.dependsOnAny;
  return {
    ...given !== undefined && { depends_on_ids: await resolveIds(client, [given]) },
    ...flags.dependsOnAll && { dependency_mode: "All" },
    ...flags.dependsOnAny && { dependency_mode: "Any" },
    auto_cancel_on_dependency_failure: flags.autoCancelOnDepFailure,
  };
}

async function commonKeys(client: Client, flags: ChangeFlags): Promise<JobInput> {
  const { env = [], unset = [] } = flags;
  const asForGbatch = {
    ...flags,
    param: undefined,
    snapshot: undefined,
    cluster: undefined,
  } as JobFlags;
  const variables = [...env, ...unset];
  return {
    ...keysOf(asForGbatch),
    ...placeKeys(flags),
    ...await condaKeys(flags),
    ...await dependencyKeys(client, flags),
    ...await notificationKeys(client, asForGbatch),
    hold: undefined,
    command: flags.command,
    script: flags.script,
    variables: variables.length > 0 ? Object.fromEntries(variables) : undefined,
    run_dir: flags.chdir,
    keep_session: flags.keepSession,
    max_concurrent: flags.maxConcurrent,
    ...clearedKeys(flags),
  };
}

/** The text in which a parameter or a variable may be named. */
function commandText(job: WireJob, keys: JobInput): string {
  if (keys.script || keys.script_content) return keys.script_args?.join(" ") ?? "";
  return keys.argv?.join(" ") ?? keys.command ?? job.command ?? job.script_args.join(" ");
}

function usesParameter(text: string, name: string): boolean {
  return text.includes(`{${name}}`) || text.includes(parameterVariable(name));
}

/** A value that nothing reads would look like a fix, and change nothing. */
function requireUsed(job: WireJob, keys: JobInput, name: string): void {
  const isScript = !(keys.argv ?? keys.command) && (keys.script ?? job.script) !== null;
  if (Object.hasOwn(job.parameters, name) || usesParameter(commandText(job, keys), name)) return;
  const known = Object.keys(job.parameters);
  const has = known.length > 0 ? ` It has: ${known.join(", ")}.` : "";
  if (isScript) return warn(`Job ${job.id} had no parameter '${name}'.${has}`);
  throw new UserError(
    `Job ${job.id} has no parameter '${name}'.${has} To change an argument, use --edit or --command.`,
  );
}

/** gbatch would make a sweep of such a value. */
function warnOfLists({ param = [] }: ChangeFlags): void {
  for (const [name, value] of param) {
    const [, values] = attempt(() => parseParam(`${name}=${value}`)) ?? [name, []];
    if (values.length < 2) continue;
    warn(
      `${name} gets '${value}' as one value. For several, use gbatch --param, or one redo each.`,
    );
  }
}

/** A redo keeps the other parameters. An update keeps only those that the command still names. */
function parametersOf(job: WireJob, flags: ChangeFlags, keys: JobInput, kind: Kind): JobInput {
  if (!flags.param) return {};
  const given = Object.fromEntries(flags.param);
  if (kind === "redo") {
    for (const name of Object.keys(given)) requireUsed(job, keys, name);
    return { parameters: { ...job.parameters, ...given } };
  }
  const text = commandText(job, keys);
  const isKnown = (name: string): boolean =>
    Object.hasOwn(job.parameters, name) || usesParameter(text, name);
  for (const name of Object.keys(given).filter((name) => !isKnown(name))) {
    warn(`Job ${job.id} had no parameter '${name}', and its command has no {${name}}.`);
  }
  const kept = Object.entries(job.parameters).filter(([name]) => usesParameter(text, name));
  const parameters = { ...Object.fromEntries(kept), ...given };
  const dropped = Object.keys(job.parameters).filter((name) => !Object.hasOwn(parameters, name));
  if (dropped.length > 0) {
    warn(`Job ${job.id} loses ${dropped.join(", ")}. Give each parameter that it should keep.`);
  }
  return { parameters };
}

/** As for gbatch, asking for particular GPUs, or for a kind, is asking for GPUs. */
function impliedGpus(job: WireJob, { gpus, gpuIds, gpuType }: ChangeFlags): JobInput {
  if (gpus !== undefined) return {};
  if (gpuIds && (job.gpus === 0 || job.gpus > gpuIds.length)) return { gpus: gpuIds.length };
  return gpuType && job.gpus === 0 ? { gpus: 1 } : {};
}

/** A size takes the place of `auto`, and `auto` that of a size. */
function replacedGpuMemory(
  job: WireJob,
  { gpuMemory, clearGpuMemoryLimit }: ChangeFlags,
): JobInput {
  if (gpuMemory === "auto") return { gpu_memory_limit_mb: null, gpu_sharing_mode: "Exclusive" };
  const isReplaced = job.gpu_memory_auto && (gpuMemory !== undefined || clearGpuMemoryLimit);
  return isReplaced ? { gpu_memory_auto: false } : {};
}

function warnOfOwnVariables(jobs: readonly WireJob[], keys: JobInput): void {
  for (const name of Object.keys(keys.variables ?? {})) {
    const assignment = new RegExp(`(^|[\\s;&|(])${name}=`);
    const ids = jobs.filter((job) => assignment.test(commandText(job, keys))).map(({ id }) => id);
    if (ids.length === 0) continue;
    warn(`The command of job ${formatIds(ids)} sets ${name} itself, and that wins. Use --edit.`);
  }
}

/** The jobs were submitted to run with this machine's files and variables. */
async function checkMove(
  client: Client,
  jobs: readonly WireJob[],
  cluster: string,
  keys: JobInput,
): Promise<void> {
  if (await sharesFiles(client, cluster)) return;
  for (const directory of new Set(jobs.map((job) => keys.run_dir ?? job.run_dir))) {
    // Another user's directory, or one on another machine, cannot be judged from here.
    const real = attempt(() => Deno.realPathSync(`${directory}/.`));
    if (real) requireCodeToSend(cluster, real);
  }
  if (keys.fetch || jobs.every((job) => job.fetch)) return;
  note(
    `Note: on ${cluster} a job gets only the variables of --env, and needs --fetch for its results.`,
  );
}

export type Kind = "update" | "redo";

export async function changeOf(
  client: Client,
  jobs: readonly WireJob[],
  flags: ChangeFlags,
  kind: Kind,
): Promise<Change> {
  const common = await commonKeys(client, flags);
  if (flags.edit) {
    Object.assign(common, await (await import("./edit.ts")).edited(client, jobs, common));
  }
  warnOfOwnVariables(jobs, common);
  warnOfLists(flags);
  if (flags.cluster) await checkMove(client, jobs, flags.cluster, common);
  const freeze = flags.snapshot ? (await import("./freeze.ts")).freezer() : undefined;
  const each = new Map<number, JobInput>();
  for (const job of jobs) {
    const own = {
      ...parametersOf(job, flags, common, kind),
      ...impliedGpus(job, flags),
      ...replacedGpuMemory(job, flags),
      ...(flags.cluster ?? (kind === "redo" && (job.cluster ?? job.overflow))) ? agentKeys() : {},
      ...await freeze?.(job, common),
    };
    if (!isEmpty(own)) each.set(job.id, own);
  }
  return { common, each };
}
