/** What `gjob update` and `gjob redo` both change, as the API takes it: null clears a value. */

import type { JobInput } from "../../daemon/contract/job/input.ts";
import { Alias, type AnyCommand } from "../shared/parse/command.ts";
import { findCondaPrefix } from "../submit/conda.ts";
import { flagsTakenBy, type JobFlags, keysOf } from "../submit/flags.ts";

/** Adds each of gbatch's flags that can change a job, unless the command has its own form of it. */
export function addChangeFlags(command: AnyCommand): void {
  const own = new Set(command.options.map(({ long }) => long));
  for (const option of flagsTakenBy("change")) {
    const { long } = option instanceof Alias ? option.target : option;
    if (!own.has(long)) command.addOption(option);
  }
}

/** A time or a size is cleared by 0, and the conda environment by the empty string. */
export async function changeKeys(flags: JobFlags): Promise<JobInput> {
  const { condaEnv } = flags;
  if (condaEnv === undefined) return keysOf(flags);
  const conda_prefix = condaEnv ? await findCondaPrefix(condaEnv) : undefined;
  return { ...keysOf(flags), conda_env: condaEnv || null, conda_prefix };
}
