/** The row of the option table for what a job runs, which has several keys. */

import * as v from "valibot";
import type { Payload } from "../../../scheduler/model/spec.ts";
import { showCommand, STORED_SCRIPT } from "../parameters.ts";
import { quoteCommand } from "../text/shell-text.ts";
import type { WirePayload } from "../wire/job.ts";
import { described, maybe, words } from "../wire/values.ts";
import { option } from "./option.ts";

const NO_COMMAND = "echo 'gflow: the job has neither a command nor a script' >&2; exit 1";

function commandOf(payload: Payload): string | null {
  if (payload.kind === "argv") return quoteCommand(payload.words);
  return payload.kind === "shell" ? payload.text : null;
}

export const payload = option({
  input: {
    command: maybe(v.string(), "Shell text to run"),
    script: maybe(v.string(), "The path of a script to run. Beats argv and command."),
    argv: maybe(
      v.pipe(v.array(v.string()), v.nonEmpty()),
      "A command as words that no shell reads. Beats command.",
    ),
    script_content: maybe(v.string(), "Base64 of a script that has no path. Beats script."),
    script_args: maybe(words, "The script's arguments"),
    script_stamp: maybe(
      v.object({
        path: v.string(),
        digest: v.pipe(v.string(), v.regex(/^[\da-f]{16,64}$/, "Expected hex digits")),
      }),
      "The script that it reads, and the start of its SHA-256, by which a change is noticed",
    ),
  },
  read({ command, script, argv, script_args, script_stamp }, { script_content: blob }): Payload {
    const args = script_args ?? [];
    const stamped = script_stamp && { stamp: script_stamp };
    if (blob !== undefined) return { kind: "stored", blob, args };
    if (script) return { kind: "script", path: script, args, ...stamped };
    if (argv) return { kind: "argv", words: argv, ...stamped };
    return { kind: "shell", text: command ?? NO_COMMAND };
  },
  output: {
    script: v.nullable(v.string()),
    command: v.nullable(v.string()),
    script_args: words,
    actual_command: described(v.string(), "With parameters, task number and id filled in"),
  },
  show({ payload, batch, parameters, taskId }, id) {
    const isStored = payload.kind === "stored";
    const shown = isStored ? { ...payload, path: batch?.script } : payload;
    const path = payload.kind === "script" ? payload.path : null;
    return {
      script: isStored ? batch?.script ?? STORED_SCRIPT : path,
      command: commandOf(payload),
      script_args: "args" in payload ? payload.args : [],
      actual_command: showCommand(shown, parameters, taskId, id),
    };
  },
  update: "set",
  changedBy: ["command", "script", "argv", "script_content"],
  tools: ["command", "script"],
});

/** The keys with which it could be submitted again. */
export function payloadKeys(given: Payload, readBlob: (name: string) => Uint8Array): WirePayload {
  switch (given.kind) {
    case "argv":
      return { argv: [...given.words] };
    case "shell":
      return { command: given.text };
    case "script":
      return { script: given.path, script_args: given.args };
    case "stored":
      return { script_content: readBlob(given.blob).toBase64(), script_args: given.args };
  }
}
