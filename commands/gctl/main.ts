/** gctl: changes how the scheduler works while it runs. */

import { UserError } from "../../daemon/contract/errors.ts";
import { formatMemory, plural } from "../../scheduler/model/units.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram, newProgram } from "../shared/parse/command.ts";
import { BRIEF, findJobs } from "../shared/client/jobs.ts";
import { print } from "../shared/terminal/output.ts";
import { parseSpan, wholeNumber } from "../shared/parse/values.ts";
import { addCluster } from "./cluster.ts";
import { addGpuCommands } from "./gpus.ts";
import { addNotify } from "./notify.ts";
import { addQuota } from "./quota.ts";
import { addReserve } from "./reserve.ts";

export function program(): AnyCommand {
  const gctl = newProgram("gctl", "Change how the scheduler works while it runs.");
  for (
    const add of [
      addGpuCommands,
      addSetLimit,
      addPause,
      addReserve,
      addQuota,
      addPrune,
      addNotify,
      addCluster,
    ]
  ) {
    add(gctl);
  }
  examples(gctl, ["gctl set-gpus 0,2", "gctl pause", "gctl reserve list --timeline"]);
  return finishProgram(gctl);
}

function addSetLimit(gctl: AnyCommand): void {
  const setLimit = gctl.command("set-limit").description(
    "set how many jobs of an array or sweep run at once",
  )
    .argument("<job-or-group>", "one of its jobs, or its group id")
    .argument("<count>", "the new limit", wholeNumber("the limit", 1))
    .action(async (target, max_concurrent) => {
      const client = await openClient(gctl);
      let group = target;
      if (!/^[\da-f-]{36}$/i.test(target)) {
        const jobs = await findJobs(client, [target], {}, BRIEF);
        if (Deno.exitCode !== 0) return;
        const [{ id, group_id }] = jobs;
        if (jobs.some((job) => job.group_id !== group_id)) {
          throw new UserError(`'${target}' names jobs of several groups. Give one job.`);
        }
        if (!group_id) {
          throw new UserError(`Job ${id} is not part of a group. Arrays and sweeps are.`);
        }
        print(`Found job ${id} in group '${group = group_id}'`);
      }
      const { updated_jobs } = await client.post<{ updated_jobs: number }>(
        `/groups/${group}/max-concurrency`,
        { max_concurrent },
      );
      print(
        `Updated max_concurrency to ${max_concurrent} for group '${group}' (${updated_jobs} jobs affected)`,
      );
    });
  examples(setLimit, ["gctl set-limit 42 4"]);
}

function addPause(gctl: AnyCommand): void {
  const pause = gctl.command("pause").description("start no more jobs, and let running ones finish")
    .action(async () => {
      const { running_jobs } = await (await openClient(gctl)).post<{ running_jobs: number }>(
        "/pause",
      );
      print(
        `Scheduler paused, with ${
          plural(running_jobs, "job")
        } still running. Go on with: gctl resume`,
      );
    });
  examples(pause, ["gctl pause"]);
  const resume = gctl.command("resume").description("start jobs again after a pause").action(
    async () => {
      await (await openClient(gctl)).post("/resume");
      print("Scheduler resumed.");
    },
  );
  examples(resume, ["gctl resume"]);
}

function parseAge(text: string): number {
  const seconds = text === "0" ? 0 : parseSpan(text);
  if (seconds === undefined) {
    throw new UserError(`Invalid age '${text}'. Give it a unit, such as 30d or 12h.`);
  }
  return seconds;
}

function addPrune(gctl: AnyCommand): void {
  const prune = gctl.command("prune").description("delete old jobs and their logs permanently")
    .requiredOption(
      "--older-than <age>",
      "those that ended longer ago than this, such as 90d",
      parseAge,
    )
    .option("--dry-run", "only count them")
    .action(async ({ olderThan, dryRun }) => {
      const body = { ended_before_ms: Math.max(0, Date.now() - olderThan * 1000), dry_run: dryRun };
      const { jobs, log_bytes } = await (await openClient(gctl)).post<
        { jobs: number; log_bytes: number }
      >("/prune", body);
      const logs = log_bytes < 2 ** 20
        ? `${Math.ceil(log_bytes / 1024)}K`
        : formatMemory(log_bytes / 2 ** 20);
      print(`${dryRun ? "Would remove" : "Removed"} ${plural(jobs, "job")} and ${logs} of logs.`);
    });
  examples(prune, ["gctl prune --older-than 90d --dry-run"]);

  const snapshots = gctl.command("prune-snapshots")
    .description("remove this work tree's snapshots that no waiting or running job needs")
    .requiredOption("--older-than <age>", "those last submitted longer ago than this", parseAge)
    .action(async ({ olderThan }) => {
      const { pruneSnapshots } = await import("./snapshots.ts");
      const count = await pruneSnapshots(await openClient(gctl), Date.now() - olderThan * 1000);
      print(`Removed ${plural(count, "snapshot")}.`);
    });
  examples(snapshots, ["gctl prune-snapshots --older-than 30d"]);
}
