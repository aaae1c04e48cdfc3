/** The daemon's own log, on standard error. */

import { attempt } from "./contract/errors.ts";
import { printable } from "./contract/text.ts";

const LEVELS = ["error", "warn", "info", "debug"] as const;
type Level = typeof LEVELS[number];

let threshold = LEVELS.indexOf("info");

/** `named` is the value of GFLOW_LOG or RUST_LOG; each `-v` adds one to `shift`, each `-q` takes one. */
export function setLogLevel(named: string | undefined, shift: number): void {
  const asked = LEVELS.findLastIndex((level) => named?.replace("trace", "debug").includes(level));
  threshold = (asked < 0 ? LEVELS.indexOf("info") : asked) + shift;
}

function writer(level: Level): (message: string) => void {
  return (message) => {
    if (LEVELS.indexOf(level) > threshold) return;
    const line = `${new Date().toISOString()} ${level.toUpperCase()} ${printable(message)}\n`;
    // A closed terminal or a full disk must not stop the daemon.
    attempt(() => Deno.stderr.writeSync(new TextEncoder().encode(line)));
  };
}

export const log = {
  error: writer("error"),
  warn: writer("warn"),
  info: writer("info"),
  debug: writer("debug"),
};
