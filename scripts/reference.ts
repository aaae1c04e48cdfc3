/** Writes docs/commands.md from the programs' own help. A test fails if the file is out of date. */

import { folderOf, LINKED_PROGRAMS } from "../commands/programs.ts";
import type { AnyCommand } from "../commands/shared/parse/command.ts";
import { ROOT } from "./run.ts";

export const REFERENCE_FILE = `${ROOT}/docs/commands.md`;

export function helpOf(command: AnyCommand): string {
  let text = "";
  command.configureOutput({ writeOut: (part) => void (text += part), getOutHelpWidth: () => 100 });
  command.outputHelp();
  return text.trimEnd();
}

function sections(command: AnyCommand, path: string[]): string[] {
  const subcommands = command.commands.filter((sub) => sub.name() !== "completion");
  return [
    `${path.length > 1 ? "###" : "##"} ${path.join(" ")}\n\n\`\`\`text\n${
      helpOf(command)
    }\n\`\`\`\n`,
    ...subcommands.flatMap((sub) => sections(sub, [...path, sub.name()])),
  ];
}

export async function reference(): Promise<string> {
  const names = ["gflow", ...LINKED_PROGRAMS, "mcp"];
  const title = (name: string): string => name === "mcp" ? "gflow mcp" : name;
  const parts = [
    "# Command reference\n",
    "This page is each program's `--help`; `deno task reference` writes it.",
    "Exit codes are 0 for done, 1 for failed and 2 for wrong usage. Errors go to standard error.\n",
    `${names.map((name) => `[${title(name)}](#${title(name).replace(" ", "-")})`).join(" · ")}\n`,
  ];
  for (const name of names) {
    parts.push(
      ...sections((await import(`../commands/${folderOf(name)}/main.ts`)).program(), [title(name)]),
    );
  }
  return parts.join("\n");
}

if (import.meta.main) await Deno.writeTextFile(REFERENCE_FILE, await reference());
