/** gjob update */

import { attempt, UsageError, UserError } from "../../daemon/contract/errors.ts";
import { absolute } from "../../daemon/contract/paths.ts";
import { ApiError, openClient } from "../shared/client/client.ts";
import { findJobs, resolveIds } from "../shared/client/jobs.ts";
import { addAliases, type AnyCommand, examples, Option } from "../shared/parse/command.ts";
import { collect, parseMemory, parseTimeLimit, wholeNumber } from "../shared/parse/values.ts";
import { print, printError } from "../shared/terminal/output.ts";
import { DEPENDENCY_FLAGS } from "../submit/flags.ts";
import { addChangeFlags, changeKeys } from "./changes.ts";

function parseAssignment(text: string): [string, string] {
  const equals = text.indexOf("=");
  if (equals < 1) throw new UserError(`Invalid parameter '${text}'. Use name=value.`);
  return [text.slice(0, equals).trim(), text.slice(equals + 1)];
}

function scriptPath(path: string): string {
  if (!attempt(() => Deno.statSync(path).isFile)) {
    throw new UserError(`Script file not found: ${path}`);
  }
  return absolute(path);
}

function shellText(text: string): string {
  if (text.trim() === "") throw new UsageError("The command is empty. Is a variable not set?");
  return text;
}

const clears = <Usage extends string>(
  usage: Usage,
  what: string,
  ...flags: string[]
): Option<Usage> => new Option(usage, `remove ${what}`).conflicts(flags);

export function addUpdate(gjob: AnyCommand): void {
  const update = gjob.command("update").alias("u")
    .description("change waiting jobs, or give running ones more time")
    .argument("<jobs...>", "job ids or ranges")
    .addOption(
      new Option("-c, --command <text>", "run this shell text instead").argParser(shellText)
        .conflicts("script"),
    )
    .option("-s, --script <path>", "run this script instead", scriptPath)
    .option("-g, --gpus <count>", "how many GPUs", wholeNumber("--gpus", 0))
    .option("-e, --conda-env <env>", "conda environment")
    .option("-p, --priority <0-255>", "higher runs first", wholeNumber("--priority", 0, 255))
    .option("-t, --time-limit <time>", "time limit, counted from the job's start", parseTimeLimit)
    .option("-m, --memory-limit <size>", "host memory limit", parseMemory)
    .option("--gpu-memory <size>", "memory needed on each GPU", parseMemory)
    .addOption(
      new Option("-d, --depends-on <jobs>", "wait for these jobs instead").conflicts([
        "dependsOnAll",
        "dependsOnAny",
      ]),
    )
    .addOption(
      new Option("--depends-on-all <jobs>", "wait for all of these instead").conflicts(
        "dependsOnAny",
      ),
    )
    .option("--depends-on-any <jobs>", "wait for one of these instead")
    .option("--auto-cancel-on-dep-failure", "cancel the job if a dependency fails")
    .option("--no-auto-cancel-on-dep-failure", "stay queued if a dependency fails")
    .option(
      "--max-concurrent <count>",
      "how many of its group may run at once",
      wholeNumber("--max-concurrent", 1),
    )
    .option(
      "--max-retries <count>",
      "run again this often if it fails",
      wholeNumber("--max-retries", 0),
    )
    .option("--param <name=value>", "replace all parameters; repeatable", collect)
    .addOption(clears("--clear-deps", "the dependencies", ...DEPENDENCY_FLAGS))
    .addOption(clears("--clear-conda-env", "the conda environment", "condaEnv"))
    .addOption(clears("--clear-time-limit", "the time limit", "timeLimit"))
    .addOption(clears("--clear-memory-limit", "the memory limit", "memoryLimit"))
    .addOption(clears("--clear-gpu-memory-limit", "the GPU memory request", "gpuMemory"))
    .addOption(clears("--clear-max-concurrent", "the group's limit", "maxConcurrent"))
    .addOption(clears("--clear-max-retries", "the retries", "maxRetries"))
    .action(async (refs, flags) => {
      const client = await openClient(gjob);
      const dependencies = flags.dependsOn ?? flags.dependsOnAll ?? flags.dependsOnAny;
      const change = {
        ...await changeKeys({
          ...flags,
          time: flags.clearTimeLimit ? 0 : flags.timeLimit,
          memory: flags.clearMemoryLimit ? 0 : flags.memoryLimit,
          gpuMemory: flags.clearGpuMemoryLimit ? 0 : flags.gpuMemory,
          condaEnv: flags.clearCondaEnv ? "" : flags.condaEnv,
        }),
        command: flags.command,
        script: flags.script,
        parameters: flags.param && Object.fromEntries(flags.param.map(parseAssignment)),
        depends_on_ids: flags.clearDeps
          ? []
          : dependencies === undefined
          ? undefined
          : await resolveIds(client, [dependencies]),
        dependency_mode: flags.dependsOnAny ? "Any" : flags.dependsOnAll ? "All" : undefined,
        auto_cancel_on_dependency_failure: flags.autoCancelOnDepFailure,
        max_concurrent: flags.clearMaxConcurrent ? null : flags.maxConcurrent,
        max_retries: flags.clearMaxRetries ? null : flags.maxRetries,
      };
      if (Object.values(change).every((value) => value === undefined)) {
        throw new UserError("No updates specified. Say what to change, such as --priority 50.");
      }
      for (const { id } of await findJobs(client, refs)) {
        try {
          const { updated_fields } = await client.request<{ updated_fields: string[] }>(
            "PATCH",
            `/jobs/${id}`,
            change,
          );
          print([
            `Job ${id} updated successfully.`,
            `  UpdatedFields=${updated_fields.join(", ")}`,
          ]);
        } catch (error) {
          if (!(error instanceof ApiError)) throw error;
          printError(error);
        }
      }
    });
  addAliases(update, {
    "--gpu-memory": ["--max-gpu-mem"],
    "--time-limit": ["--time"],
    "--memory-limit": ["--memory"],
  });
  addChangeFlags(update);
  examples(update, [
    "gjob update 42 --priority 50 --time-limit 4h",
    "gjob update 42 --time 36h   # also while it runs",
    "gjob update 10-19 --clear-time-limit",
  ]);
}
