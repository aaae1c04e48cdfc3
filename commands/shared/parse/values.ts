/** Numbers, durations and sizes as people type them. */

import { UsageError, UserError } from "../../../daemon/contract/errors.ts";
import { MAX_DURATION_SECS, MAX_NUMBER } from "../../../daemon/contract/limits.ts";
import { Option } from "./command.ts";

/** A parser for the value of `flag`. */
export function wholeNumber(flag: string, min: number, max = MAX_NUMBER): (text: string) => number {
  return (text) => {
    const value = /^[+-]?\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    const range = max === MAX_NUMBER && !(value > max)
      ? `of at least ${min}`
      : `from ${min} to ${max}`;
    throw new UsageError(`Invalid value '${text}' for ${flag}. Use a whole number ${range}.`);
  };
}

/** A parser for one of a few words, in any case. */
export function oneOf<const T extends string>(
  flag: string,
  choices: readonly T[],
): (text: string) => T {
  return (text) => {
    const choice = choices.find((each) => each === text.trim().toLowerCase());
    if (choice) return choice;
    throw new UserError(`Invalid value '${text}' for ${flag}. Use ${choices.join(", ")}.`);
  };
}

/** For a flag that may be repeated. */
export function collect(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

const UNITS: readonly [RegExp, number][] = [
  [/^s(ecs?|econds?)?$/, 1],
  [/^m(ins?|inutes?)?$/, 60],
  [/^h(rs?|ours?)?$/, 3600],
  [/^d(ays?)?$/, 86_400],
  [/^w(eeks?)?$/, 604_800],
];

/** Seconds in `2h`, `1h30m`, `1.5 days`; undefined for anything else. */
export function parseSpan(text: string): number | undefined {
  const compact = text.toLowerCase().replace(/(?<=[a-z])\s+|\s+(?=[a-z])/g, "").trim();
  if (!/^(\d+(\.\d+)?[a-z]+)+$/.test(compact)) return undefined;
  let seconds = 0;
  for (const [, amount, unit] of compact.matchAll(/([\d.]+)([a-z]+)/g)) {
    seconds += Number(amount) * (UNITS.find(([name]) => name.test(unit))?.[1] ?? NaN);
  }
  // 1.1 * 3600 is a hair over 3960.
  return seconds <= MAX_DURATION_SECS ? Math.ceil(Number(seconds.toFixed(6))) : undefined;
}

/** Slurm's forms: M, M:S, H:M:S, and D-H, D-H:M, D-H:M:S. */
export function parseClock(text: string): number | undefined {
  const match = /^(?:(\d+)-)?(\d+(?::\d+){0,2})$/.exec(text);
  if (!match) return undefined;
  const parts = match[2].split(":").map(Number);
  const [hours, minutes = 0, seconds = 0] = match[1] || parts.length === 3 ? parts : [0, ...parts];
  return Number(match[1] ?? 0) * 86_400 + hours * 3600 + minutes * 60 + seconds;
}

/** Seconds. As in Slurm, 0 means no limit. */
export function parseTimeLimit(text: string): number {
  if (/^(unlimited|infinite)$/i.test(text.trim())) return 0;
  const seconds = parseClock(text.trim()) ?? parseSpan(text);
  if (seconds !== undefined && seconds <= MAX_DURATION_SECS) return seconds;
  if (seconds !== undefined) throw new UserError(`The time limit '${text}' is over 100 years`);
  throw new UserError(
    `Invalid time format. Use HH:MM:SS, MM:SS, or MM (or 2h, 90m, 1-12:00:00), not '${text}'.`,
  );
}

/** MiB, which is also the unit of a bare number. 0 means no limit. */
export function parseMemory(text: string): number {
  const [, amount, unit = "m"] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b|i)?)?$/i.exec(text.trim()) ??
    [];
  const mb = Math.ceil(Number(amount) * 1024 ** ("kmgt".indexOf(unit.toLowerCase()) - 1));
  if (mb <= MAX_NUMBER) return mb;
  throw new UserError(`Invalid memory size '${text}'. Use forms such as 512M, 8G or 1.5GB.`);
}

/** `-o FORMAT`, in any case. */
export function outputOption<const T extends string>(
  formats: readonly T[],
): Option<"-o, --output <format>", undefined, undefined, T> {
  return new Option("-o, --output <format>", "for people or for programs").choices(formats)
    .argParser(oneOf("--output", formats)) as never;
}
