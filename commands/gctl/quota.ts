/** gctl quota */

import { UsageError } from "../../daemon/contract/errors.ts";
import type { WireQuota } from "../../daemon/contract/wire.ts";
import { openClient, withQuery } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { print, write } from "../shared/terminal/output.ts";
import { formatTable } from "../shared/terminal/table.ts";
import { wholeNumber } from "../shared/parse/values.ts";

interface SubjectFlags {
  readonly user?: string;
  readonly project?: string;
  readonly defaultUser?: boolean;
  readonly defaultProject?: boolean;
}

function addSubjectFlags(command: AnyCommand): void {
  command.option("--user <user>", "of this user")
    .option("--project <code>", "of this project")
    .option("--default-user", "of each user who has none of their own")
    .option("--default-project", "of each project that has none of its own");
}

function subjectOf(command: AnyCommand): { scope: string; name?: string } {
  const { user, project, defaultUser, defaultProject } = command.opts() as SubjectFlags;
  const given = Object.entries({
    user,
    project,
    default_user: defaultUser,
    default_project: defaultProject,
  })
    .filter(([, value]) => value !== undefined);
  if (given.length !== 1) {
    throw new UsageError("Give one of --user, --project, --default-user and --default-project");
  }
  const [[scope, name]] = given;
  return { scope, name: typeof name === "string" ? name : undefined };
}

const quoted = (name: string | undefined): string => name === undefined ? "" : ` '${name}'`;

export function addQuota(gctl: AnyCommand): void {
  const quota = gctl.command("quota").description(
    "limit what a user or a project may run and queue",
  );
  examples(quota, ["gctl quota list", "gctl quota set --default-user --max-running-gpus 4"]);

  const list = quota.command("list").description("show each quota, as used/limit").action(
    async () => {
      const { quotas } = await (await openClient(gctl)).get<{ quotas: WireQuota[] }>("/quotas");
      write(
        await formatTable(
          ["SCOPE", "NAME", "JOBS", "GPUS", "QUEUED"],
          quotas.map((each) => [
            each.scope,
            each.name || "*",
            ...(["running_jobs", "running_gpus", "queued_jobs"] as const)
              .map((key) =>
                `${each.name ? `${each[key]}/` : ""}${each.limits[`max_${key}`] ?? "-"}`
              ),
          ]),
        ),
      );
    },
  );
  examples(list, ["gctl quota list"]);

  const set = quota.command("set").description(
    "set limits; they win over the config file, and survive a restart",
  )
    .option(
      "--max-running-jobs <count>",
      "jobs that run at once",
      wholeNumber("--max-running-jobs", 0),
    )
    .option(
      "--max-running-gpus <count>",
      "GPUs in use at once",
      wholeNumber("--max-running-gpus", 0),
    )
    .option(
      "--max-queued-jobs <count>",
      "jobs that wait or are on hold",
      wholeNumber("--max-queued-jobs", 0),
    );
  addSubjectFlags(set);
  set.action(async (flags) => {
    const subject = subjectOf(set);
    const limits = {
      max_running_jobs: flags.maxRunningJobs,
      max_running_gpus: flags.maxRunningGpus,
      max_queued_jobs: flags.maxQueuedJobs,
    };
    const given = Object.entries(limits).filter(([, most]) => most !== undefined);
    if (given.length === 0) {
      throw new UsageError("Give --max-running-jobs, --max-running-gpus or --max-queued-jobs");
    }
    await (await openClient(gctl)).request("PUT", "/quotas", { ...subject, limits });
    print([
      `Updated ${subject.scope} quota${quoted(subject.name)}`,
      ...given.map(([key, most]) => `  ${key.padEnd(16)} = ${most}`),
    ]);
  });
  examples(set, ["gctl quota set --user alice --max-running-gpus 2"]);

  const remove = quota.command("remove").description("take back what quota set has set");
  addSubjectFlags(remove);
  remove.action(async () => {
    const subject = subjectOf(remove);
    await (await openClient(gctl)).request("DELETE", withQuery("/quotas", subject));
    print(`Removed ${subject.scope} quota override${quoted(subject.name)}`);
  });
  examples(remove, ["gctl quota remove --user alice"]);
}
