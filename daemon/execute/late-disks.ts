/**
 * After a boot, systemd mounts `nofail` disks in its own time. A new attempt that began before
 * them would not find its checkpoint, and would train from the start.
 */

import { hasSystemd } from "../contract/units.ts";
import { now, sleep } from "../os/clock.ts";
import { systemctl } from "../os/systemd.ts";
import { LaunchFailure } from "./launch-failure.ts";

/** Most disks come within a moment, and that is not worth a notice. */
const QUIET_WAIT_MS = 3000;
const POLL_MS = 250;

let haveAllCome = false;

/** The units of the mounts that systemd has still to make. */
async function pendingMounts(): Promise<string[]> {
  if (haveAllCome || !hasSystemd()) return [];
  const { ok, text } = await systemctl(true, "list-jobs", "--no-legend", "--full");
  const units = Array.from(text.matchAll(/(\S+\.mount) +start /g), ([, unit]) => unit);
  haveAllCome = ok && units.length === 0;
  return units;
}

export async function requireDisks(): Promise<void> {
  const deadline = now().tick + QUIET_WAIT_MS;
  let units = await pendingMounts();
  while (units.length > 0 && now().tick < deadline) {
    await sleep(POLL_MS);
    units = await pendingMounts();
  }
  if (units.length === 0) return;
  throw new LaunchFailure(
    "directory",
    `a disk that may hold its checkpoint is not mounted yet (${units.join(", ")})`,
    async () => (await pendingMounts()).length === 0,
  );
}
