/** Which of the submitter's variables go with a job to its cluster. */

import type { JobSpec } from "../../scheduler/model/spec.ts";
import { type Environment, parseEnvironment } from "../contract/environment.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import { sbatchValue } from "../contract/text/sbatch-lines.ts";
import type { Blobs } from "../store/blobs.ts";

/** For a look at single variables, where a blob that is missing is no obstacle. */
export function submittedEnvironment({ environment }: JobSpec, blobs: Blobs): Environment {
  const bytes = environment ? unless(ABSENT, () => blobs.get(environment)) : undefined;
  return bytes ? parseEnvironment(bytes) : new Map();
}

/** Only those that the cluster's `env` or the script's `#SBATCH --export` names. */
export function namedVariables(
  all: Environment,
  names: readonly string[],
  script: string,
): Environment {
  const exported = sbatchValue(script, "export")?.split(",").map((item) => item.split("=")[0]);
  const wanted = new Set([...names, ...exported ?? []]);
  return new Map([...all].filter(([name]) => wanted.has(name)));
}
