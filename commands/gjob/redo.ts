/** gjob redo */

import type { Redone, WireJob } from "../../daemon/contract/wire.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { openClient } from "../shared/client/client.ts";
import { fetchJobs, findJobs, resolveIds } from "../shared/client/jobs.ts";
import { addAliases, type AnyCommand, examples, Option } from "../shared/parse/command.ts";
import { parseMemory, parseTimeLimit, wholeNumber } from "../shared/parse/values.ts";
import { factLines } from "../shared/terminal/facts.ts";
import { note, print, warn } from "../shared/terminal/output.ts";
import { addChangeFlags, changeKeys } from "./changes.ts";
import { payloadFacts, resourceFacts } from "./show.ts";

/** An attempt that was retried is left out: its last retry stands for it. So is a grun. */
const hasFailed = ({ state, retried_as, attached }: WireJob): boolean =>
  (state === "Failed" || state === "Timeout") && retried_as === null && !attached;

export function addRedo(gjob: AnyCommand): void {
  const redo = gjob.command("redo").description(
    "submit ended jobs again, in their own folder and environment",
  )
    .argument("<jobs...>", "job ids or ranges")
    .option("--failed", "only those of them that failed or timed out")
    .option("--cascade", "also the jobs that were cancelled because these failed")
    .option("-g, --gpus <count>", "how many GPUs", wholeNumber("--gpus", 0))
    .option("-p, --priority <0-255>", "higher runs first", wholeNumber("--priority", 0, 255))
    .option("-t, --time <time>", "time limit", parseTimeLimit)
    .option("-m, --memory <size>", "host memory limit", parseMemory)
    .option("--gpu-memory <size>", "memory needed on each GPU", parseMemory)
    .option("-e, --conda-env <env>", "conda environment")
    .option("-d, --depends-on <job>", "wait for this job instead")
    .addOption(new Option("--clear-deps", "wait for no job").conflicts("dependsOn"))
    .action(async (refs, flags) => {
      const client = await openClient(gjob);
      const named = await findJobs(client, refs);
      if (Deno.exitCode !== 0) return;
      const ids = (flags.failed ? named.filter(hasFailed) : named).map(({ id }) => id);
      if (ids.length === 0) return note("None of these jobs failed, so none was submitted.");
      const change = {
        ...await changeKeys(flags),
        depends_on_ids: flags.clearDeps
          ? []
          : flags.dependsOn && await resolveIds(client, [flags.dependsOn]),
      };
      const redone = await client.post<Redone[]>("/jobs/redo", {
        ids,
        change,
        cascade: flags.cascade,
      });
      report(new Set(ids), await fetchJobs(client, redone.map(({ id }) => id)));
    });
  addAliases(redo, { "--gpu-memory": ["--max-gpu-mem"] });
  addChangeFlags(redo);
  examples(redo, ["gjob redo 42 --time 8h", "gjob redo 42 --cascade", "gjob redo 10-19 --failed"]);
}

function report(chosen: ReadonlySet<number>, copies: readonly WireJob[]): void {
  const cascaded = copies.filter((job) => !chosen.has(job.redone_from!));
  print(
    copies.filter((job) => chosen.has(job.redone_from!)).flatMap((job, n) => [
      ...n > 0 ? [""] : [],
      `Resubmitting job ${job.redone_from} with parameters:`,
      ...factLines({
        ...payloadFacts(job),
        ...resourceFacts({ ...job, gpu_ids: null }),
        Priority: job.priority,
        TimeLimit: job.time_limit && formatDuration(job.time_limit.secs),
        DependsOn: job.depends_on_ids.join(",") || null,
      }),
      "",
      `Submitted batch job ${job.id} (${job.run_name})`,
    ]),
  );
  if (cascaded.length > 0) {
    print(["", "Also resubmitted, since they depend on it:"]);
    print(cascaded.map((job) => `  Job ${job.redone_from} → Job ${job.id} (${job.run_name})`));
  }
  const doomed = copies.find((job) => job.state === "Cancelled");
  if (doomed) warn(`Job ${doomed.id} was cancelled at once. ${doomed.explanation}`);
}
