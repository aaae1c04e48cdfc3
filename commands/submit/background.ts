/** Sees that a job's text ends with a program in the background, which would be stopped at once. */

import { warn } from "../shared/terminal/output.ts";
import type { Payload } from "./payload.ts";

const SHELL = /(^|[\s/])(ba|da|z|k)?sh(\s|$)/;
/** Escaped and quoted pieces, and comments. */
const NOT_SYNTAX = /\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<=^|\s)#[^\n]*/gs;
/** Not `&&`, `2>&1`, `&>`, `|&` or `;&`. */
const AMPERSAND = /(?<![&<>|;])&(?![&>])/g;
/** What ends in no time. */
const INSTANT = /^(|(echo|printf|disown|exit|done|fi|esac)(\s.*)?|\w+=\S*|[})])$/;

/** The line of an `&` after which nothing waits. */
export function finalBackgroundLine(text: string): number | undefined {
  if (/\btrap\b.*\bwait\b/.test(text)) return undefined;
  const bare = text.replace(NOT_SYNTAX, (piece) => {
    const lineEnds = piece.replace(/[^\n]/g, "");
    return piece.startsWith("#") ? "" : `_${lineEnds.replaceAll("\n", "\0")}`;
  });
  const last = [...bare.matchAll(AMPERSAND)].at(-1);
  if (!last) return undefined;
  const after = bare.slice(last.index + 1).split(/[\n;]|&&|\|\|?/);
  if (!after.every((command) => INSTANT.test(command.trim()))) return undefined;
  return bare.slice(0, last.index).replaceAll("\0", "\n").split("\n").length;
}

function shellTextOf(payload: Payload): string {
  if (payload.kind === "shell") return payload.text;
  if (payload.kind === "argv") {
    const [program, flag, text = ""] = payload.words;
    return SHELL.test(program) && /^-\w*c$/.test(flag) ? text : "";
  }
  const interpreter = /^#!(.*)/.exec(payload.text)?.[1] ?? "bash";
  return SHELL.test(interpreter) ? payload.text : "";
}

export function warnOfBackgroundEnd(payload: Payload): void {
  const line = finalBackgroundLine(shellTextOf(payload));
  if (line === undefined) return;
  const subject = "args" in payload
    ? `${payload.path ?? "standard input"}, line ${line}: the script`
    : "The command";
  warn(
    `${subject} ends with a program in the background. The job would end at once, and gflow ` +
      "would stop that program. Remove the &, or add wait at the end.",
  );
}
