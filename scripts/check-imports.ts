/** Checks that imports go one way, types too, and that the core touches nothing outside itself. */

import { dirname, join } from "node:path";
import { mustRun, ROOT } from "./run.ts";

/**
 * From the top down. A folder imports from itself and from the lines below its own, never from a
 * neighbour on its line. Each name means the folder with all that is in it and has no line itself;
 * `*` stands for each folder in that place.
 */
const LAYERS: readonly (readonly string[])[] = [
  ["commands/*", "commands/slurm/*"],
  ["commands/slurm"],
  ["commands/submit"],
  ["commands/shared"],
  ["commands/shared/client"],
  ["commands/shared/parse"],
  ["commands/shared/terminal"],
  ["commands"],
  ["daemon"],
  ["daemon/api"],
  ["daemon/doctor"],
  ["daemon/notify", "daemon/dashboard", "daemon/metrics"],
  ["daemon/report"],
  ["daemon/observe"],
  ["daemon/cluster"],
  ["daemon/execute"],
  ["daemon/access"],
  ["daemon/engine"],
  ["daemon/store"],
  ["daemon/os"],
  ["daemon/contract"],
  ["gpu", "scheduler"],
  ["scheduler/events"],
  ["scheduler/policy"],
  ["scheduler/state"],
  ["scheduler/model"],
];

/** These run the daemon's own code, and are loaded only for that. */
const DAEMON_HOSTS = [
  "commands/gflowd/foreground.ts",
  "commands/gflowd/lift-fence.ts",
  "commands/gflow/doctor.ts",
];

interface Place {
  readonly folder: string;
  readonly line: number;
}

function placeOf(file: string): Place | undefined {
  for (let folder = dirname(file); folder !== "."; folder = dirname(folder)) {
    for (const name of [folder, `${dirname(folder)}/*`]) {
      const line = LAYERS.findIndex((names) => names.includes(name));
      // A new folder of the daemon or the core must be given a line.
      const isUnlisted = name === folder && folder !== dirname(file) && !folder.includes("/");
      if (line >= 0) return isUnlisted && folder !== "gpu" ? undefined : { folder, line };
    }
  }
}

function mayImport(file: string, target: string): boolean {
  const from = placeOf(file);
  const to = placeOf(target);
  if (!from || !to) return false;
  if (from.folder === to.folder) return true;
  if (file.startsWith("gpu/")) return false;
  const isClient = file.startsWith("commands/") && !DAEMON_HOSTS.includes(file);
  if (isClient && /^(daemon\/(?!contract\/)|gpu\/)/.test(target)) return false;
  return from.line < to.line;
}

export function* problemsIn(file: string, source: string): Generator<string> {
  if (!placeOf(file)) yield `${file} is in a folder that has no place in the order`;
  for (const [, path] of source.matchAll(/\b(?:from |import\(|import )"(\.[^"]+)"/g)) {
    const target = join(dirname(file), path);
    if (!mayImport(file, target)) yield `${file} may not import ${target}`;
  }
  const impure = /\bDeno\.|\bDate\b|Math\.random|performance\.|"node:/.exec(source);
  if (impure && file.startsWith("scheduler/")) yield `${file} must be pure, but uses ${impure[0]}`;
}

if (import.meta.main) {
  const found = await mustRun(["find", "commands", "daemon", "gpu", "scheduler", "-name", "*.ts*"]);
  for (const file of found.trim().split("\n")) {
    for (const problem of problemsIn(file, await Deno.readTextFile(`${ROOT}/${file}`))) {
      console.error(`Error: ${problem}`);
      Deno.exitCode = 1;
    }
  }
}
