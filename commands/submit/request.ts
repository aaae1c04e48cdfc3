/** From flags and a payload to what is sent to the daemon. */

import { encodeEnvironment } from "../../daemon/contract/environment.ts";
import { attempt, UsageError, UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { formatLimit, MAX_WORD_BYTES } from "../../daemon/contract/limits.ts";
import { jobMailProblem } from "../../daemon/contract/notices.ts";
import { parameterVariable } from "../../daemon/contract/parameters.ts";
import { callerEnvironment, lostWorkingFolder } from "../../daemon/contract/self.ts";
import { ownSoftLimits } from "../../daemon/contract/soft-limits.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import type { Client } from "../shared/client/client.ts";
import { resolveIds } from "../shared/client/jobs.ts";
import { note, warn } from "../shared/terminal/output.ts";
import { isOnlyForCluster, placeKeys } from "./cluster.ts";
import { gpuCount, type JobFlags, keysOf } from "./flags.ts";
import type { Payload } from "./payload.ts";
import type { Member } from "./sweep.ts";

export interface Batch {
  readonly members: readonly Member[];
  readonly maxConcurrent?: number;
}

/** Undefined for a single job. */
export async function batchOf(flags: JobFlags, payload: Payload): Promise<Batch | undefined> {
  const { array, param = [], paramFile, nameTemplate, maxConcurrent } = flags;
  const isSweep = param.length > 0 || paramFile !== undefined;
  if (nameTemplate !== undefined && !isSweep) {
    warn("--name-template needs --param or --param-file, and is ignored");
  }
  if (array === undefined && !isSweep) {
    if (maxConcurrent !== undefined) {
      warn("--max-concurrent needs an array or a sweep, and is ignored");
    }
    return undefined;
  }
  if (array !== undefined && isSweep) {
    throw new UserError(
      "--array cannot go with --param or --param-file. Add an axis instead, such as --param task=1:10.",
    );
  }
  const { bracketWarnings, checkPlaceholders, combine, nameFor, parseArray } = await import(
    "./sweep.ts"
  );
  if (array !== undefined) {
    const { tasks, maxConcurrent: limit } = parseArray(array);
    return {
      members: tasks.map((task_id) => ({ task_id })),
      maxConcurrent: maxConcurrent ?? limit,
    };
  }

  const template = nameTemplate ?? flags.name;
  const words = "words" in payload
    ? payload.words
    : "args" in payload
    ? payload.args
    : payload.text;
  const filled = [template, words].flat().join("\n");
  const uses = "args" in payload ? `${filled}\n${payload.text}` : filled;
  const variables = new Set(uses.match(/GFLOW_PARAM_\w+/g));
  const rows = paramFile === undefined
    ? [{}]
    : (await import("./param-file.ts")).readParamFile(paramFile, {
      encoding: flags.paramEncoding,
      isUsed: (name) => uses.includes(`{${name}}`) || variables.has(parameterVariable(name)),
      notify: (message) => note(`Note: ${message}`),
    });
  const members = combine(rows, param).map((parameters) => ({
    parameters,
    run_name: template?.includes("{") ? nameFor(template, parameters) : template,
  }));
  bracketWarnings(param).forEach(warn);
  for (const name of checkPlaceholders(filled, Object.keys(members[0].parameters))) {
    warn(`{${name}} is not a parameter, and is left as it is`);
  }
  return { members, maxConcurrent };
}

type CondaKeys = Pick<JobInput, "conda_env" | "conda_prefix" | "conda_inherited">;

/** A command, but not a script, defaults to the active environment. */
export async function condaOf(flags: JobFlags, payload: Payload): Promise<CondaKeys> {
  const { condaEnv } = flags;
  const find = async (name: string): Promise<string> =>
    (await import("./conda.ts")).findCondaPrefix(name);
  if (condaEnv && isOnlyForCluster(flags)) {
    // It may exist only there.
    return { conda_env: condaEnv, conda_prefix: await find(condaEnv).catch(() => undefined) };
  }
  if (condaEnv) return { conda_env: condaEnv, conda_prefix: await find(condaEnv) };
  const active = Deno.env.get("CONDA_DEFAULT_ENV");
  if (!active || condaEnv === "" || "args" in payload) return {};
  // Activating it a second time would put it ahead of a venv that was activated on top.
  const prefix = Deno.env.get("CONDA_PREFIX");
  const isActive = prefix && Deno.env.get("PATH")?.split(":").includes(`${prefix}/bin`);
  const found = isActive ? undefined : await find(active).catch(() => undefined);
  return { conda_env: active, conda_prefix: found, conda_inherited: found === undefined };
}

function payloadKeys(payload: Payload): JobInput {
  switch (payload.kind) {
    case "argv":
      return { argv: [...payload.words] };
    case "shell":
      return { command: payload.text };
    case "script":
      return { script: payload.path, script_args: [...payload.args] };
    case "stdin":
      return { script_content: payload.bytes.toBase64(), script_args: [...payload.args] };
  }
}

/** As the shell spells it, through any symbolic links, if that is still the same folder. */
export function workingFolder(): string {
  const real = lostWorkingFolder() ? undefined : attempt(() => Deno.cwd());
  if (real === undefined || !attempt(() => Deno.statSync(real))) {
    throw new UserError(
      "The current directory has been deleted, or its name is not UTF-8. Change to another.",
    );
  }
  const logical = Deno.env.get("PWD") ?? "";
  return logical.startsWith("/") && attempt(() => Deno.realPathSync(logical)) === real
    ? logical
    : real;
}

function capturedEnvironment(): string {
  const environment = callerEnvironment();
  for (const [name, value] of environment) {
    if (name.length + value.length <= MAX_WORD_BYTES) continue;
    throw new UserError(`The variable ${name} is over ${formatLimit(MAX_WORD_BYTES)}. Unset it.`);
  }
  return encodeEnvironment(environment).toBase64();
}

async function dependencyKeys(client: Client, flags: JobFlags): Promise<JobInput> {
  const given = flags.dependsOn ?? flags.dependsOnAll ?? flags.dependsOnAny;
  return {
    depends_on_ids: given === undefined ? undefined : await resolveIds(client, [given]),
    dependency_mode: given === undefined ? undefined : flags.dependsOnAny ? "Any" : "All",
    auto_cancel_on_dependency_failure: flags.autoCancel ?? true,
  };
}

export async function notificationKeys(
  client: Client,
  { notifyEmail = [], notifyOn = [], notifyEach }: JobFlags,
): Promise<JobInput> {
  const [emails, events] = [notifyEmail, notifyOn].map((
    lists,
  ) => [...new Set(lists.flatMap(commaList))]);
  if (emails.length === 0 && events.length > 0) {
    throw new UsageError("--notify-on needs --notify-email");
  }
  if (emails.length === 0 && notifyEach) throw new UsageError("--notify-each needs --notify-email");
  if (emails.length === 0) return {};
  const problem = jobMailProblem({ emails, events });
  if (problem) throw new UsageError(problem);
  if (!(await client.get<{ mail: boolean }>("/notifications")).mail) {
    warn("No mail will be sent: gflowd has no enabled [[notifications.emails]] in its config");
  }
  return { notifications: { emails, events, each: notifyEach } };
}

export async function jobOf(client: Client, flags: JobFlags, payload: Payload): Promise<JobInput> {
  return {
    ...payloadKeys(payload),
    ...keysOf(flags),
    ...placeKeys(flags),
    ...await notificationKeys(client, flags),
    ...await dependencyKeys(client, flags),
    run_dir: workingFolder(),
    environment: capturedEnvironment(),
    umask: Deno.umask(),
    soft_limits: ownSoftLimits(),
    gpus: gpuCount(flags),
    keep_session: flags.keepSession && !flags.autoClose,
  };
}
