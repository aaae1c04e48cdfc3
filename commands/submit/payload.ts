/** What the words after gbatch's flags mean: a script, shell text, or a command. */

import { attempt, causeOf, UsageError, UserError } from "../../daemon/contract/errors.ts";
import { formatLimit, MAX_SCRIPT_BYTES } from "../../daemon/contract/limits.ts";
import { absolute } from "../../daemon/contract/paths.ts";
import { isExecutable } from "../../daemon/contract/search-path.ts";
import { decodeText } from "../../daemon/contract/text/text.ts";

export type Payload =
  | { readonly kind: "argv"; readonly words: readonly string[] }
  | { readonly kind: "shell"; readonly text: string }
  | {
    readonly kind: "script";
    readonly path: string;
    readonly args: readonly string[];
    readonly text: string;
  }
  | {
    readonly kind: "stdin";
    /** The file that it is a copy of, if any. */
    readonly path?: string;
    readonly bytes: Uint8Array;
    readonly args: readonly string[];
    readonly text: string;
  };

const SHELL_SYNTAX = /[\s|&;<>()$`*?]/;
const SNIFF_BYTES = 1024;

const tooLarge = (what: string): UserError =>
  new UserError(
    `${what} is over ${
      formatLimit(MAX_SCRIPT_BYTES)
    }, the limit for a script. Keep data in other files.`,
  );

function readAtMost(
  source: { readSync(into: Uint8Array): number | null },
  limit: number,
): Uint8Array {
  const bytes = new Uint8Array(limit);
  let size = 0;
  for (let read; size < limit && (read = source.readSync(bytes.subarray(size)));) size += read;
  return bytes.subarray(0, size);
}

export function readPayload(words: readonly string[]): Payload {
  refuseUndecodable(words);
  const [first, ...args] = words;
  if (first === undefined && Deno.stdin.isTerminal()) {
    throw new UsageError(
      "Give a command or a script to run, such as: gbatch --gpus 1 python train.py",
    );
  }
  if (first === undefined || first === "-") return readStdin(args);
  if (first.trim() === "") throw new UsageError("The command is empty. Is a variable not set?");
  const text = readScript(first);
  if (text !== undefined) return { kind: "script", path: absolute(first), args, text };
  if (args.length === 0 && SHELL_SYNTAX.test(first) && !isExecutable(first)) {
    return { kind: "shell", text: first };
  }
  return { kind: "argv", words };
}

/** Deno replaces the bytes that are not UTF-8, and the job would get another argument. */
function refuseUndecodable(words: readonly string[]): void {
  const suspect = words.find((word) => word.includes("\ufffd"));
  if (suspect === undefined) return;
  const raw = Deno.readFileSync("/proc/self/cmdline");
  if (attempt(() => new TextDecoder("utf-8", { fatal: true }).decode(raw))) return;
  throw new UserError(`The argument '${suspect}' is not UTF-8. Put the command in a script.`);
}

function readStdin(args: readonly string[]): Payload {
  const bytes = readAtMost(Deno.stdin, MAX_SCRIPT_BYTES + 1);
  if (bytes.length > MAX_SCRIPT_BYTES) throw tooLarge("Standard input");
  const { text } = decodeText(bytes);
  if (text.trim() === "") {
    throw new UserError(
      "No command was given, and standard input is empty. Try: gbatch python train.py",
    );
  }
  return { kind: "stdin", bytes, args, text };
}

/** Undefined if `path` is not a text file. */
function readScript(path: string): string | undefined {
  const info = attempt(() => Deno.statSync(path));
  if (!info?.isFile) return undefined;
  let bytes;
  try {
    using file = Deno.openSync(path);
    const head = readAtMost(file, SNIFF_BYTES);
    const wide = head[0] + head[1] === 0xff + 0xfe;
    if (!wide && head.includes(0)) return undefined;
    bytes = info.size > MAX_SCRIPT_BYTES ? undefined : Deno.readFileSync(path);
  } catch (error) {
    if (isExecutable(path)) return undefined;
    throw new UserError(`Cannot read ${path}: ${causeOf(error)}`);
  }
  // A self-unpacking program begins as text too.
  if (!bytes && isExecutable(path)) return undefined;
  if (!bytes) throw tooLarge(path);
  const { text } = decodeText(bytes);
  if (text.trim() === "") throw new UserError(`The script ${path} is empty. Has it been saved?`);
  if (path.endsWith(".py") && !text.startsWith("#!")) {
    throw new UserError(`${path} has no #! line, so bash would run it. Use: gbatch python ${path}`);
  }
  return text;
}
