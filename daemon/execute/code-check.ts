/** Whether a job's code changed while it waited. code-check.sh looks, as the job's own user. */

import type { Job, JobNote, Running } from "../../scheduler/model/job.ts";
import { type Payload, stampOf } from "../../scheduler/model/spec.ts";
import { CODE_CHANGED } from "../contract/job-facts.ts";
import { scriptOfShell } from "../contract/text/shell-text.ts";
import type { Helpers } from "./helpers.ts";
import type { Watch } from "./watch.ts";

const SOURCE_FILE = /\.(py|sh)$/;
const MOST_NAMED_FILES = 20;
const SHORT_COMMIT = 12;

/** The programs that the command names, which git may not track. */
function namedFiles(payload: Payload): string[] {
  let words: readonly string[];
  if (payload.kind === "shell") words = payload.text.split(/[\s;&|()'"]+/);
  else if (payload.kind === "argv") words = payload.words;
  else words = payload.args;
  // The script of `bash run.sh` is judged by its text, and not by its time.
  const stamped = payload.kind === "argv" && payload.stamp && scriptOfShell(words);
  return words.filter((word) => SOURCE_FILE.test(word) && word !== stamped)
    .slice(0, MOST_NAMED_FILES);
}

/** Empty if nothing can have changed, which spares a plain command that starts at once. */
export function codeCheckArgv(job: Job<Running>, helpers: Helpers): string[] {
  const { spec, status, submittedAt = status.startedAt } = job;
  if (spec.snapshot) return [];
  const stamp = stampOf(spec.payload);
  // A copy has the commit of its original.
  const waited = status.startedAt > submittedAt || job.redoneFrom !== undefined;
  const commit = waited ? spec.gitCommit : undefined;
  const files = waited ? namedFiles(spec.payload) : [];
  const looksAtTimes = commit !== undefined || files.length > 0;
  if (!stamp && !looksAtTimes) return [];
  return [
    ...helpers.command("code-check"),
    stamp?.path ?? "",
    stamp?.digest ?? "",
    commit ?? "",
    looksAtTimes ? (submittedAt / 1000).toFixed(3) : "",
    ...files,
  ];
}

/** The job's owner can write the line, so only what has the right form is taken from it. */
export function noteOf(line: string, submitted = ""): JobNote {
  const commit = /\bcommit=([\da-f]{40,64})\b/.exec(line)?.[1];
  const files = /\bfiles=(\d{1,9})\b/.exec(line)?.[1];
  const changes: string[] = [];
  if (line.includes("script=")) changes.push("the script has another text");
  if (commit) changes.push(`it ran commit ${commit}, not ${submitted.slice(0, SHORT_COMMIT)}`);
  if (files) changes.push(files === "1" ? "1 file was modified" : `${files} files were modified`);
  const text = changes.length === 0
    ? "gflow cannot tell whether the code changed while the job waited: " +
      "git or the files could not be read in time."
    : `The code changed after the job was submitted: ${changes.join("; ")}. ` +
      "To run the code as submitted, use --snapshot.";
  return { kind: CODE_CHANGED, text };
}

/** Notes the runner's finding, once. */
export function noteCodeChange({ report, notebook }: Watch, { spec }: Job): void {
  if (report.code === undefined) return;
  if (notebook.notes.some(({ kind }) => kind === CODE_CHANGED)) return;
  notebook.note(noteOf(report.code, spec.gitCommit));
}
