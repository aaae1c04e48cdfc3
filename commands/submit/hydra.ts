/**
 * Sees that the jobs of a batch would share one Hydra output directory. Arguments such as `lr=0.1`
 * prove nothing, so this looks for `hydra.main` in the program, or for an override of Hydra's own.
 */

import { ABSENT, unless } from "../../daemon/contract/errors.ts";
import { MAX_SCRIPT_BYTES } from "../../daemon/contract/limits.ts";
import { PLACEHOLDER } from "../../daemon/contract/parameters.ts";
import { parentOf } from "../../daemon/contract/paths.ts";
import { ASSIGNMENT, scriptOfShell } from "../../daemon/contract/text/shell-text.ts";
import type { Payload } from "./payload.ts";

const LAUNCHER = /(^|\/)(python[\d.]*|torchrun|accelerate|deepspeed|uv)$|^\$\{?PYTHON\}?$/;
const HYDRA_MAIN = /^[ \t]*@hydra\.main\b|^from hydra import .*\bmain\b/m;
const OWN_OVERRIDE = /^\+{0,2}hydra[./][\w./]+=/;
const WORD = /(?:"[^"]*"|'[^']*'|[^\s"'])+/g;

interface Command {
  readonly words: readonly string[];
  /** A shell reads it, so its variables need no help from gflow. */
  readonly inShell: boolean;
}

function resolve(directory: string, path: string): string {
  return path.startsWith("/") ? path : `${directory}/${path}`;
}

/** Empty for anything but a readable file of a script's size. */
function readText(path: string): string {
  return unless([...ABSENT, "EACCES", "ENAMETOOLONG", "ELOOP"], () => {
    const { isFile, size } = Deno.statSync(path);
    return isFile && size <= MAX_SCRIPT_BYTES ? Deno.readTextFileSync(path) : "";
  }) ?? "";
}

/** Only roughly as a shell would, which is enough to find a program and its arguments. */
function commandsIn(text: string, args: readonly string[] = []): Command[] {
  const lines = text.replace(/(^|\s)#.*/g, "").replaceAll("\\\n", " ").split(/[\n;&|]/);
  return lines.map((line) => {
    const words = (line.match(WORD) ?? []).map((word) => word.replace(/["']/g, ""));
    return { words: words.flatMap((word) => /^\$[@*]$/.test(word) ? args : word), inShell: true };
  });
}

function commandsOf(payload: Payload, directory: string): Command[] {
  if (payload.kind === "shell") return commandsIn(payload.text);
  if (payload.kind === "argv") {
    const { words } = payload;
    const script = scriptOfShell(words);
    if (script) {
      const args = words.slice(words.indexOf(script, 1) + 1);
      return commandsIn(readText(resolve(directory, script)), args);
    }
    if (/sh$/.test(words[0]) && /^-\w*c$/.test(words[1])) return commandsIn(words[2] ?? "");
    return [{ words, inShell: false }];
  }
  if (!payload.path?.endsWith(".py")) return commandsIn(payload.text, payload.args);
  return [{ words: [payload.path, ...payload.args], inShell: false }];
}

/** The Python file that a command runs, and the arguments that it gets. */
function programOf(words: readonly string[]): { path: string; args: string[] } | undefined {
  const first = words.findIndex((word) => !ASSIGNMENT.test(word));
  const start = words[first]?.endsWith(".py") ? first : words.findIndex((w) => LAUNCHER.test(w));
  for (let at = start; at >= 0 && at < words.length; at++) {
    const word = words[at];
    const args = words.slice(at + 1);
    if (word.endsWith(".py")) return { path: word, args };
    if (words[at - 1] !== "-m" || word.startsWith("torch.distributed.")) continue;
    return { path: `${word.replaceAll(".", "/")}.py`, args };
  }
}

/** The value of `--flag value` or `--flag=value`. */
function flagValue(args: readonly string[], spellings: readonly string[]): string | undefined {
  const pieces = args.flatMap((word) => word.startsWith("-") ? word.split("=") : word);
  const at = pieces.findIndex((piece) => spellings.includes(piece));
  return at < 0 ? undefined : pieces[at + 1];
}

/** `hydra.KEY.dir` from the program's main config file, or from its usual file for Hydra. */
async function configuredDirectory(
  path: string,
  args: readonly string[],
  key: string,
): Promise<string | undefined> {
  const source = readText(path);
  const setting = (name: string, short: string): string | undefined =>
    flagValue(args, [`--config-${name}`, short]) ??
      new RegExp(`config_${name}\\s*=\\s*["']([^"']*)`).exec(source)?.[1];
  const configs = resolve(parentOf(path), setting("path", "-cp") ?? ".");
  const main = (setting("name", "-cn") ?? "config").replace(/\.yaml$/, "");
  const { parseDocument } = await import("yaml");
  for (const name of [main, "hydra/default"]) {
    const config = parseDocument(readText(`${configs}/${name}.yaml`));
    const value = config.getIn(["hydra", key, "dir"]) ?? config.getIn([key, "dir"]);
    if (typeof value === "string") return value;
  }
}

/** Whether the directory's name has anything in it that can differ between jobs, but the second. */
function canDiffer(template: string, args: readonly string[], names: readonly string[]): boolean {
  const hasParameter = template.matchAll(PLACEHOLDER).some(([, name]) => names.includes(name));
  if (hasParameter || template.includes("%f")) return true;
  const overridden = args.map((word) => /^\+*(\w+)[\w./]*=/.exec(word)?.[1]);
  // A key of the config is the same for all jobs, unless the command sets it.
  const rest = template.replace(/\$\{now:[^}]*\}/g, "").replace(
    /\$\{([a-z_]+)[\w.]*\}/g,
    (whole, key: string) => key === "hydra" || overridden.includes(key) ? whole : "",
  );
  return rest.includes("$");
}

/** For a batch of several jobs, which run in `directory` and have the parameters `names`. */
export async function hydraWarning(
  payload: Payload,
  directory: string,
  names: readonly string[],
): Promise<string | undefined> {
  for (const { words, inShell } of commandsOf(payload, directory)) {
    const program = programOf(words);
    const path = program && resolve(directory, program.path);
    const args = program?.args ?? words.slice(1);
    const isHydra = path !== undefined && HYDRA_MAIN.test(readText(path));
    if (!isHydra && !args.some((word) => OWN_OVERRIDE.test(word))) continue;

    const isMultirun = args.some((word) => /^(-m|--multirun|hydra\.mode=MULTIRUN)$/.test(word));
    const key = isMultirun ? "sweep" : "run";
    const prefix = `hydra.${key}.dir=`;
    const given = args.findLast((word) => word.replace(/^\++/, "").startsWith(prefix));
    const template = given?.slice(given.indexOf("=") + 1) ??
      (path && await configuredDirectory(path, args, key));
    if (template && canDiffer(template, args, names)) continue;

    const problem = template && !template.includes("${now:")
      ? `Hydra gives all these jobs the output directory ${template}, so they`
      : "Hydra names its output directory after the time, so jobs that start in the same second";
    const argument = `${prefix}${isMultirun ? "multirun" : "outputs"}/$GFLOW_JOB_ID`;
    return `${problem} overwrite each other's results. To prevent that, give the program ` +
      `this argument: ${inShell ? argument : `'${argument}'`}`;
  }
}
