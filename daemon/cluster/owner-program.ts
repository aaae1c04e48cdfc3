/** Runs the parts of gflow that read and write a user's own files, as that user. */

import type { Outcome } from "../contract/wire/cluster.ts";
import { toBinary } from "../contract/environment.ts";
import { GFLOW } from "../execute/helpers.ts";
import { decodeField, quote, type Shell, untilAborted } from "./shell.ts";

/** Trying again would not help, until the job's owner has done something. */
export class LastingProblem extends Error {}

/** `lock` is a file, against a run that an earlier daemon has left behind. */
export async function runAsOwner<Result>(
  shell: Shell,
  program: "__pack" | "__deliver",
  request: object,
  signal: AbortSignal,
  lock?: string,
): Promise<Result> {
  const command = `${lock ? `flock -o ${quote(lock)} ` : ""}${toBinary(GFLOW)} ${program}`;
  const [[answer]] = await shell.here(
    `answer=$(${command} <<<${quote(JSON.stringify(request))}) || exit
    echo "gflow|$(base64 -w0 <<<"$answer")"`,
    untilAborted(signal),
  );
  const outcome: Outcome<Result> = JSON.parse(decodeField(answer));
  if ("refusal" in outcome) throw new LastingProblem(outcome.refusal);
  return outcome.result;
}
