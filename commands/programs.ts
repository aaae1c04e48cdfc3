/** The programs in the one file, and which of them a command line means. */

import { SLURM_COMMANDS } from "../daemon/contract/slurm-commands.ts";

/** The names that `gflow install` links to the file. */
export const LINKED_PROGRAMS = [
  "gflowd",
  "gbatch",
  "gqueue",
  "gcancel",
  "ginfo",
  "gjob",
  "gctl",
  "gstats",
  "grun",
] as const;

/** The names that `gflow install --slurm-names` adds. */
export const SLURM_PROGRAMS = SLURM_COMMANDS;

const NAMED_PROGRAMS = [...LINKED_PROGRAMS, ...SLURM_PROGRAMS];

export type ProgramName = typeof NAMED_PROGRAMS[number] | "gflow" | "mcp";

/** Scripts that jobs find on their PATH. See commands/gflow/stand-in.ts. */
export function isStandIn(called: string): boolean {
  return ["module", "ml", "nohup", "docker", "podman"].includes(called);
}

/** `gbatch ...`, `gflow gbatch ...` and `gflow batch ...` are the same. */
export function chooseProgram(called: string, args: string[]): [ProgramName, string[]] {
  const find = (name: string): ProgramName | undefined =>
    NAMED_PROGRAMS.find((each) => each === name);
  const direct = find(called);
  if (direct) return [direct, args];
  if (isStandIn(called)) return ["gflow", ["__stand-in"]];
  const [first, ...rest] = args[0] === "__multicall" ? args.slice(1) : args;
  if (first === "mcp") return ["mcp", rest];
  const named = find(first) ?? find(first === "daemon" ? "gflowd" : `g${first}`);
  return named ? [named, rest] : ["gflow", args];
}

/** Where a program's `main.ts` is, under commands/. */
export function folderOf(name: string): string {
  return SLURM_PROGRAMS.some((each) => each === name) ? `slurm/${name}` : name;
}
