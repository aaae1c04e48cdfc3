/** The flags that override the configuration for one run of the daemon. */

import { parseGpuIndices } from "../../daemon/contract/text/id-list.ts";
import { absolute } from "../../daemon/contract/paths.ts";
import { STRATEGIES } from "../../scheduler/model/machine.ts";
import { Alias, type AnyCommand, Option } from "../shared/parse/command.ts";
import { wholeNumber } from "../shared/parse/values.ts";

export interface DaemonFlags {
  readonly config?: string;
  readonly system?: boolean;
  readonly gpus?: number[];
  readonly gpuAllocationStrategy?: string;
  readonly gpuPollIntervalSecs?: number;
  readonly simulateGpus?: number;
  readonly salvage?: boolean;
  readonly verbose?: number;
  readonly quiet?: number;
  /** Started by `gflowd up`, which waits for a report on standard output. */
  readonly report?: boolean;
  /** `--gpus` comes from the daemon that this one replaces. */
  readonly inheritedGpus?: boolean;
  /** Run by `systemctl reload`, for which the daemon must keep its pid. */
  readonly inPlace?: boolean;
  /** Run when systemd stops the jobs unit. */
  readonly stopJobs?: boolean;
  /** Only find out whether it could start once the daemon with this pid has stopped. */
  readonly couldReplace?: string;
}

/** Each sets the key of `[daemon]` that has its name. */
function overrides(): Option[] {
  return [
    new Option("--gpus <indices>", "use only these GPUs, such as 0,2 or 0-3").argParser(
      parseGpuIndices,
    ),
    new Option("--gpu-allocation-strategy <strategy>", "how to pick among free GPUs").choices(
      STRATEGIES,
    ),
    new Option("--gpu-poll-interval-secs <seconds>", "how often to run nvidia-smi; default 10")
      .argParser(wholeNumber("--gpu-poll-interval-secs", 1, 2 ** 31)),
    new Option("--simulate-gpus <count>", "pretend to have this many GPUs, to try gflow out")
      .argParser(wholeNumber("--simulate-gpus", 1, 64)),
  ] as Option[];
}

export function addOverrides(command: AnyCommand): void {
  for (const option of overrides()) command.addOption(option);
}

/** The spellings with which Rust gflow's systemd units start the daemon. */
export function addInternalSpellings(command: AnyCommand): void {
  for (const option of overrides()) command.addOption(new Alias(`${option.long}-internal`, option));
  const ours = [
    "--report",
    "--inherited-gpus",
    "--in-place",
    "--stop-jobs",
    "--could-replace <pid>",
  ];
  for (const flag of ["--direct-internal", "--cleanup", ...ours]) {
    command.addOption(new Option(flag).hideHelp());
  }
}

export function flagsOf(command: AnyCommand): DaemonFlags {
  return command.optsWithGlobals() as DaemonFlags;
}

function given(flags: DaemonFlags): [Option, unknown][] {
  return overrides().map((
    option,
  ): [Option, unknown] => [option, flags[option.attributeName() as keyof DaemonFlags]])
    .filter(([, value]) => value !== undefined);
}

/** The overrides as part of a configuration. */
export function asConfig(flags: DaemonFlags): { daemon: Record<string, unknown> } {
  return {
    daemon: Object.fromEntries(
      given(flags).map(([option, value]) => [option.name().replaceAll("-", "_"), value]),
    ),
  };
}

/** The flags that a daemon keeps for life, as words for a command line. */
export function asWords(flags: DaemonFlags): string[] {
  return [
    ...flags.config === undefined ? [] : [`--config=${absolute(flags.config)}`],
    ...flags.system ? ["--system"] : [],
    ...given(flags).map(([option, value]) => `${option.long}=${value}`),
    ...Array<string>(flags.verbose ?? 0).fill("--verbose"),
    ...Array<string>(flags.quiet ?? 0).fill("--quiet"),
  ];
}
