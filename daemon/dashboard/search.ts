/**
 * Which jobs a search finds. It reads only what the queue shows to every user, and so never an
 * environment, a log or the text of a script: a match would give those away.
 */

import type { Job } from "../../scheduler/model/job.ts";
import type { Payload } from "../../scheduler/model/spec.ts";
import { fillWord } from "../contract/parameters.ts";

/** What a command, which a sweep's jobs share, leaves to be looked for in each of them. */
interface Remainder {
  readonly payload?: Payload;
  readonly words: readonly string[];
  /** The parts of the command that may differ from job to job. */
  readonly template: string;
}

function commandOf({ spec: { payload, batch } }: Job): string {
  switch (payload.kind) {
    case "shell":
      return payload.text;
    case "argv":
      return payload.words.join(" ");
    case "script":
      return [payload.path, ...payload.args].join(" ");
    case "stored":
      return [batch?.script ?? "", ...payload.args].join(" ");
  }
}

function remainderOf(job: Job, words: readonly string[]): Remainder {
  const { payload, parameters, taskId } = job.spec;
  const command = commandOf(job);
  const lowered = command.toLowerCase();
  const parts = parameters || taskId !== undefined ? command.split(/\s+/) : [];
  return {
    payload,
    words: words.filter((word) => !lowered.includes(word)),
    template: parts.filter((part) => /[{$]/.test(part)).join(" "),
  };
}

function ownTextOf({ name, owner, spec }: Job, template: string): string {
  let text = `${name} ${owner} ${spec.project ?? ""}`;
  for (const key in spec.parameters) text += ` ${key}=${spec.parameters[key]}`;
  if (template) text += ` ${fillWord(template, spec.parameters, spec.taskId)}`;
  return text.toLowerCase();
}

/** Each word must be the id, or part of the name, user, project, command or a `parameter=value`. */
export function matcherOf(text: string): (job: Job) => boolean {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return () => true;
  let rest: Remainder = { words, template: "" };
  return (job) => {
    if (rest.payload !== job.spec.payload) rest = remainderOf(job, words);
    if (rest.words.length === 0) return true;
    const own = ownTextOf(job, rest.template);
    return rest.words.every((word) => own.includes(word) || word === `${job.id}`);
  };
}
