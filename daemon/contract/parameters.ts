/** Putting a job's sweep parameters, array task number and id into its command. */

import { isPlainWord, quoteCommand, quoteWord } from "./text/shell-text.ts";

export type Parameters = Readonly<Record<string, string>>;

const TASK_ID = /\$(?:GFLOW_ARRAY_TASK_ID\b|\{GFLOW_ARRAY_TASK_ID\})/g;
const JOB_ID = /\$(?:GFLOW_JOB_ID\b|\{GFLOW_JOB_ID\})/g;

/** `batch-size` is `GFLOW_PARAM_BATCH_SIZE`. */
export function parameterVariable(name: string): string {
  return `GFLOW_PARAM_${name.toUpperCase().replace(/\W/g, "_")}`;
}

/** What is wrong with a job's parameter names, if anything. */
export function parameterNamesProblem(names: readonly string[]): string | undefined {
  const seen = new Map<string, string>();
  for (const name of names) {
    // deno-lint-ignore no-control-regex
    if (!/^[^{}\x00-\x1f]+$/.test(name) || name === "__proto__") {
      return `'${name}' cannot be a parameter's name. Use letters, digits and _`;
    }
    const variable = parameterVariable(name);
    const other = seen.get(variable);
    if (other !== undefined && /^[ -~]+$/.test(name)) {
      return `The parameters '${other}' and '${name}' would both be ${variable}. Rename one`;
    }
    seen.set(variable, name);
  }
}

/** `{name}`, but not a shell's `${name}`. */
export const PLACEHOLDER = /(?<!\$)\{([^{}]+)\}/g;

/** Replaces each `{name}` that is a parameter. Any other braces stay. */
export function fillParameters(text: string, parameters: Parameters = {}): string {
  return text.replace(
    PLACEHOLDER,
    (whole, name: string) => Object.hasOwn(parameters, name) ? parameters[name] : whole,
  );
}

/** A word that bash evaluates in the job: wholly `$(...)`, and about the array task. */
export function isTaskExpression(word: string): boolean {
  return word.startsWith("$(") && word.endsWith(")") && /\bGFLOW_ARRAY_TASK_ID\b/.test(word);
}

/**
 * One argument of a command. The job's id goes in only for a sweep or array. Values go in last, so
 * that nothing in them is expanded.
 */
export function fillWord(
  word: string,
  parameters: Parameters = {},
  taskId?: number,
  jobId?: number,
): string {
  const isMember = taskId !== undefined || Object.keys(parameters).length > 0;
  let numbered = taskId === undefined ? word : word.replace(TASK_ID, String(taskId));
  if (isMember && jobId !== undefined) numbered = numbered.replace(JOB_ID, String(jobId));
  return fillParameters(numbered, parameters);
}

/**
 * Shell text, where each value must stay one argument. `spell` gives the unquoted form of a value
 * that needs quoting; quotes that are open at that place are closed round it.
 */
export function fillShellText(
  text: string,
  parameters: Parameters = {},
  spell: (name: string) => string = (name) => quoteWord(parameters[name]),
): string {
  let quote = "";
  const outer: string[] = [];
  return text.replace(/\\.|\$\{\w+\}|\$\(|["'()]|\{([^{}"'()]+)\}/gs, (token, name?: string) => {
    if (name !== undefined) {
      if (!Object.hasOwn(parameters, name)) return token;
      return isPlainWord(parameters[name]) ? parameters[name] : quote + spell(name) + quote;
    }
    if (quote === "'") {
      if (token.endsWith("'")) quote = "";
    } else if (token === "$(" || (token === "(" && !quote)) {
      outer.push(quote);
      quote = "";
    } else if (token === ")" && !quote) quote = outer.pop() ?? "";
    else if (token === '"') quote = quote ? "" : '"';
    else if (token === "'" && !quote) quote = "'";
    return token;
  });
}

/** Stands for the path of a script that has none. */
export const STORED_SCRIPT = "(stdin)";

type Shown = { readonly words: readonly string[] } | {
  readonly path?: string;
  readonly args: readonly string[];
} | { readonly text: string };

/** The command as it will run, in a form that can be pasted into a shell. */
export function showCommand(
  payload: Shown,
  parameters?: Parameters,
  taskId?: number,
  jobId?: number,
): string {
  const fill = (word: string): string => fillWord(word, parameters, taskId, jobId);
  if ("words" in payload) return quoteCommand(payload.words.map(fill));
  if (!("args" in payload)) return fillShellText(payload.text, parameters);
  const script = payload.path === undefined ? STORED_SCRIPT : quoteWord(payload.path);
  return [script, ...payload.args.map(fill).map(quoteWord)].join(" ");
}
