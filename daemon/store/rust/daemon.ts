/** Finds a daemon of Rust gflow, which takes no lock and would save over our state. */

import { fromBinary, parseEnvironment } from "../../contract/environment.ts";
import { ABSENT, type Errno, unless } from "../../contract/errors.ts";
import { lastPart } from "../../contract/paths.ts";
import { listFolder } from "../../os/files.ts";

const CLIENT_WORDS = /^(up|start|down|stop|restart|reload|status|init|service|completion|help)$/;

/** The process has ended, is another user's, or has no data directory. */
const OUT_OF_SIGHT: readonly Errno[] = [...ABSENT, "ESRCH", "EACCES", "EPERM"];

/** The pid of one that uses `folder`. */
export function findRustDaemon(folder: string): number | undefined {
  const ours = unless([...ABSENT, "EACCES"], () => Deno.realPathSync(folder));
  const pids = listFolder("/proc").filter((name) => /^\d+$/.test(name));
  return pids.map(Number).find((pid) =>
    unless(OUT_OF_SIGHT, () => isDaemon(pid) && folderOf(pid) === ours)
  );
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
