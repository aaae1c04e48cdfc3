/** The values of `--signal`, `--begin`, `--mail-type`, `--propagate` and `--export`. */

import { type Environment, toBinary } from "../../daemon/contract/environment.ts";
import { UserError } from "../../daemon/contract/errors.ts";
import { signalName } from "../../daemon/contract/signals.ts";
import { ownSoftLimits } from "../../daemon/contract/soft-limits.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import type { BatchOptions, SoftLimits } from "../../scheduler/model/spec.ts";
import { parseBegin } from "../shared/parse/moments.ts";

const SIGNALS = Array.from({ length: 31 }, (_, index) => index + 1);

/** `[B:]SIGNAL[@SECONDS]` */
export function parseSignal(text: string): BatchOptions["signal"] {
  const [, scope = "", name, secs = "60"] =
    /^(?:([BR]{1,2}):)?(?:SIG)?(\w+)(?:@(\d{1,5}))?$/.exec(text.trim().toUpperCase()) ?? [];
  const number = SIGNALS.find((each) => `${each}` === name || signalName(each) === `SIG${name}`);
  if (number) return { number, secs: Number(secs), batch: scope.includes("B") };
  throw new UserError(
    `Invalid value '${text}' for --signal. Use forms such as USR1@90 or B:TERM@60.`,
  );
}

const NAMED_TIMES = new Map([
  ["midnight", "00:00"],
  ["elevenses", "11:00"],
  ["noon", "12:00"],
  ["fika", "15:00"],
  ["teatime", "16:00"],
]);

/** Unlike gbatch's `now+60`, Slurm's is in seconds. */
export function parseSlurmBegin(text: string, now = Date.now()): number {
  const lower = text.trim().toLowerCase();
  if (lower === "today") return now;
  const named = NAMED_TIMES.get(lower === "tomorrow" ? "midnight" : lower);
  return parseBegin(named ?? text.replace(/^now\+\d+$/i, "$&s"), now);
}

const FAILURES = ["job_failed", "job_timeout"];
const ENDS = ["job_completed", "job_cancelled", ...FAILURES];
const MAIL_EVENTS: Readonly<Record<string, readonly string[]>> = {
  BEGIN: ["job_started"],
  END: ENDS,
  FAIL: FAILURES,
  ALL: ["job_started", ...ENDS],
  TIME_LIMIT: ["job_timeout"],
  INVALID_DEPEND: ["job_cancelled"],
};

/** Slurm has these too, and gflow sends no mail for them. */
export const UNSENT_MAIL = /^(REQUEUE|STAGE_OUT|TIME_LIMIT_[589]0)$/i;

export function mailEvents(text: string): string[] {
  const events = commaList(text.toUpperCase()).flatMap((type) => {
    if (type === "NONE" || type === "ARRAY_TASKS" || UNSENT_MAIL.test(type)) return [];
    if (type in MAIL_EVENTS) return MAIL_EVENTS[type];
    throw new UserError(
      `Invalid mail type '${type}'. Use BEGIN, END, FAIL, TIME_LIMIT, ALL or NONE.`,
    );
  });
  return [...new Set(events)];
}

/** Those of the caller's limits that `--propagate` names. A job has the daemon's for the rest. */
export function propagatedLimits(text: string): SoftLimits {
  const own = ownSoftLimits();
  const names = commaList(text.toLowerCase() || "all");
  const known = [...Object.keys(own), "nofile", "rss", "all", "none"];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) {
    throw new UserError(`Unknown limit '${unknown}' in --propagate. Use ${known.join(", ")}.`);
  }
  return Object.fromEntries(
    Object.entries(own).filter(([name]) => names.includes(name) || names.includes("all")),
  );
}

/** What a job keeps when `--export` lists variables without `ALL`. */
const BASICS = ["HOME", "USER", "LOGNAME", "SHELL", "LANG", "PATH"];

/** Undefined stands for the user's login environment. */
export function exportedEnvironment(text: string, caller: Environment): Environment | undefined {
  const items = toBinary(text).match(/(?:"[^"]*"|'[^']*'|[^,])+/g) ?? [];
  const isWord = (item: string): boolean => /^(ALL|NONE|NIL)$/i.test(item);
  if (items.length === 1 && /^(NONE|NIL)$/i.test(items[0])) return undefined;
  const all = items.some((item) => item.toUpperCase() === "ALL");
  const environment = new Map([...caller].filter(([name]) => all || BASICS.includes(name)));
  for (const item of items.filter((each) => !isWord(each))) {
    const [, name, given] = /^([^=]*)(?:=(.*))?$/s.exec(item)!;
    const value = given?.replace(/^(["'])(.*)\1$/s, "$2") ?? caller.get(name);
    if (name && value !== undefined) environment.set(name, value);
  }
  return environment;
}
