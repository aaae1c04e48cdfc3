/** The inputs that submitting, updating and redoing share, and their form in the daemon's API. */

import { resolve } from "node:path";
import * as v from "valibot";
import { attempt, UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job-keys.ts";
import { findCondaPrefix } from "../submit/conda.ts";
import { maybe, whole } from "./tool.ts";

export const resourceFields = {
  gpus: maybe(whole(), "How many GPUs; a new job has none unless it asks"),
  priority: maybe(whole(0, 255), "Higher runs first; 10 is usual"),
  conda_env: maybe(v.string(), "The conda environment to run in"),
  time_limit_secs: maybe(whole(), "The job is stopped after running this long"),
  memory_limit_mb: maybe(whole(), "Host memory limit"),
  gpu_memory_limit_mb: maybe(whole(), "Memory needed on each GPU"),
};

export const jobFields = v.object({
  command: maybe(v.string(), "Shell text to run; not with script"),
  script: maybe(v.string(), "A script's path, from the job's folder; not with command"),
  ...resourceFields,
  parameters: maybe(v.record(v.string(), v.string()), "Values for each {name} in the command"),
  depends_on_ids: maybe(v.array(whole()), "Jobs that must finish first"),
  dependency_mode: maybe(v.picklist(["All", "Any"]), "Wait for all of them, or for one"),
  auto_cancel_on_dependency_failure: maybe(v.boolean(), "True unless set"),
  max_concurrent: maybe(whole(), "How many jobs of its sweep may run at once"),
  max_retries: maybe(whole(), "How often to run it again if it fails"),
  notify_email: maybe(v.array(v.string()), "Addresses to mail about the job"),
  notify_on: maybe(
    v.array(v.string()),
    "Events to mail about, such as job_failed; needs notify_email",
  ),
});

function scriptPath(folder: string, script: string): string {
  const path = resolve(folder, script);
  if (attempt(() => Deno.statSync(path).isFile)) return path;
  throw new UserError(`Script file not found: ${path}`);
}

/** Null means "not given" to a tool but "clear" to the daemon, so none is passed on. */
export async function apiKeys(
  fields: v.InferOutput<typeof jobFields>,
  folder: string,
): Promise<JobInput> {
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
