/** Commands as text that can be pasted into a shell. */

import { printable } from "./text.ts";

export const ASSIGNMENT = /^[A-Za-z_]\w*=/;

/** Whether a shell takes the text as it is, in any context. */
export function isPlainWord(word: string): boolean {
  return /^[\w=/,.+-]+$/.test(word);
}

export function quoteWord(word: string): string {
  if (isPlainWord(word)) return word;
  if (printable(word) === word) return `'${word.replace(/['!]/g, "'\\$&'")}'`;
  return `$'${printable(word.replace(/[\\']/g, "\\$&"))}'`;
}

/** Leading `NAME=value` words stay assignments: only their values are quoted. */
export function quoteCommand(words: readonly string[]): string {
  let leading = true;
  return words.map((word) => {
    const name = leading ? ASSIGNMENT.exec(word)?.[0] : undefined;
    leading = name !== undefined;
    return name ? name + quoteWord(word.slice(name.length)) : quoteWord(word);
  }).join(" ");
}

/** The script of a command such as `bash run.sh` or `bash -ex run.sh`. */
export function scriptOfShell([program, first, second]: readonly string[]): string | undefined {
  const isShell = /^(\/[^=]*\/)?(ba|da)?sh$/.test(program);
  const hasOptions = program.endsWith("bash") && /^-[eux]+$/.test(first ?? "");
  const path = hasOptions ? second : first;
  return isShell && /^[^+-]/.test(path ?? "") ? path : undefined;
}
