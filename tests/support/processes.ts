/** For tests of how jobs end: the processes that they leave, and daemons that see another machine. */

import { eventually } from "./wait.ts";

/** Box options for a short wait between SIGINT and SIGTERM. */
export const graceOf = (kill_grace_secs) => ({ config: { daemon: { kill_grace_secs } } });

/** Shell text that waits for `box.open(name)`. */
export const untilOpen = (name = "gate") => `until [ -e ${name}.open ]; do sleep 0.05; done`;

export const statusFile = (box, id) => `${box.data}/spool/${id}.status`;

/** Waits for a line that starts with `word` in the job's status file, and returns its other words. */
export async function reported(box, id, word) {
  const line = new RegExp(`^${word}\\b ?(.*)\n`, "m");
  const match = await eventually(
    `job ${id} to report ${word}`,
    () => line.exec(box.read(statusFile(box, id)) ?? ""),
  );
  return match[1].split(" ");
}

/** Starts the daemon in a mount namespace of its own, after `mounts`. Needs root and unshare. */
export function upWithMounts(box, mounts) {
  return box.run("unshare", "--mount", "sh", "-ec", `${mounts}; gflowd up`);
}
