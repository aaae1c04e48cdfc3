/** Finds a daemon of Rust gflow, which takes no lock and would save over our state. */

import { fromBinary, parseEnvironment } from "../../contract/environment.ts";
import { attempt } from "../../contract/errors.ts";
import { lastPart } from "../../contract/paths.ts";
import { namesIn } from "../../os/files.ts";

const CLIENT_WORDS = /^(up|start|down|stop|restart|reload|status|init|service|completion|help)$/;

/** The pid of one that uses `folder`. */
export function findRustDaemon(folder: string): number | undefined {
  const ours = attempt(() => Deno.realPathSync(folder));
  const pids = namesIn("/proc").filter((name) => /^\d+$/.test(name));
  return pids.map(Number).find((pid) => attempt(() => isDaemon(pid) && folderOf(pid) === ours));
}

function isDaemon(pid: number): boolean {
  // The name is read first because reading a command line can block on a stuck process.
  if (!Deno.readTextFileSync(`/proc/${pid}/comm`).startsWith("gflow")) return false;
  const [program, ...args] = Deno.readTextFileSync(`/proc/${pid}/cmdline`).split("\0");
  const name = lastPart(program);
  return (name === "gflowd" || (name === "gflow" && args.includes("gflowd"))) &&
    !args.some((arg) => CLIENT_WORDS.test(arg)) &&
    Deno.readLinkSync(`/proc/${pid}/exe`) !== Deno.execPath();
}

function folderOf(pid: number): string {
  const variables = parseEnvironment(Deno.readFileSync(`/proc/${pid}/environ`));
  const data = variables.get("XDG_DATA_HOME") || `${variables.get("HOME")}/.local/share`;
  return Deno.realPathSync(`${fromBinary(data)}/gflow`);
}
