/** From a script and Slurm's options to gbatch's flags, and to the keys that those cannot say. */

import { encodeEnvironment } from "../../daemon/contract/environment.ts";
import { attempt, UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { isAddress } from "../../daemon/contract/notices.ts";
import { absolute, lastPart } from "../../daemon/contract/paths.ts";
import { callerEnvironment } from "../../daemon/contract/self.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import type { Client } from "../shared/client/client.ts";
import { oneOf, parseTimeLimit } from "../shared/parse/values.ts";
import { note } from "../shared/terminal/output.ts";
import { DEPENDENCY_FLAGS, type JobFlags, overlay } from "../submit/flags.ts";
import type { Payload } from "../submit/payload.ts";
import { workingFolder } from "../submit/request.ts";
import { type Member, parseArray } from "../submit/sweep.ts";
import { commonAfter, parseDependency, resolveDependency } from "./dependency.ts";
import { fitToMachine } from "./machine-keys.ts";
import {
  exportedEnvironment,
  mailEvents,
  parseSignal,
  parseSlurmBegin,
  propagatedLimits,
  UNSENT_MAIL,
} from "./option-values.ts";
import { MEANINGLESS, scriptOptions, type SlurmOptions, UNSUPPORTED } from "./options.ts";
import { type Resources, resourcesOf } from "./resources.ts";

export type Script = Extract<Payload, { args: unknown }>;

export interface SlurmJob {
  /** A copy of the script, so that later edits do not reach the job. */
  readonly payload: Script;
  readonly flags: JobFlags;
  /** To put over the keys that the flags give. Prints the notice of what is ignored. */
  keys(client: Client): Promise<JobInput>;
  /** Its array's tasks, each with dependencies of its own if `aftercorr` asks for that. */
  members(client: Client, members: readonly Member[]): Promise<readonly Member[]>;
}

export function optionsIn(script: Script): SlurmOptions | undefined {
  return scriptOptions(script.text, script.path ?? "standard input");
}

/** Undefined if the script has no `#SBATCH` line before its first command. */
export function fromDirectives(script: Script, own: JobFlags): SlurmJob | undefined {
  const options = optionsIn(script);
  return options && slurmJob(script, options, own);
}

/** `own` are gbatch's flags, which win. */
export function slurmJob(script: Script, options: SlurmOptions, own: JobFlags = {}): SlurmJob {
  for (const [name, advice] of Object.entries(UNSUPPORTED)) {
    if (name in options) throw new UserError(`gflow does not support --${name}. ${advice}`);
  }
  const resources = resourcesOf(options);
  const ignored = [
    ...MEANINGLESS.filter(({ name }) => name in options).map(({ name }) => `--${name}`),
    // It would only keep other users' jobs away.
    ...options.exclusive ? [`--exclusive=${options.exclusive}`] : [],
    ...resources.otherGres.map((gres) => `--gres=${gres}`),
  ];
  const asked = flagsOf(options, resources, ignored);
  if (own.gpuIds) delete asked.gpus;
  const flags = overlay(asked, own);
  flags.name ||= script.path ? lastPart(script.path) : "wrap" in options ? "wrap" : "sbatch";
  const name = flags.name;
  const dependency = options.dependency && !DEPENDENCY_FLAGS.some((flag) => flag in own)
    ? parseDependency(options.dependency)
    : undefined;
  const fixed = placeKeys(options, flags);
  const slurm = {
    ...slurmKeys(options, resources, flags),
    name,
    script: script.path,
    after: dependency && commonAfter(dependency),
  };

  async function keys(client: Client): Promise<JobInput> {
    const fit = await fitToMachine(client, options, resources, own);
    const waiting = dependency && (await resolveDependency(client, dependency, name))();
    const unused = [...ignored.filter((each) => !fit.used.includes(each)), ...fit.ignored];
    if (!("quiet" in options)) {
      if (unused.length > 0) note(`Note: Ignored on this machine: ${unused.join(", ")}`);
      if (fit.notice) note(`Note: ${fit.notice}`);
    }
    const variables = { ...slurm.variables, ...fit.variables };
    const cpus = fit.keys.cpus ?? slurm.cpus;
    return { ...fixed, ...waiting, ...fit.keys, slurm: { ...slurm, cpus, variables } };
  }

  async function members(client: Client, all: readonly Member[]): Promise<readonly Member[]> {
    if (!dependency?.clauses.some(({ kind }) => kind === "aftercorr")) return all;
    const keysOf = await resolveDependency(client, dependency, name);
    return all.map((member) => ({ ...member, ...keysOf(member.task_id) }));
  }

  const { path, args, text } = script;
  const bytes = script.kind === "script" ? Deno.readFileSync(script.path) : script.bytes;
  return { payload: { kind: "stdin", path, bytes, args, text }, flags, keys, members };
}

function flagsOf(options: SlurmOptions, resources: Resources, ignored: string[]): JobFlags {
  const events = mailEvents(options["mail-type"] ?? "");
  const addresses = commaList(options["mail-user"] ?? "").filter(isAddress);
  const mails = events.length > 0 && addresses.length > 0;
  if (events.length > 0 && !mails) ignored.push("--mail-type (no address in --mail-user)");
  for (const type of commaList(options["mail-type"] ?? "")) {
    if (UNSENT_MAIL.test(type)) ignored.push(`--mail-type=${type}`);
  }
  const array = options.array?.replace(/^\s*\[(.*)\](%\d+)?\s*$/, "$1$2");
  if (array !== undefined) parseArray(array);
  return {
    gpus: resources.gpus || undefined,
    cpus: resources.asksForCpus ? resources.cpus : undefined,
    memory: resources.memoryMb,
    time: options.time === undefined ? undefined : parseTimeLimit(options.time),
    begin: options.begin === undefined ? undefined : parseSlurmBegin(options.begin),
    name: options["job-name"],
    array,
    hold: "hold" in options || undefined,
    wait: "wait" in options || undefined,
    parsable: "parsable" in options || undefined,
    dryRun: "test-only" in options || undefined,
    autoCancel:
      oneOf("--kill-on-invalid-dep", ["yes", "no"])(options["kill-on-invalid-dep"] ?? "yes") ===
        "yes",
    notifyEmail: mails ? addresses : undefined,
    notifyOn: mails ? events : undefined,
    notifyEach: mails && /\bARRAY_TASKS\b/i.test(options["mail-type"] ?? "") || undefined,
  };
}

/** Where the job runs, and with which variables and limits. */
function placeKeys(
  { chdir, export: exported, propagate }: SlurmOptions,
  flags: JobFlags,
): JobInput {
  const keys: JobInput = {};
  if (chdir !== undefined) {
    if (flags.snapshot) {
      throw new UserError("--snapshot cannot go with --chdir. Submit from there.");
    }
    keys.run_dir = absolute(chdir);
    if (!attempt(() => Deno.statSync(absolute(chdir)).isDirectory)) {
      throw new UserError(`There is no directory ${keys.run_dir} for --chdir. Create it first.`);
    }
  }
  if (exported !== undefined) {
    const environment = exportedEnvironment(exported, callerEnvironment());
    keys.environment = environment && encodeEnvironment(environment).toBase64();
  }
  if (propagate !== undefined) keys.soft_limits = propagatedLimits(propagate);
  return keys;
}

function arrayVariables(array: string): Record<string, string> {
  const tasks = parseArray(array).tasks.toSorted((a, b) => a - b);
  const gaps = new Set(tasks.slice(1).map((task, at) => task - tasks[at]));
  return {
    SLURM_ARRAY_TASK_COUNT: `${tasks.length}`,
    SLURM_ARRAY_TASK_MIN: `${tasks[0]}`,
    SLURM_ARRAY_TASK_MAX: `${tasks.at(-1)}`,
    SLURM_ARRAY_TASK_STEP: `${gaps.size === 1 ? [...gaps][0] : 1}`,
  };
}

function slurmKeys(
  options: SlurmOptions,
  { cpus, tasks, variables }: Resources,
  { array }: JobFlags,
): Omit<NonNullable<JobInput["slurm"]>, "name"> {
  const mode = oneOf("--open-mode", ["append", "truncate"])(options["open-mode"] ?? "truncate");
  return {
    partition: options.partition,
    account: options.account,
    comment: options.comment,
    cpus,
    tasks,
    output: options.output || (array === undefined ? "slurm-%j.out" : "slurm-%A_%a.out"),
    error: options.error,
    append: mode === "append",
    requeue: "requeue" in options && !("no-requeue" in options),
    no_requeue: "no-requeue" in options || undefined,
    signal: options.signal === undefined ? undefined : parseSignal(options.signal),
    variables: {
      ...variables,
      ...(array !== undefined && arrayVariables(array)),
      ...(options.qos && { SLURM_JOB_QOS: options.qos }),
      SLURM_SUBMIT_DIR: workingFolder(),
    },
  };
}
