/** What the daemon tells systemd, and asks of it. */

import { unless } from "../contract/errors.ts";
import { DAEMON_UNIT } from "../contract/units.ts";
import { readStart } from "./files.ts";
import { libc, O_CLOEXEC } from "./libc.ts";
import { type ProgramResult, runProgram } from "./programs.ts";

const [AF_UNIX, SOCK_DGRAM] = [1, 2];

/** `state` is lines of `NAME=value`, as in sd_notify(3). */
export function notifySystemd(state: string): void {
  const path = Deno.env.get("NOTIFY_SOCKET");
  if (!path) return;
  const encoder = new TextEncoder();
  // A struct sockaddr_un. A leading @ stands for the NUL of an abstract address.
  const address = encoder.encode(`\0\0${path.replace(/^@/, "\0")}`);
  new DataView(address.buffer).setUint16(0, AF_UNIX, true);
  const message = encoder.encode(state);
  const socket = libc.socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0);
  libc.sendto(socket, message, BigInt(message.length), 0, address, address.length);
  libc.close(socket);
}

/** Whether systemd runs this process as gflowd.service. */
export function isDaemonUnit(): boolean {
  const cgroups = readStart("/proc/self/cgroup") ?? "";
  return Deno.env.has("NOTIFY_SOCKET") && cgroups.includes(`/${DAEMON_UNIT}\n`);
}

export function systemctl(system: boolean, ...args: string[]): Promise<ProgramResult> {
  return runProgram(["systemctl", system ? "--system" : "--user", ...args]);
}

/** False where systemd does not say. It then sends the jobs SIGTERM itself, which they record. */
export async function machineIsShuttingDown(): Promise<boolean> {
  return (await systemctl(true, "is-system-running")).text.trim() === "stopping";
}

/** Only root may. The daemon's children inherit this, so each job must give it up again. */
export function avoidOomKiller(): void {
  unless(["EACCES", "EPERM"], () => Deno.writeTextFileSync("/proc/self/oom_score_adj", "-900"));
}
