/** The inputs that submitting, updating and redoing share, and their form in the daemon's API. */

import { resolve } from "node:path";
import * as v from "valibot";
import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { changeKeysOf, type JobInput, type OptionKeys } from "../../daemon/contract/job/input.ts";
import type { JobOption, Values } from "../../daemon/contract/job/option.ts";
import { INPUT_KEYS, ROWS } from "../../daemon/contract/job/options.ts";
import { maybe } from "../../daemon/contract/wire/values.ts";
import { findCondaPrefix } from "../submit/conda.ts";
import { whole } from "./tool.ts";

/** Where a tool spells an option in another way than the API. */
const OWN_FIELDS = {
  script: maybe(v.string(), "A script's path, from the job's directory; not with command"),
  parameters: maybe(v.record(v.string(), v.string()), "Values for each {name} in the command"),
  time_limit_secs: maybe(whole(), "The job is stopped after running this long"),
  auto_cancel_on_dependency_failure: maybe(v.boolean(), "True unless set"),
  notify_email: maybe(v.array(v.string()), "Addresses to mail about the job"),
  notify_on: maybe(
    v.array(v.string()),
    "Events to mail about, such as job_failed; needs notify_email",
  ),
};

export type JobFields = OptionKeys & Values<typeof OWN_FIELDS>;

type Fields = typeof OWN_FIELDS & Pick<typeof INPUT_KEYS, "command" | "max_concurrent">;

function fieldsWhere(isWanted: (row: JobOption<unknown>, key: string) => boolean): Fields {
  const fromTable = ROWS.flatMap(([, row]) =>
    row.tools.filter((key) => isWanted(row, key)).map((key) => [key, row.input[key]])
  );
  return { ...Object.fromEntries(fromTable), ...OWN_FIELDS };
}

export const submitFields: Fields = fieldsWhere(() => true);
export const changeFields: Fields = fieldsWhere((row, key) => changeKeysOf(row).includes(key));

function scriptPath(folder: string, script: string): string {
  const path = resolve(folder, script);
  if (attempt(() => Deno.statSync(path).isFile)) return path;
  throw new UserError(`Script file not found: ${path}`);
}

/** Null means "not given" to a tool but "clear" to the daemon, so none is passed on. */
export async function apiKeys(fields: JobFields, folder: string): Promise<JobInput> {
  const { time_limit_secs: secs, notify_email: emails, notify_on: events, script, ...same } =
    fields;
  if (script && same.command) throw new UserError("Give command or script, not both.");
  if ((script ?? same.command)?.trim() === "") {
    throw new UserError("The command or script is empty.");
  }
  if (events?.length && !emails?.length) throw new UserError("notify_on needs notify_email.");
  const keys = {
    ...same,
    script: script && scriptPath(folder, script),
    conda_prefix: same.conda_env ? await findCondaPrefix(same.conda_env) : null,
    time_limit: typeof secs === "number" ? { secs, nanos: 0 } : null,
    notifications: emails && { emails, events: events ?? [] },
  };
  return Object.fromEntries(
    Object.entries(keys).filter(([, value]) => value !== null && value !== undefined),
  );
}
