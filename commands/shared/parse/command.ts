/** What every program's command line has in common. The one place that sets up commander. */

import { Command, type CommandUnknownOpts, Option } from "@commander-js/extra-typings";
import { UsageError } from "../../../daemon/contract/errors.ts";
import { calledName } from "../../../daemon/contract/self.ts";
import { THIS_BUILD } from "../../../daemon/contract/version.ts";
import { beVerbose, terminalSize, write, writeError } from "../terminal/output.ts";

export { Option };
export type AnyCommand = CommandUnknownOpts;

export const SHELLS = ["bash", "zsh", "fish", "elvish", "powershell"] as const;

/** Names the help of `command`, such as `gjob log`, in a way that works where this program was run. */
export function seeHelp(command: string): string {
  const [program] = command.split(" ");
  // Called through gflow, the short name may not be installed, or may be the real Slurm's.
  const isDirect = program === "gflow" || program === calledName();
  return `See ${isDirect ? "" : "gflow "}${command} --help.`;
}

/** Knows its whole name, so that a mistake points to the help of the subcommand that it is in. */
class Parser extends Command {
  constructor(name: string | undefined, readonly wholeName: string | undefined = name) {
    super(name);
  }

  override createCommand(name?: string): Command {
    return new Parser(name, `${this.wholeName} ${name}`);
  }

  override error(message: string): never {
    const [problem, suggestion] = message.replace(/^error: /, "").split(/\n\((?=Did you mean)/);
    const advice = suggestion?.slice(0, -1) ?? (this.wholeName && seeHelp(this.wholeName));
    throw new UsageError([problem.replace(/\.?$/, "."), advice].filter(Boolean).join(" "));
  }
}

/** A parser whose mistakes are thrown as one-line usage errors, and which exits only after help. */
export function newParser(name?: string): Command {
  return new Parser(name)
    .configureOutput({
      writeOut: write,
      writeErr: writeError,
      getOutHelpWidth: () => Math.min(terminalSize()?.columns ?? 100, 100),
      getErrHelpWidth: () => 100,
      getOutHasColors: () => false,
      getErrHasColors: () => false,
    })
    .exitOverride(({ exitCode }) => Deno.exit(exitCode === 0 ? 0 : 2));
}

export function newProgram(name: string, description: string): Command {
  return newParser(name)
    .description(description)
    .version(`${name} ${THIS_BUILD}`, "-V, --version", "print the version")
    .helpOption("-h, --help", "print this help");
}

/** Adds `--config` and `completion`. Comes last, so that they are listed last. */
export function finishProgram(program: AnyCommand, configFlags = "--config <path>"): AnyCommand {
  program.option(configFlags, "read this config file on top of the usual one");
  const name = program.name();
  const completion = program.command("completion").description("print a shell completion script");
  completion.addArgument(completion.createArgument("<shell>").choices(SHELLS)).action(
    async (shell) => write((await import("./completion.ts")).completionScript(program, shell)),
  );
  examples(completion, [
    `source <(${name} completion bash)`,
    `${name} completion fish > ~/.config/fish/completions/${name}.fish`,
  ]);
  return program.helpCommand("help [command]", "print the help of a command");
}

/** `-v` and `-q`, which may be repeated. */
export function addVerbosity(program: AnyCommand): void {
  const more = (_: string, count = 0): number => count + 1;
  program.option("-v, --verbose", "say more", more).option("-q, --quiet", "say less", more);
  program.on("option:verbose", beVerbose);
}

/** The `--config` that was given anywhere on the command line. */
export function configPath(command: AnyCommand): string | undefined {
  return (command.optsWithGlobals() as { config?: string }).config;
}

export function examples(command: AnyCommand, lines: readonly string[]): void {
  command.addHelpText("after", ["", "Examples:", ...lines.map((line) => `  ${line}`)].join("\n"));
}

/** Another spelling of a flag. It sets the same value, and help mentions it under that flag. */
export class Alias extends Option<string> {
  constructor(spelling: string, readonly target: Option) {
    super(target.required ? `${spelling} ${/<.*>/.exec(target.flags)![0]}` : spelling);
    this.parseArg = target.parseArg;
    this.argChoices = target.argChoices;
    this.hideHelp();
  }

  override attributeName(): string {
    return this.target.attributeName();
  }
}

export function addAliases(command: AnyCommand, aliases: Record<string, readonly string[]>): void {
  for (const [long, spellings] of Object.entries(aliases)) {
    const target = command.options.find((option) => option.long === long)!;
    target.description += ` (also ${spellings.join(", ")})`;
    for (const spelling of spellings) command.addOption(new Alias(spelling, target));
  }
}
