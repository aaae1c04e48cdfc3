/** The flags that `gjob update` and `gjob redo` share. */

import { attempt, UsageError, UserError } from "../../../daemon/contract/errors.ts";
import { absolute } from "../../../daemon/contract/paths.ts";
import { addAliases, Alias, type AnyCommand, Option } from "../../shared/parse/command.ts";
import { parseMemory, parseTimeLimit, wholeNumber } from "../../shared/parse/values.ts";
import { addVariable, checkVariable, type Pairs } from "../../shared/parse/variables.ts";
import { DEPENDENCY_FLAGS, flagsTakenBy, type JobFlags } from "../../submit/flags.ts";

function addParameter(text: string, earlier: Pairs<string> = []): Pairs<string> {
  const equals = text.indexOf("=");
  if (equals < 1) throw new UserError(`Invalid parameter '${text}'. Use name=value.`);
  return [...earlier, [text.slice(0, equals).trim(), text.slice(equals + 1)]];
}

function addUnset(name: string, earlier: Pairs<null> = []): Pairs<null> {
  return [...earlier, [checkVariable(name), null]];
}

function scriptPath(path: string): string {
  if (attempt(() => Deno.statSync(path).isFile)) return absolute(path);
  throw new UserError(`Script file not found: ${path}`);
}

function directoryPath(path: string): string {
  if (attempt(() => Deno.statSync(path).isDirectory)) return Deno.realPathSync(path);
  throw new UserError(`Directory not found: ${path}`);
}

function shellText(text: string): string {
  if (text.trim() === "") throw new UsageError("The command is empty. Is a variable not set?");
  return text;
}

function excluding<Usage extends string>(
  usage: Usage,
  about: string,
  ...flags: string[]
): Option<Usage> {
  return new Option(usage, about).conflicts(flags);
}

type Cleared =
  | "Deps"
  | "CondaEnv"
  | "TimeLimit"
  | "Cpus"
  | "MemoryLimit"
  | "GpuMemoryLimit"
  | "GpuChoice"
  | "MaxConcurrent"
  | "MaxRetries"
  | "Notify";

/** gbatch's flags that can be turned off here. */
type Switch = "shared" | "preemptible" | "keepSession" | "snapshot";

export interface ChangeFlags
  extends
    Omit<JobFlags, Switch | "param" | "cluster">,
    Partial<Record<Switch | `clear${Cleared}`, boolean>> {
  readonly command?: string;
  readonly script?: string;
  readonly edit?: boolean;
  readonly param?: Pairs<string>;
  /** False brings the job back to this machine. */
  readonly cluster?: string | false;
  readonly unset?: Pairs<null>;
  readonly chdir?: string;
  readonly autoCancelOnDepFailure?: boolean;
}

export function addChangeFlags(command: AnyCommand): void {
  command
    .optionsGroup("What it runs:")
    .addOption(
      excluding("-c, --command <text>", "run this shell text instead", "script").argParser(
        shellText,
      ),
    )
    .option("-s, --script <path>", "run this script instead", scriptPath)
    .option("--edit", "change the command, or a stored script, in $EDITOR")
    .option("--param <name=value>", "give a parameter this value; repeatable", addParameter)
    .option(
      "--env <name=value>",
      "set a variable; a name alone takes your shell's value; repeatable",
      addVariable,
    )
    .option("--unset <name>", "remove a variable; repeatable", addUnset)
    .option("--chdir <directory>", "run in this directory", directoryPath)
    .option("-e, --conda-env <env>", "conda environment")
    .option("--snapshot", "freeze the work tree's code as it is now, and run that")
    .option("--no-snapshot", "run the live code, in place of the job's snapshot")
    .optionsGroup("As for gbatch:")
    .option("-g, --gpus <count>", "how many GPUs", wholeNumber("--gpus", 0))
    .option("-p, --priority <0-255>", "higher runs first", wholeNumber("--priority", 0, 255))
    .option("-m, --memory <size>", "host memory limit", parseMemory)
    .option("-t, --time <time>", "time limit, counted from the job's start", parseTimeLimit)
    .addOption(
      excluding(
        "-d, --depends-on <jobs>",
        "wait for these jobs instead",
        "dependsOnAll",
        "dependsOnAny",
      ),
    )
    .addOption(
      excluding("--depends-on-all <jobs>", "wait for all of these instead", "dependsOnAny"),
    )
    .option("--depends-on-any <jobs>", "wait for one of these instead")
    .option("--auto-cancel-on-dep-failure", "cancel the job if a dependency fails")
    .option("--no-auto-cancel-on-dep-failure", "stay queued if a dependency fails");

  const own = new Set(command.options.map(({ long }) => long));
  for (const option of flagsTakenBy("change")) {
    const { long } = option instanceof Alias ? option.target : option;
    if (!own.has(long)) command.addOption(option.helpGroup("As for gbatch:"));
  }
  addAliases(command, { "--time": ["--time-limit"], "--memory": ["--memory-limit"] });

  command
    .optionsGroup("To remove a setting:")
    .addOption(excluding("--clear-deps", "the dependencies", ...DEPENDENCY_FLAGS))
    .addOption(excluding("--clear-conda-env", "the conda environment", "condaEnv"))
    .addOption(excluding("--clear-time-limit", "the time limit", "time"))
    .addOption(excluding("--clear-cpus", "the CPU request", "cpus"))
    .addOption(excluding("--clear-memory-limit", "the memory limit", "memory"))
    .addOption(excluding("--clear-gpu-memory-limit", "the GPU memory request", "gpuMemory"))
    .addOption(excluding("--clear-gpu-choice", "--gpu-type and --gpu-ids", "gpuType", "gpuIds"))
    .addOption(excluding("--clear-max-concurrent", "the group's limit", "maxConcurrent"))
    .addOption(excluding("--clear-max-retries", "the retries", "maxRetries"))
    .addOption(excluding("--clear-notify", "the mail about it", "notifyEmail"))
    .option("--no-cluster", "--cluster and --overflow-after, so that it runs here")
    .option("--no-shared", "--shared")
    .option("--no-preemptible", "--preemptible")
    .option("--no-keep-session", "--keep-session")
    .optionsGroup("Options:");
}
