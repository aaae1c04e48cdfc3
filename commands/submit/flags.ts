/** gbatch's flags. Help, completions, `# GFLOW` directives and the template all come from here. */

import type { Command } from "@commander-js/extra-typings";
import { UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { MAX_DURATION_SECS } from "../../daemon/contract/limits.ts";
import { parseGpuIndices } from "../../daemon/contract/text/id-list.ts";
import { toWireDuration, toWireTime } from "../../daemon/contract/wire.ts";
import { addAliases, newParser, Option } from "../shared/parse/command.ts";
import { parseBegin } from "../shared/parse/moments.ts";
import { graceFlag, stopSignalFlag } from "../shared/parse/stop-flags.ts";
import {
  collect,
  parseClock,
  parseMemory,
  parseSpan,
  parseTimeLimit,
  wholeNumber,
} from "../shared/parse/values.ts";
import { addVariable } from "../shared/parse/variables.ts";

/** Slurm's `gpu:2` is taken too. */
const parseGpus = (text: string): number =>
  wholeNumber("--gpus", 0)(text.replace(/^gpu:(?=\d+$)/, ""));

const parseGpuMemory = (text: string): number | "auto" =>
  text.trim().toLowerCase() === "auto" ? "auto" : parseMemory(text);

function parseWait(text: string): number {
  const seconds = parseClock(text.trim()) ?? parseSpan(text);
  if (seconds !== undefined && seconds <= MAX_DURATION_SECS) return seconds;
  throw new UserError(`Invalid time '${text}' for --overflow-after. Use forms such as 90m or 2h.`);
}

export const DEPENDENCY_FLAGS = ["dependsOn", "dependsOnAll", "dependsOnAny"] as const;

function dependency<Usage extends string>(usage: Usage, description: string): Option<Usage> {
  const option = new Option(usage, description);
  return option.conflicts(DEPENDENCY_FLAGS.filter((name) => name !== option.attributeName()));
}

/** No flag has a default here, so that one which was given can be told from one which was not. */
// The return type is commander's record of these very flags, which cannot be written shorter.
export function addJobFlags(command: Command) {
  const withFlags = command
    .optionsGroup("Resources:")
    .option("-g, --gpus <count>", "how many GPUs; default 0", parseGpus)
    .option("--gpu-type <name>", "only GPUs whose model name contains this, such as A100")
    .option(
      "--gpu-ids <indices>",
      "these GPUs, such as 2,3; with --gpus, that many of them",
      parseGpuIndices,
    )
    .option(
      "--gpu-memory <size>",
      "memory needed on each GPU, such as 20G; auto packs a sweep by measuring it",
      parseGpuMemory,
    )
    .option("--shared", "share the GPUs with other shared jobs; needs --gpu-memory")
    .option("--cpus <count>", "how many CPUs; sets OMP_NUM_THREADS", wholeNumber("--cpus", 0))
    .option("-m, --memory <size>", "host memory limit, such as 8G", parseMemory)
    .option("-t, --time <time>", "time limit: MM, HH:MM:SS, D-HH:MM:SS, 90m or 2h", parseTimeLimit)
    .option("-c, --conda-env <env>", "conda environment, by name or path")
    .option(
      "--env <name=value>",
      "set a variable; a name alone takes your shell's value; repeatable",
      addVariable,
    )
    .option("--snapshot", "run the git work tree's code as it is now, whatever is edited later")
    .optionsGroup("Scheduling:")
    .option(
      "-p, --priority <0-255>",
      "higher runs first; default 10",
      wholeNumber("--priority", 0, 255),
    )
    .option(
      "--begin <when>",
      "do not start before: now+2h, 22:00 or a date",
      (text) => parseBegin(text),
    )
    .option(
      "--preemptible",
      "run on spare GPUs, and be stopped and queued again when they are needed",
    )
    .option("--hold", "submit on hold, until gjob release")
    .addOption(
      dependency("-d, --depends-on <job>", "wait for this job to finish; @ is your latest"),
    )
    .addOption(dependency("--depends-on-all <jobs>", "wait for all of these jobs to finish"))
    .addOption(dependency("--depends-on-any <jobs>", "wait for one of these jobs to finish"))
    .option("--no-auto-cancel", "stay queued if a dependency fails")
    .option(
      "--max-retries <count>",
      "run again this often if it fails",
      wholeNumber("--max-retries", 0),
    )
    .optionsGroup("On a Slurm cluster:")
    .option("--cluster <name>", "run on this cluster of gflow.toml")
    .option(
      "--overflow-after <time>",
      "run here if it can start within this time, such as 2h, and else on --cluster",
      parseWait,
    )
    .option(
      "--send <pattern>",
      "files that git ignores, to send with the code; repeatable",
      collect,
    )
    .option("--fetch <pattern>", "results to bring back, such as 'out/*.pt'; repeatable", collect)
    .optionsGroup("Stopping:")
    .addOption(stopSignalFlag())
    .addOption(graceFlag())
    .optionsGroup("Arrays and sweeps:")
    .option(
      "--array <tasks>",
      "one job for each number: 1-10, 1,4,7, 0-20:5, or 1-100%4 for 4 at a time",
    )
    .option(
      "--param <name=values>",
      "one job for each value: lr=0.1,0.01 or seed=1:5; repeatable",
      collect,
    )
    .option("--param-file <csv>", "one job for each row of a CSV file with a header")
    .option("--param-encoding <name>", "code page of that file if it is not Unicode, such as gbk")
    .option("--name-template <text>", "name of each job in a sweep, such as lr{lr}")
    .option(
      "--max-concurrent <count>",
      "how many of these jobs may run at once",
      wholeNumber("--max-concurrent", 1),
    )
    .optionsGroup("Labels and notices:")
    .option("-n, --name <name>", "name of the job and of its tmux session")
    .option("-P, --project <code>", "project to count the job under")
    .option("--notify-email <address>", "send mail about this job; repeatable", collect)
    .option(
      "--notify-on <events>",
      "events to mail about; default: any end, and any problem",
      collect,
    )
    .option("--notify-each", "one mail for each job and event, not one for a whole array or sweep")
    .optionsGroup("Submitting:")
    .option("--input", "let it read what is typed in its tmux session, whatever the config says")
    .option("--no-input", "give it /dev/null as input, so that a question fails and does not wait")
    .option("--keep-session", "leave a shell in the tmux session when the job ends")
    .option("--auto-close", "close the tmux session when the job ends, which is the default")
    .option("--parsable", "print only the job ids")
    .option("--wait", "wait for the end, and exit with the job's exit code")
    .option("--dry-run", "print what would be submitted")
    .optionsGroup("Options:");
  addAliases(withFlags, {
    "--gpus": ["--gres"],
    "--gpu-memory": ["--max-gpu-mem", "--max-gpu-memory"],
    "--memory": ["--mem", "--max-mem", "--max-memory"],
    "--time": ["--time-limit", "--timelimit"],
    "--priority": ["--nice"],
    "--depends-on": ["--dependency"],
    "--name": ["--job-name", "-J"],
  });
  return withFlags;
}

export type JobFlags = Partial<ReturnType<ReturnType<typeof addJobFlags>["opts"]>>;

interface Meaning<Value> {
  /** Its keys in a request. Unset for a flag that means something only together with others. */
  readonly keys?: (value: Value) => JobInput;
  /** Besides gbatch: grun, and `gjob update` with `gjob redo`. */
  readonly takenBy?: readonly ("grun" | "change")[];
}

function gpuMemoryKeys(size: number | "auto"): JobInput {
  return size === "auto" ? { gpu_memory_auto: true } : { gpu_memory_limit_mb: size || null };
}

const EVERYWHERE = ["grun", "change"] as const;
const GRUN = ["grun"] as const;
const CHANGE = ["change"] as const;

/** A size, a time or a CPU count of 0 is sent as null, which in a change clears the old one. */
const MEANINGS: { readonly [Flag in keyof Required<JobFlags>]: Meaning<Required<JobFlags>[Flag]> } =
  {
    gpus: { keys: (gpus) => ({ gpus }), takenBy: EVERYWHERE },
    gpuType: { keys: (gpu_type) => ({ gpu_type }), takenBy: EVERYWHERE },
    gpuIds: { keys: (requested_gpu_ids) => ({ requested_gpu_ids }), takenBy: EVERYWHERE },
    gpuMemory: { keys: gpuMemoryKeys, takenBy: EVERYWHERE },
    shared: {
      keys: (shared) => ({ gpu_sharing_mode: shared ? "Shared" : "Exclusive" }),
      takenBy: EVERYWHERE,
    },
    cpus: { keys: (cpus) => ({ cpus: cpus || null }), takenBy: EVERYWHERE },
    memory: { keys: (mb) => ({ memory_limit_mb: mb || null }), takenBy: EVERYWHERE },
    time: {
      keys: (secs) => ({ time_limit: secs ? toWireDuration(secs * 1000) : null }),
      takenBy: EVERYWHERE,
    },
    condaEnv: { takenBy: GRUN },
    snapshot: {},
    priority: { keys: (priority) => ({ priority }), takenBy: EVERYWHERE },
    begin: { keys: (ms) => ({ scheduled_at: toWireTime(ms) }), takenBy: EVERYWHERE },
    preemptible: { keys: (preemptible) => ({ preemptible }), takenBy: CHANGE },
    cluster: { takenBy: CHANGE },
    overflowAfter: { takenBy: CHANGE },
    send: { keys: (send) => ({ send }), takenBy: CHANGE },
    fetch: { keys: (fetch) => ({ fetch }), takenBy: CHANGE },
    env: { keys: (pairs) => ({ variables: Object.fromEntries(pairs) }) },
    hold: { keys: (hold) => ({ hold }) },
    dependsOn: { takenBy: GRUN },
    dependsOnAll: { takenBy: GRUN },
    dependsOnAny: { takenBy: GRUN },
    autoCancel: {},
    maxRetries: { keys: (max_retries) => ({ max_retries }), takenBy: CHANGE },
    stopSignal: { keys: (stop_signal) => ({ stop_signal }), takenBy: EVERYWHERE },
    grace: { keys: (grace_secs) => ({ grace_secs }), takenBy: EVERYWHERE },
    input: { keys: (input) => ({ no_input: !input }), takenBy: CHANGE },
    array: {},
    param: {},
    paramFile: {},
    paramEncoding: {},
    nameTemplate: {},
    maxConcurrent: { takenBy: CHANGE },
    name: { keys: (run_name) => ({ run_name }), takenBy: EVERYWHERE },
    project: { keys: (project) => ({ project }), takenBy: EVERYWHERE },
    notifyEmail: { takenBy: CHANGE },
    notifyOn: { takenBy: CHANGE },
    notifyEach: { takenBy: CHANGE },
    keepSession: { takenBy: CHANGE },
    autoClose: { keys: (auto_close_tmux) => ({ auto_close_tmux }) },
    parsable: {},
    wait: {},
    dryRun: {},
  };

const meaningOf = (flag: string): Meaning<unknown> | undefined =>
  (MEANINGS as Readonly<Record<string, Meaning<unknown>>>)[flag];

/** The keys of a request that follow from each flag by itself. */
export function keysOf(flags: JobFlags): JobInput {
  const given = Object.entries(flags).filter(([, value]) => value !== undefined);
  return Object.assign({}, ...given.map(([flag, value]) => meaningOf(flag)?.keys?.(value)));
}

/** Those of gbatch's flags, and their other spellings, that another program takes too. */
export function flagsTakenBy(program: "grun" | "change"): Option[] {
  const { options } = addJobFlags(newParser());
  return options.filter((option) => meaningOf(option.attributeName())?.takenBy?.includes(program));
}

/** The flags that were really given, without those that commander filled in. */
export function givenFlags(command: ReturnType<typeof addJobFlags>): JobFlags {
  const given = Object.entries(command.opts())
    .filter(([name]) => command.getOptionValueSource(name) === "cli");
  return Object.fromEntries(given);
}

/** The command line wins over a script's directives, except that lists add up. */
export function overlay(directives: JobFlags, commandLine: JobFlags): JobFlags {
  const under = { ...directives };
  if (DEPENDENCY_FLAGS.some((name) => name in commandLine)) {
    for (const name of DEPENDENCY_FLAGS) delete under[name];
  }
  if (commandLine.name !== undefined) delete under.nameTemplate;
  const nameOf = (param: string): string => param.split("=")[0].trim();
  const overridden = new Set(commandLine.param?.map(nameOf));
  const kept = under.param?.filter((param) => !overridden.has(nameOf(param))) ?? [];
  const lists = (["env", "send", "fetch"] as const).filter((name) =>
    under[name] && commandLine[name]
  )
    .map((name) => [name, [...under[name]!, ...commandLine[name]!]]);
  return {
    ...under,
    ...commandLine,
    ...Object.fromEntries(lists),
    param: [...kept, ...commandLine.param ?? []],
    notifyEmail: [...under.notifyEmail ?? [], ...commandLine.notifyEmail ?? []],
  };
}

/** Asking for particular cards, or for a kind, is asking for cards. */
export function gpuCount({ gpus, gpuIds, gpuType, gpuMemory }: JobFlags): number {
  return gpus ?? gpuIds?.length ?? (gpuType || gpuMemory === "auto" ? 1 : 0);
}
