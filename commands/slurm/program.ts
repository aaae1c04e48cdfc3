/** What the command lines of Slurm's programs have in common. */

import type { Command } from "@commander-js/extra-typings";
import { attempt, UsageError } from "../../daemon/contract/errors.ts";
import type { Query } from "../shared/client/client.ts";
import { type AnyCommand, newProgram, Option } from "../shared/parse/command.ts";

/** Tools read it to learn which options they may use. */
export const SLURM_VERSION = "24.11.0";

/** Leaves `-h` free, which is `--noheader` in some of them. */
export function newSlurmProgram(name: string, description: string): Command {
  return newProgram(name, description).helpOption("--help", "print this help");
}

/** Takes `--clusters`, and `others` that mean nothing on one machine. Help shows only the first. */
export function acceptClusters(command: AnyCommand, ...others: string[]): void {
  command.option("-M, --clusters <names>", "changes nothing: every cluster is this machine");
  for (const flags of ["--cluster <names>", "--federation", "--local", ...others]) {
    command.addOption(new Option(flags).hideHelp());
  }
}

/** Slurm's words may be cut short, to `least` letters, and may be in any case. */
export function isShortFor(word: string, whole: string, least = 1): boolean {
  return word.length >= least && whole.startsWith(word.toLowerCase());
}

/** A flag that takes a comma list, and may be repeated. A comma in `12_[1,3]` divides nothing. */
export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/,(?![^[]*\])/).map((each) => each.trim()).filter(Boolean)];
}

/** No list is no filter. */
export function isAmong(list: readonly string[] | undefined, value: string | null): boolean {
  return list === undefined || (value !== null && list.includes(value));
}

let accounts: string[][] | undefined;

function localAccounts(): string[][] {
  accounts ??= (attempt(() => Deno.readTextFileSync("/etc/passwd")) ?? "").split("\n")
    .map((line) => line.split(":"));
  return accounts;
}

/** Slurm takes a uid wherever it takes a user's name. */
function userName(user: string): string {
  if (!/^\d+$/.test(user)) return user;
  return localAccounts().find((each) => each[2] === user)?.[0] ?? user;
}

export function ownName(): string {
  return Deno.env.get("USER") || userName(`${Deno.uid()}`);
}

/** Undefined for someone else who is not in /etc/passwd. */
export function uidOf(user: string): string | undefined {
  const own = user === ownName() ? `${Deno.uid()}` : undefined;
  return localAccounts().find(([name]) => name === user)?.[2] ?? own;
}

export function ownerQuery(users: readonly string[] | undefined, mine = false): Query {
  // The daemon reads an empty list as everyone, which is not what `-u "$UNSET"` means.
  if (users?.length === 0) throw new UsageError("The list of users is empty. Give a user's name.");
  return mine ? { mine } : { user: users?.map(userName).join(",") };
}
