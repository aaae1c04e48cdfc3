/** Checks that imports go one way, and that the core touches nothing outside itself. */

import { dirname, join } from "node:path";
import { mustRun, ROOT } from "./run.ts";

/** What each top folder may import, besides itself. */
const ALLOWED: Readonly<Record<string, readonly string[]>> = {
  scheduler: [],
  gpu: [],
  daemon: ["scheduler/", "gpu/"],
  commands: ["scheduler/", "daemon/contract/"],
};

/** These run the daemon's own code, and are loaded only for that. */
const DAEMON_HOSTS = ["commands/gflowd/foreground.ts", "commands/gflow/doctor.ts"];

function* problemsIn(file: string, source: string): Generator<string> {
  const [layer] = file.split("/");
  const imports = source.matchAll(
    /^(?:import|export) (?!type )[^;]*?from "(\.[^"]+)"|\bimport\("(\.[^"]+)"\)/gm,
  );
  for (const [, fixed, dynamic] of imports) {
    const target = join(dirname(file), fixed ?? dynamic);
    const allowed = file.startsWith("daemon/contract/")
      ? ["daemon/contract/", "scheduler/"]
      : [`${layer}/`, ...ALLOWED[layer]];
    if (DAEMON_HOSTS.includes(file)) allowed.push("daemon/");
    if (!allowed.some((prefix) => target.startsWith(prefix))) {
      yield `${file} may not import ${target}`;
    }
  }
  const impure = layer === "scheduler" &&
    /\bDeno\.|\bDate\b|Math\.random|performance\.|"node:/.exec(source);
  if (impure) yield `${file} must be pure, but uses ${impure[0]}`;
}

const files = (await mustRun(["find", ...Object.keys(ALLOWED), "-name", "*.ts*"])).trim().split(
  "\n",
);
for (const file of files) {
  for (const problem of problemsIn(file, await Deno.readTextFile(`${ROOT}/${file}`))) {
    console.error(`Error: ${problem}`);
    Deno.exitCode = 1;
  }
}
