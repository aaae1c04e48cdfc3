/**
 * How this process was started, and how to start gflow again. There are three ways: compiled by
 * `deno compile`, unpacked by scripts/launcher.sh, and from source by `deno run main.ts`.
 */

import { type Environment, parseEnvironment } from "./environment.ts";
import { lastPart } from "./paths.ts";

/** The launcher's messages to this module all begin so. */
const LAUNCH = "GFLOW_LAUNCH_";
/** Variables that would change Deno are renamed with this prefix while it runs. */
const HIDDEN = `${LAUNCH}HIDDEN_`;

/** The compiled form has no launcher, so any message that it finds was meant for another gflow. */
function fromLauncher(name: string): string | undefined {
  return Deno.build.standalone ? undefined : Deno.env.get(`${LAUNCH}${name}`);
}

/** Ends the name of a script that gflow runs when it is called through the link beside it. */
export const STAND_IN_ENDING = ".gflow-script";

/** What the user called, with or without its directory. */
export function calledPath(): string {
  const launched = fromLauncher("NAME");
  if (launched) return launched;
  if (!Deno.build.standalone) return "gflow";
  return Deno.readTextFileSync("/proc/self/cmdline").split("\0")[0];
}

/** The name that the user called: `gbatch`, `gflow`, ... */
export function calledName(): string {
  return lastPart(calledPath());
}

/** The caller's soft limit for this option of `ulimit`, if the launcher had to raise it for Deno. */
export function raisedLimit(letter: string): number | undefined {
  const bytes = fromLauncher(`LIMIT_${letter}`);
  return bytes ? Number(bytes) : undefined;
}

/** The one file that is gflow; undefined when it runs from source. */
export function ownFile(): string | undefined {
  const launched = fromLauncher("FILE");
  if (launched) return Deno.realPathSync(launched);
  if (!Deno.build.standalone) return undefined;
  // Linux adds these words once an upgrade has replaced the file.
  return Deno.execPath().replace(/ \(deleted\)$/, "");
}

/** The command line that runs `gflow`, to which a program's name can be added. */
export function ownCommand(): string[] {
  const file = ownFile();
  if (file) return [file];
  return [Deno.execPath(), "run", "-A", decodeURIComponent(new URL(Deno.mainModule).pathname)];
}

/** The folder that the caller stood in has been deleted, and the launcher has left it. */
export function lostWorkingFolder(): boolean {
  return fromLauncher("LOST_FOLDER") !== undefined;
}

/** The environment that gflow was called with, with nothing of the launcher's. */
export function callerEnvironment(): Environment {
  const own = parseEnvironment(Deno.readFileSync("/proc/self/environ"));
  const launched = own.has(`${LAUNCH}FILE`);
  const caller: Environment = new Map();
  for (const [name, value] of own) {
    if (name.startsWith(HIDDEN)) caller.set(name.slice(HIDDEN.length), value);
    else if (name === "_" || name.startsWith(LAUNCH)) continue;
    else if (!(launched && name.startsWith("DENO_"))) caller.set(name, value);
  }
  return caller;
}
