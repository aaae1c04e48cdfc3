/** Faults of the machine, for a real daemon. Each lasts until `meanwhile` is done. */

import { findProgram } from "../../daemon/contract/search-path.ts";
import { eventually } from "./wait.ts";

export const daemonLog = (box) => box.read(`${box.data}/gflowd.log`) ?? "";

/**
 * Makes the data directory a small tmpfs, in a mount namespace that ends with the box's processes.
 * Returns a function that runs shell text where the tmpfs is seen.
 */
export async function smallDisk(box, size = "2m") {
  Deno.mkdirSync(box.data, { recursive: true });
  const script = `mount -t tmpfs -o size=${size},mode=700 tmpfs ${box.data} && echo $$ >holder
    exec sleep infinity`;
  box.spawn(["unshare", "--mount", "sh", "-c", script]);
  const pid = await box.written("holder");
  const inside = (text) => box.run("nsenter", "--mount", "--target", pid, "bash", "-c", text);
  return Object.assign(inside, { root: `/proc/${pid}/root` });
}

/** Starts the daemon, and makes its tmux fail from then on. */
export async function upWithRefusingTmux(box) {
  const script = `[ -e ${box.path("broken")} ] && echo 'no room' >&2 && exit 1
    exec ${findProgram("tmux")} "$@"`;
  box.write(`${box.tools}/tmux`, `#!/bin/sh\n${script}\n`, 0o755);
  await box.up();
  box.write("broken", "");
}

export async function withoutDescriptors(box, meanwhile) {
  const pid = box.daemonPid();
  const [, usual] = /open files +(\d+)/.exec(box.read(`/proc/${pid}/limits`));
  await box.run("prlimit", `--pid=${pid}`, "--nofile=3:");
  await meanwhile();
  await box.run("prlimit", `--pid=${pid}`, `--nofile=${usual}:`);
}

export async function withFailingSyncs(box, meanwhile) {
  const pid = box.daemonPid();
  const calls = "fsync,fdatasync";
  const inject = ["-e", `trace=${calls}`, "-e", `inject=${calls}:error=EIO`];
  const tracer = box.spawn(["strace", "-qq", "-o", "/dev/null", "-p", pid, ...inject]);
  await eventually(
    "strace to attach",
    () => /TracerPid:\s+[1-9]/.test(box.read(`/proc/${pid}/status`)),
  );
  await meanwhile();
  tracer.kill("SIGTERM");
  await tracer.output();
}
