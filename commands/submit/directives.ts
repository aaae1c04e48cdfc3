/** `# GFLOW` lines in a job script. */

import { split } from "shlex";
import { messageOf, UserError } from "../../daemon/contract/errors.ts";
import { newParser } from "../shared/parse/command.ts";
import { warn } from "../shared/terminal/output.ts";
import { addJobFlags, DEPENDENCY_FLAGS, givenFlags, type JobFlags } from "./flags.ts";

const DIRECTIVE = /^#[ \t]*GFLOW(?:\s+|$)/;
/** Meant as one, by the flag that follows. `## GFLOW` is one that has been switched off. */
const NEAR_MISS = /^\s*#\s*gflow[\s:]*[-–—]{1,2}[a-z]/i;
/** Quoted and escaped pieces, or a comment: a `#` that starts a word outside quotes. */
const PIECE = /\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<=^|\s)(#.*)/gs;

/** The words of a line, as a shell would split them. Nothing is expanded. */
export function splitWords(text: string): string[] {
  try {
    return split(text.replace(PIECE, (piece, comment) => comment ? "" : piece));
  } catch {
    throw new UserError("a quote is not closed, or the line ends in a backslash");
  }
}

function parseLine(text: string): JobFlags {
  const command = addJobFlags(newParser().helpOption(false)).allowExcessArguments();
  command.parse(splitWords(text), { from: "user" });
  if (command.args.length > 0) {
    throw new UserError(
      `'${
        command.args[0]
      }' is not a flag. Quote a value that has spaces, and start a comment with #.`,
    );
  }
  return givenFlags(command);
}

export function parseDirectives(script: string, name: string): JobFlags {
  const flags: Record<string, unknown> = {};
  /** The line on which each flag was set. The dependency flags count as one. */
  const lines = new Map<string, number>();
  for (const [index, line] of script.split("\n").entries()) {
    if (!DIRECTIVE.test(line)) {
      if (NEAR_MISS.test(line)) {
        warn(
          `${name}, line ${index + 1} is ignored. ` +
            "A directive starts with '# GFLOW ', in capitals and not indented.",
        );
      }
      continue;
    }
    try {
      for (const [flag, value] of Object.entries(parseLine(line.replace(DIRECTIVE, "")))) {
        const key = DEPENDENCY_FLAGS.some((each) => each === flag) ? DEPENDENCY_FLAGS[0] : flag;
        if (lines.has(key) && !Array.isArray(value)) {
          const spelled = key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
          throw new UserError(`--${spelled} was already set on line ${lines.get(key)}. Keep one.`);
        }
        lines.set(key, index + 1);
        flags[flag] = Array.isArray(value) ? [flags[flag] ?? [], value].flat() : value;
      }
    } catch (error) {
      throw new UserError(`${name}, line ${index + 1}: ${messageOf(error)}`);
    }
  }
  return flags;
}
