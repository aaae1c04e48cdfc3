/** What the API refuses to store, in a new job and in a change to one. */

import type { SpecChange } from "../../scheduler/events/revise.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import * as limits from "../contract/limits.ts";
import { jobMailProblem } from "../contract/notices.ts";
import { parameterNamesProblem } from "../contract/parameters.ts";
import { Rejection } from "../access/rejection.ts";

const invalid = (message: string): Rejection => new Rejection(400, message);
const size = limits.formatLimit;

/** Every text of a spec but its name and project, which have limits of their own. */
function textsOf(spec: SpecChange): string[] {
  const { payload, directory, conda, snapshot, parameters, notify, gpuType, slurm } = spec;
  return [
    !payload
      ? []
      : payload.kind === "argv"
      ? payload.words
      : payload.kind === "shell"
      ? payload.text
      : payload.args,
    payload?.kind === "script" ? payload.path : [],
    [directory ?? "", gpuType ?? "", conda?.name ?? "", conda?.prefix ?? ""],
    Object.entries(parameters ?? {}).flat(),
    Object.values(snapshot ?? {}).flat(),
    [slurm?.name, slurm?.script, slurm?.partition, slurm?.account, slurm?.output, slurm?.error].map(
      (text) => text ?? "",
    ),
    Object.entries(slurm?.variables ?? {}).flat(),
    notify ? [...notify.emails, ...notify.events] : [],
  ].flat();
}

/** Roughly what a job takes in the state. */
export function storedBytes(spec: SpecChange): number {
  return textsOf(spec).reduce(
    (sum, text) => sum + text.length + 2,
    5 * (spec.dependsOn?.length ?? 0),
  );
}

export function checkLimits<S extends SpecChange>(spec: S): S {
  const { requestedName = "", project = "", timeLimitMs, memoryMb, gpuMemoryMb } = spec;
  const texts = [...textsOf(spec), requestedName, project];
  if (texts.some((text) => text.includes("\0") || !text.isWellFormed())) {
    throw invalid("A job's text cannot hold a NUL or half of a surrogate pair");
  }
  const isTooLong = (text: string): boolean =>
    text.length * 3 > limits.MAX_WORD_BYTES && new Blob([text]).size > limits.MAX_WORD_BYTES;
  if (texts.some(isTooLong)) {
    throw invalid(`An argument or value is over ${size(limits.MAX_WORD_BYTES)}. Put it in a file.`);
  }
  if (storedBytes({ ...spec, dependsOn: undefined }) > limits.MAX_COMMAND_BYTES) {
    throw invalid(`The command is over ${size(limits.MAX_COMMAND_BYTES)}. Put it in a script.`);
  }
  if ([...requestedName].length > limits.MAX_NAME_CHARS) {
    throw invalid(`The job's name is over ${limits.MAX_NAME_CHARS} characters`);
  }
  if ([...project].length > limits.MAX_PROJECT_CHARS) {
    throw invalid(`The project code is over ${limits.MAX_PROJECT_CHARS} characters`);
  }
  if ((spec.dependsOn?.length ?? 0) > limits.MAX_IDS) {
    throw invalid(`A job can depend on at most ${limits.MAX_IDS} others`);
  }
  if (timeLimitMs === 0) {
    throw invalid("A time limit of 0 would end the job at once. Leave it out.");
  }
  if ((timeLimitMs ?? 0) > limits.MAX_DURATION_SECS * 1000) {
    throw invalid("The time limit is over 100 years. Leave it out for no limit.");
  }
  if (Math.max(memoryMb ?? 0, gpuMemoryMb ?? 0) > limits.MAX_NUMBER) {
    throw invalid(`A memory limit is over ${formatMemory(limits.MAX_NUMBER)}`);
  }
  if (spec.maxConcurrent === 0) {
    throw invalid("With max_concurrent 0 no job could run. Use 1 or more.");
  }
  const mailProblem = spec.notify && jobMailProblem(spec.notify);
  if (mailProblem) throw invalid(mailProblem);
  const namesProblem = parameterNamesProblem(Object.keys(spec.parameters ?? {}));
  if (namesProblem) throw invalid(namesProblem);
  return spec;
}
