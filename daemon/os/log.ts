/** The daemon's own log, on standard error. */

import { attempt } from "../contract/errors.ts";
import { printable } from "../contract/text/text.ts";

const LEVELS = ["error", "warn", "info", "debug"] as const;
type Level = typeof LEVELS[number];

const SYSLOG_LEVELS = { error: 3, warn: 4, info: 6, debug: 7 };
/** The journal stamps each line itself. systemd names its stream, which a mere descendant's is not. */
const toJournal = attempt(() => {
  const { dev, ino } = Deno.statSync("/proc/self/fd/2");
  return Deno.env.get("JOURNAL_STREAM") === `${dev}:${ino}`;
});

let threshold = LEVELS.indexOf("info");

/** `named` is the value of GFLOW_LOG or RUST_LOG; each `-v` adds one to `shift`, each `-q` takes one. */
export function setLogLevel(named: string | undefined, shift: number): void {
  const asked = LEVELS.findLastIndex((level) => named?.replace("trace", "debug").includes(level));
  threshold = (asked < 0 ? LEVELS.indexOf("info") : asked) + shift;
}

function writer(level: Level): (message: string) => void {
  return (message) => {
    if (LEVELS.indexOf(level) > threshold) return;
    const start = toJournal
      ? `<${SYSLOG_LEVELS[level]}>`
      : `${new Date().toISOString()} ${level.toUpperCase()} `;
    const line = `${start}${printable(message)}\n`;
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
