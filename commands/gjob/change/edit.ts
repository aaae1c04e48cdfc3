/** `--edit`: the user changes a job's command, or its stored script, in an editor. */

import { split } from "shlex";
import { attempt, UserError } from "../../../daemon/contract/errors.ts";
import type { JobInput } from "../../../daemon/contract/job/input.ts";
import { callerEnvironment } from "../../../daemon/contract/self.ts";
import { environmentAsText } from "../../../daemon/contract/environment.ts";
import { quoteCommand } from "../../../daemon/contract/text/shell-text.ts";
import { decodeText } from "../../../daemon/contract/text/text.ts";
import type { WireJob, WirePayload } from "../../../daemon/contract/wire.ts";
import type { Client } from "../../shared/client/client.ts";
import { note, warn } from "../../shared/terminal/output.ts";

const HELP = "# gflow: Change the command, then save and quit. An empty file changes nothing.\n";
const QUOTED = /'[^']*'|"[^"$`\\]*"|\\./gs;
/** What makes a line more than a list of words. `{name}` is a parameter. */
const SHELL_SYNTAX = /[\n|&;<>()$`*?[~#"']|\{[^}]*[,.]/;
const QUOTED_ID = /\$\{?GFLOW_(JOB_ID|ARRAY_TASK_ID)\b/;
const DIRECTIVE = /^#(SBATCH| ?GFLOW)\b.*/gm;

export async function edited(
  client: Client,
  jobs: readonly WireJob[],
  { command, script }: JobInput,
): Promise<JobInput> {
  let before: WirePayload;
  if (command) before = { command };
  else if (script) before = { script, script_args: [] };
  else before = await sharedPayload(client, jobs);

  const directory = Deno.makeTempDirSync({ prefix: "gflow-edit-" });
  const file = `${directory}/job-${jobs[0].id}.sh`;
  const text = textOf(before);
  const isStored = "script_content" in before;
  Deno.writeTextFileSync(file, isStored ? text : `${HELP}${text}\n`);
  let mustKeep = false;
  try {
    await runEditor(file);
    const saved = decodeText(Deno.readFileSync(file)).text;
    const after = isStored ? saved : saved.replace(/^# gflow:.*\n?/gm, "").trim();
    if (after.trim() === "") throw new UserError("The command is empty, so nothing was done.");
    if (after.trim() === text.trim()) {
      note(
        "Note: the command was not changed. An editor that opens a window must wait, as code --wait does.",
      );
      return {};
    }
    mustKeep = true;
    const keys = payloadOf(after, before, file);
    mustKeep = false;
    return { command: undefined, script: undefined, ...keys };
  } finally {
    if (!mustKeep) Deno.removeSync(directory, { recursive: true });
  }
}

async function sharedPayload(client: Client, jobs: readonly WireJob[]): Promise<WirePayload> {
  const [first, ...others] = jobs;
  const payload = await client.get<WirePayload>(`/jobs/${first.id}/payload`);
  for (const { id } of others) {
    const other = await client.get<WirePayload>(`/jobs/${id}/payload`);
    if (JSON.stringify(other) === JSON.stringify(payload)) continue;
    throw new UserError(
      `Jobs ${first.id} and ${id} have different commands. Edit them one by one.`,
    );
  }
  return payload;
}

function textOf(payload: WirePayload): string {
  if ("command" in payload) return payload.command;
  if ("argv" in payload) return quoteCommand(payload.argv);
  if ("script" in payload) return quoteCommand([payload.script, ...payload.script_args]);
  return decodeText(Uint8Array.fromBase64(payload.script_content)).text;
}

/** The variable may hold options too, so a shell reads it. */
async function runEditor(file: string): Promise<void> {
  const editor = Deno.env.get("VISUAL") || Deno.env.get("EDITOR");
  if (!editor && !Deno.stdin.isTerminal()) {
    throw new UserError("--edit needs a terminal, or an editor in $EDITOR. Use --command.");
  }
  const { code } = await new Deno.Command("/bin/sh", {
    args: ["-c", `${editor || "$(command -v sensible-editor || echo vi)"} "$1"`, "sh", file],
    env: environmentAsText(callerEnvironment()),
    clearEnv: true,
  }).spawn().status;
  if (code === 0) return;
  throw new UserError(`The editor exited with ${code}, so nothing was done. Check $EDITOR.`);
}

/** The words of a line that needs no shell. */
function plainWords(text: string): string[] | undefined {
  const line = text.replaceAll("\\\n", "");
  return SHELL_SYNTAX.test(line.replace(QUOTED, "")) ? undefined : attempt(() => split(line));
}

/** A command keeps its kind for as long as the new text allows that. */
function payloadOf(text: string, before: WirePayload, file: string): JobInput {
  if ("command" in before) return { command: text };
  if ("script_content" in before) {
    const directives = (script: string): string => script.match(DIRECTIVE)?.join() ?? "";
    if (directives(text) !== directives(textOf(before))) {
      warn(
        "#SBATCH and # GFLOW lines are read only at submission. Change those settings with flags.",
      );
    }
    const script_content = new TextEncoder().encode(text).toBase64();
    return { script_content, script_args: before.script_args };
  }
  const words = plainWords(text);
  if (words && "script" in before && words[0] === before.script) {
    return { script: before.script, script_args: words.slice(1) };
  }
  if (words) return { argv: words };
  const hidden = text.match(/'[^']*'/g)?.find((word) => QUOTED_ID.test(word));
  if (!hidden) return { command: text };
  throw new UserError(
    `The command now needs a shell, which would not fill in ${hidden}. Use double quotes there. ` +
      `Your text is in ${file}.`,
  );
}
