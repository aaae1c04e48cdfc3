/** Replays the logs in a directory's causes.tsv, and checks what `gjob why` would print. */

import { join } from "node:path";
import { causeLines, nextLines } from "../../commands/gjob/why-failed.ts";
import { diagnoseFile } from "../../daemon/observe/cause/diagnose.ts";
import { toWireCause } from "../../daemon/report/cause-output.ts";
import { explainExit } from "../../daemon/report/explain.ts";
import type { Tally } from "./tally.ts";

const ID = 1;
/** Their next steps are general advice, which says nothing about the log. */
const GENERAL = ["signal", "exception", "error_message", "worker_exited"];

type Row = Readonly<Record<string, string | undefined>>;

function readRows(path: string): Row[] {
  const lines = Deno.readTextFileSync(path).split(/\r?\n/).filter((line) => line.trim() !== "");
  const [names, ...rows] = lines.map((line) => line.split("\t"));
  return rows.map((cells) => Object.fromEntries(names.map((name, n) => [name, cells[n]])));
}

/** The pattern fits the sentence about this exit code, and not just the words around any code. */
function asksForExitCode(pattern: string, exitCode: number): boolean {
  const fits = (code: number): boolean => new RegExp(pattern, "i").test(explainExit(code).text);
  return fits(exitCode) && !fits(exitCode === 99 ? 88 : 99);
}

function judge(dir: string, row: Row): { verdict: "right" | "none" | "wrong"; printed: string } {
  const path = join(dir, row.file!);
  // To the daemon a missing log is an empty one, which would hide a mistake in the table.
  Deno.statSync(path);
  const spec = { gpus: Number(row.gpus ?? 0) };
  const found = diagnoseFile({
    id: ID,
    spec,
    status: { state: "Failed", exitCode: Number(row.exit) },
  }, path);
  const mustSay = row["must say"];
  const mustNotSay = row["must not say"];
  if (!found) {
    const isRight = !mustSay || asksForExitCode(mustSay, Number(row.exit));
    return { verdict: isRight ? "right" : "none", printed: "no cause" };
  }

  const job = { id: ID, cause: toWireCause(found, true), retried_as: null };
  const [cause, next] = [causeLines(job), nextLines(job)];
  const printed = [...cause, ...next].join("\n");
  const advice = GENERAL.includes(found.kind) ? [] : next;
  const own = [...cause, ...advice].map((line) =>
    line.replace(/^(?:Cause: |Next: | {2}\| )|, then (?:run:|submit it) .*/g, "")
  ).join("\n");
  const says = mustSay ? new RegExp(mustSay, "i").test(own) : false;
  const misleads = mustNotSay ? new RegExp(mustNotSay, "i").test(printed) : false;
  return { verdict: says && !misleads ? "right" : "wrong", printed };
}

/**
 * A row with no "must say" is right only with no cause. The job has no GPU, unless a column
 * "gpus" says how many.
 */
export function scoreCauses(dir: string): Tally {
  const tally: Tally = { right: 0, none: 0, wrong: 0, misses: [] };
  for (const row of readRows(join(dir, "causes.tsv"))) {
    const { verdict, printed } = judge(dir, row);
    tally[verdict]++;
    if (verdict === "right") continue;
    const said = printed.replaceAll("\n", " ");
    tally.misses.push(`${row.file}: ${verdict}. Expected ${row["right cause"]}; got ${said}`);
  }
  return tally;
}
