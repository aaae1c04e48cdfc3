/** One pass of scan, plan and execute, and the last one, which says what it could not do. */

import { fromBinary, toBinary } from "../../../daemon/contract/environment.ts";
import { printable } from "../../../daemon/contract/text/text.ts";
import { execute } from "./execute.ts";
import { plan } from "./plan.ts";
import type { Run } from "./run.ts";
import { scan } from "./scan.ts";
import { ERRNO, runOn, SystemError, unlink, writeAll } from "./system.ts";

const STDERR = 2;
const MAX_PROBLEMS_SHOWN = 10;
const MAX_FINAL_PASSES = 3;

export interface Outcome {
  /** From the name that the job gave to the name that its file got. */
  readonly conflicts: Map<string, string>;
  readonly problems: SystemError[];
}

export function pass(run: Run, isFinal: boolean): Outcome {
  const outcome: Outcome = { conflicts: new Map(), problems: [] };
  for (const finding of scan(run)) {
    try {
      if (finding instanceof SystemError) throw finding;
      for (const action of plan(finding, { jobStart: run.jobStart, isFinal })) {
        if (action.kind === "tell-conflict") outcome.conflicts.set(action.path, action.to);
        else execute(run, action, isFinal);
      }
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      outcome.problems.push(error);
    }
  }
  return outcome;
}

/** Hands over the rest. The run's directory is removed only if all of it has arrived. */
export function finish(run: Run): void {
  let outcome = pass(run, true);
  // Jobs of a sweep can end together and reach for the same name.
  for (let passes = 1; passes < MAX_FINAL_PASSES; passes++) {
    if (!outcome.problems.some(({ code }) => code === ERRNO.EEXIST)) break;
    outcome = pass(run, true);
  }
  for (const [path, to] of outcome.conflicts) {
    say(`${shown(path)} was changed by another; this job's version is ${shown(to)}`);
  }
  if (outcome.problems.length > 0) return sayWhatIsKept(run, outcome.problems);
  // First, or half a view would look as if the job had deleted its output.
  unlink(`${run.directory}/about`);
  runOn("rm -rf", run.directory);
}

function sayWhatIsKept({ job, root, view }: Run, problems: readonly SystemError[]): void {
  const lines = [...new Set(problems.map(describe))];
  for (const line of lines.slice(0, MAX_PROBLEMS_SHOWN)) say(line);
  if (lines.length > MAX_PROBLEMS_SHOWN) say(`and ${lines.length - MAX_PROBLEMS_SHOWN} more`);
  const kept = shown(view + root);
  say(`some output of job ${job} could not be put in ${shown(root)}. It is kept in ${kept}`);
}

export function describe(error: SystemError): string {
  return `${shown(error.path)}: ${error.message}`;
}

/** On one line, and with its bytes spelled out if it is not UTF-8. */
function shown(path: string): string {
  const spell = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`;
  const text = fromBinary(path);
  if (toBinary(text) !== path) return path.replace(/[^ -~]/g, spell);
  return printable(text);
}

/** To the job's log. A terminal that has gone or a full disk must not stop the hand-over. */
export function say(line: string): void {
  try {
    writeAll(STDERR, toBinary(`gflow: ${line}\n`), "the log");
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
  }
}
