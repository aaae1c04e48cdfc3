/** Refuses a command that cannot run, now and not after hours in the queue. */

import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { absolute } from "../../daemon/contract/paths.ts";
import { findProgram, isExecutable } from "../../daemon/contract/search-path.ts";
import { ASSIGNMENT, quoteCommand } from "../../daemon/contract/text/shell-text.ts";
import { warn } from "../shared/terminal/output.ts";
import type { Payload } from "./payload.ts";

/** What only a shell can run, and makes sense as a job. */
const SHELL_WORDS = /^(\.|:|source|cd|exit|exec|eval|time|command|ulimit|umask|type|export|set)$/;

/** Words that people take for gbatch's subcommands, and the command they are after. */
const MISTAKEN: readonly [RegExp, string][] = [
  [/^(status|show)$/, "To see a job, use: gjob show ID"],
  [/^(list|queue|jobs)$/, "To list jobs, use: gqueue"],
  [/^(cancel|stop|delete)$/, "To cancel a job, use: gcancel ID"],
  [/^logs?$/, "To read a job's output, use: gjob log ID"],
  [/^(submit|run|add)$/, "Put the command straight after gbatch's flags."],
];

export interface Providers {
  /** An earlier job may still create the program. */
  readonly dependency: boolean;
  /** A cluster has programs that this machine lacks. */
  readonly cluster?: boolean;
  readonly condaPrefix?: string;
  /** The word differs from job to job. */
  readonly varies: (word: string) => boolean;
}

/** The payload as it should be submitted. */
export function checkProgram(payload: Payload, providers: Providers): Payload {
  if (payload.kind !== "argv") return payload;
  const { words } = payload;
  const at = words.findIndex((word) => !ASSIGNMENT.test(word));
  if (at < 0) throw new UserError(`'${words.join(" ")}' only sets variables. Add the command.`);
  const [assignments, program] = [words.slice(0, at), words[at]];
  if (assignments.some((word) => word.startsWith("CUDA_VISIBLE_DEVICES="))) {
    warn(
      "CUDA_VISIBLE_DEVICES replaces the GPUs that gflow picks, so jobs may collide. Use --gpus.",
    );
  }

  const path = assignments.findLast((word) => word.startsWith("PATH="))?.slice(5);
  const inConda = providers.condaPrefix && findProgram(program, `${providers.condaPrefix}/bin`);
  if (providers.varies(program) || inConda || findProgram(program, path)) return payload;
  if (SHELL_WORDS.test(program) || Deno.env.has(`BASH_FUNC_${program}%%`)) {
    return { kind: "shell", text: quoteCommand(words) };
  }
  if (isExecutable(program)) return { kind: "argv", words: words.with(at, `./${program}`) };

  const isScript = program.endsWith(".sh");
  if (providers.cluster && !isScript && !/[\s/]/.test(program)) {
    warn(`'${program}' is not on the PATH here. The job fails unless the cluster has it.`);
    return payload;
  }
  if (providers.cluster && program.startsWith("/")) {
    warn(`${program} is not on this machine. The job fails unless the cluster has it.`);
    return payload;
  }
  if (providers.dependency || (providers.condaPrefix && !isScript && !program.includes("/"))) {
    warn(`'${program}' does not exist yet. The job fails unless it does by then.`);
    const asScript = {
      kind: "script",
      path: absolute(program),
      args: words.slice(1),
      text: "",
    } as const;
    return isScript && at === 0 ? asScript : payload;
  }
  throw new UserError(whyNot(program));
}

function whyNot(program: string): string {
  const info = attempt(() => Deno.statSync(program));
  if (info?.isFile) return `${program} is not executable. Use chmod +x, or name what runs it.`;
  if (info?.isDirectory) return `${program} is a directory, not a command or a script`;
  if (/\s/.test(program) && !/^\.{0,2}\//.test(program)) {
    return `Command not found: '${program}'. Quote the whole command as one word, or none of it.`;
  }
  if (program.endsWith(".sh") || program.includes("/")) return `Script file not found: ${program}`;
  const hint = MISTAKEN.find(([words]) => words.test(program))?.[1] ??
    (findProgram(`${program}3`)
      ? `Did you mean ${program}3?`
      : "Check the spelling, and that it is on your PATH.");
  return `Command not found: ${program}. ${hint}`;
}
