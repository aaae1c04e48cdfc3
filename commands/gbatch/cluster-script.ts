/**
 * A script with `#SBATCH` lines that goes straight to a cluster, which reads them itself. So that it
 * means the same as here, its text is copied now, and its dependencies and `--export` are gflow's.
 */

import {
  namesJobs,
  sbatchLinesWithout,
  sbatchValue,
} from "../../daemon/contract/text/sbatch-lines.ts";
import { type Script, type SlurmJob, slurmJob } from "../slurm/batch-job.ts";
import type { JobFlags } from "../submit/flags.ts";

/** Undefined if the script has no `#SBATCH` line before its first command. */
export function forCluster(script: Script, own: JobFlags): SlurmJob | undefined {
  if (sbatchLinesWithout(script.text, []).length === 0) return undefined;
  const dependency = sbatchValue(script.text, "dependency");
  const given = Object.entries({
    dependency: namesJobs(dependency) ? dependency : undefined,
    "kill-on-invalid-dep": sbatchValue(script.text, "kill-on-invalid-dep"),
    export: sbatchValue(script.text, "export"),
  }).flatMap(([name, value]) => value === undefined ? [] : [[name, value]]);
  const job = slurmJob(script, Object.fromEntries(given), own);
  return {
    ...job,
    flags: { autoCancel: job.flags.autoCancel, ...own },
    async keys(client) {
      const keys = await job.keys(client);
      return { ...keys, slurm: { ...keys.slurm!, passed_on: true } };
    },
  };
}
