/** Man pages and shell completions, written from each program's own definition. */

import { folderOf, LINKED_PROGRAMS } from "../commands/programs.ts";
import type { AnyCommand } from "../commands/shared/parse/command.ts";
import { completionScript } from "../commands/shared/parse/completion.ts";
import { VERSION } from "../daemon/contract/version.ts";
import { helpOf } from "./reference.ts";

const NAMES = ["gflow", ...LINKED_PROGRAMS];

/** Text that roff shows as it is, also at the start of a line. */
function plain(text: string): string {
  const escaped = text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq")
    .replaceAll("`", "\\(ga").replaceAll("~", "\\(ti");
  return escaped.replace(/^\./gm, "\\&.");
}

const verbatim = (text: string): string[] => [".nf", plain(text), ".fi"];

/** `afterUsage` is the roff request between the usage line and the rest. */
function describe(command: AnyCommand, afterUsage: string): string[] {
  const help = command.createHelp();
  const entries = [
    ...help.visibleArguments(command).map((
      each,
    ) => [help.argumentTerm(each), help.argumentDescription(each)]),
    ...help.visibleOptions(command).map((
      each,
    ) => [help.optionTerm(each), help.optionDescription(each)]),
  ];
  const about = command.description();
  const examples = helpOf(command).split("\nExamples:\n")[1];
  return [
    `\\fB${plain(help.commandUsage(command))}\\fR`,
    afterUsage,
    ...about.includes("\n") ? verbatim(about) : [plain(about)],
    ...entries.flatMap(([term, text]) => [".TP", `\\fB${plain(term)}\\fR`, plain(text)]),
    ...examples ? [".PP", "Examples:", ...verbatim(examples)] : [],
  ];
}

function subcommandsOf(command: AnyCommand, path: string): string[] {
  return command.commands.flatMap((sub) => [
    `.SS ${plain(`${path} ${sub.name()}`)}`,
    ...describe(sub, ".PP"),
    ...subcommandsOf(sub, `${path} ${sub.name()}`),
  ]);
}

function manPage(program: AnyCommand): string {
  const name = program.name();
  const [summary] = program.description().split(/[.:](?:\s|$)/);
  return [
    `.TH ${name.toUpperCase()} 1 "" "gflow ${VERSION}"`,
    ".SH NAME",
    `${name} \\- ${plain(summary[0].toLowerCase() + summary.slice(1))}`,
    ".SH SYNOPSIS",
    ...describe(program, ".SH DESCRIPTION"),
    ".SH COMMANDS",
    ...subcommandsOf(program, name),
    ".SH EXIT STATUS",
    "0 for done, 1 for failed, and 2 for wrong usage.",
    ".SH SEE ALSO",
    NAMES.filter((other) => other !== name).map((other) => `\\fB${other}\\fR(1)`).join(",\n"),
    "",
  ].join("\n");
}

/** By their path under PREFIX/share, where man and each shell look for them. */
export async function sharedFiles(): Promise<Record<string, string>> {
  const files: Record<string, string> = {};
  for (const name of NAMES) {
    const program: AnyCommand = (await import(`../commands/${folderOf(name)}/main.ts`)).program();
    files[`man/man1/${name}.1`] = manPage(program);
    files[`bash-completion/completions/${name}`] = completionScript(program, "bash");
    files[`zsh/site-functions/_${name}`] = completionScript(program, "zsh");
    files[`fish/vendor_completions.d/${name}.fish`] = completionScript(program, "fish");
  }
  return files;
}
