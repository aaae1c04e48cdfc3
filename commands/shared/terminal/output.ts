/** Writing to the terminal or a pipe. */

import { causeOf, messageOf, UserError } from "../../../daemon/contract/errors.ts";
import { printable } from "../../../daemon/contract/text/text.ts";

const encoder = new TextEncoder();

function writeTo(stream: { writeSync(bytes: Uint8Array): number }, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) {
    try {
      done += stream.writeSync(bytes.subarray(done));
    } catch (error) {
      // The reader, such as `head`, has seen enough.
      if (error instanceof Deno.errors.BrokenPipe) Deno.exit();
      if (!(error instanceof Deno.errors.WouldBlock)) throw error;
    }
  }
}

export function write(data: string | Uint8Array): void {
  writeTo(Deno.stdout, typeof data === "string" ? encoder.encode(data) : data);
}

export function writeError(text: string): void {
  writeTo(Deno.stderr, encoder.encode(text));
}

/** Prints lines that may hold users' text, so their control codes are shown and not obeyed. */
export function print(lines: string | readonly string[]): void {
  write([lines].flat().map((line) => `${printable(line)}\n`).join(""));
}

export function formatJson(value: unknown): string {
  return `${JSON.stringify(value, null, 2).replace(/[^ -~\n]+/g, printable)}\n`;
}

export function note(message: string): void {
  writeError(`${printable(message)}\n`);
}

export function warn(message: string): void {
  note(`Warning: ${message}`);
}

/** Also makes the exit code 1, for a command that goes on after the error. */
export function printError(error: unknown): void {
  const expected = typeof error === "string" || error instanceof UserError;
  note(`Error: ${expected ? messageOf(error) : causeOf(error)}`);
  if (!expected && isDebugging() && error instanceof Error) writeError(`${error.stack}\n`);
  Deno.exitCode = 1;
}

let verbose = false;

export function beVerbose(): void {
  verbose = true;
}

function isDebugging(): boolean {
  return /debug|trace/i.test(Deno.env.get("GFLOW_LOG") ?? "");
}

/** Shown with `-v`, or with GFLOW_LOG or RUST_LOG at `info` or above. */
export function trace(message: string): void {
  const level = Deno.env.get("GFLOW_LOG") ?? Deno.env.get("RUST_LOG") ?? "";
  if (verbose || /info|debug|trace/i.test(level)) note(message);
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, magenta: 35, cyan: 36 };
export type Style = keyof typeof STYLES;

let colourful: boolean | undefined;

export function styled(text: string, style: Style | undefined): string {
  colourful ??= Deno.stdout.isTerminal() && !Deno.noColor && Deno.env.get("TERM") !== "dumb";
  return style && colourful && text ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

export function terminalSize(): { columns: number; rows: number } | undefined {
  if (!Deno.stdout.isTerminal()) return undefined;
  const size = Deno.consoleSize();
  return size.columns > 0 ? size : undefined;
}
