/** `--snapshot` for a job that exists: freezes the code in that job's directory. */

import { causeOf, UserError } from "../../../daemon/contract/errors.ts";
import type { JobInput } from "../../../daemon/contract/job/input.ts";
import type { WireJob } from "../../../daemon/contract/wire.ts";
import { findCondaPrefix } from "../../submit/conda.ts";
import { planSnapshot } from "../../submit/snapshot.ts";
import { findWorkTree, headCommit } from "../../submit/work-tree.ts";

async function freeze(directory: string, program?: string, conda?: string): Promise<JobInput> {
  try {
    Deno.chdir(directory.startsWith("/") ? directory : `${Deno.env.get("HOME")}/${directory}`);
  } catch (error) {
    throw new UserError(`Cannot freeze the code in ${directory}: ${causeOf(error)}. Use --chdir.`);
  }
  Deno.env.set("PWD", directory);
  const condaPrefix = conda ? await findCondaPrefix(conda).catch(() => undefined) : undefined;
  const store = await planSnapshot(program, condaPrefix);
  return { snapshot: await store(), git_commit: headCommit(findWorkTree()!) ?? null };
}

/** The jobs of a sweep share one snapshot, and it is made once. */
export function freezer(): (job: WireJob, change: JobInput) => Promise<JobInput> {
  const made = new Map<string, JobInput>();
  return async (job, change) => {
    const directory = change.run_dir ?? job.run_dir;
    const program = change.argv?.[0] ?? (change.command ?? job.command)?.split(" ")[0];
    const conda = (change.conda_env === undefined ? job.conda_env : change.conda_env) ?? undefined;
    const key = JSON.stringify([directory, program, conda]);
    if (!made.has(key)) made.set(key, await freeze(directory, program, conda));
    return made.get(key)!;
  };
}
