/** What the command lines of Slurm's programs have in common. */

import type { Command } from "@commander-js/extra-typings";
import { attempt, UsageError } from "../../daemon/contract/errors.ts";
import type { Query } from "../shared/client/client.ts";
import { newProgram } from "../shared/parse/command.ts";

/** Leaves `-h` free, which is `--noheader` in some of them. */
export function newSlurmProgram(name: string, description: string): Command {
  return newProgram(name, description).helpOption("--help", "print this help");
}

/** A flag that takes a comma list, and may be repeated. A comma in `12_[1,3]` divides nothing. */
export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/,(?![^[]*\])/).map((each) => each.trim()).filter(Boolean)];
}

/** No list is no filter. */
export function isAmong(list: readonly string[] | undefined, value: string | null): boolean {
  return list === undefined || (value !== null && list.includes(value));
}

/** Slurm takes a uid wherever it takes a user's name. */
function userName(user: string): string {
  if (!/^\d+$/.test(user)) return user;
  const accounts = attempt(() => Deno.readTextFileSync("/etc/passwd"))?.split("\n") ?? [];
  return accounts.map((line) => line.split(":")).find((each) => each[2] === user)?.[0] ?? user;
}

export function ownerQuery(users: readonly string[] | undefined, mine = false): Query {
  // The daemon reads an empty list as everyone, which is not what `-u "$UNSET"` means.
  if (users?.length === 0) throw new UsageError("The list of users is empty. Give a user's name.");
  return mine ? { mine } : { user: users?.map(userName).join(",") };
}
