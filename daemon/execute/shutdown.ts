/** Stopping the jobs when the machine goes down, while their disks and the network are still up. */

import { stopForShutdown } from "../../scheduler/events/controls.ts";
import { causeOf, MachineError } from "../contract/errors.ts";
import { currentMounts, type Mount } from "../contract/mounts.ts";
import { DAEMON_UNIT, DISKS_UNIT_PREFIX, JOBS_UNIT, mountUnitOf } from "../contract/units.ts";
import type { Loop } from "../engine/loop.ts";
import { crc32 } from "../os/checksum.ts";
import { now, sleep } from "../os/clock.ts";
import { noteFailure, noteSuccess } from "../os/health.ts";
import { log } from "../os/log.ts";
import { runProgram } from "../os/programs.ts";
import { notifySystemd } from "../os/systemd.ts";
import { graceOf, type StopDefaults } from "./stop/terms.ts";

const POLL_MS = 100;
/** After the longest grace period: for SIGTERM, for SIGKILL, and for the logs. */
const CLEARING_MS = 30_000;
/** For the daemon's own end, after the jobs'. */
const EXIT_MS = 60_000;
const MOUNT_CHECK_MS = 5000;

/** Resolves once no job runs, or once those that do are beyond SIGKILL. */
export async function stopAllJobs(loop: Loop, defaults: StopDefaults): Promise<void> {
  const { jobs } = loop.state;
  loop.observe({ shuttingDown: true });
  if (jobs.running().length === 0) return;
  log.info("The machine is shutting down, so the running jobs are stopped.");
  const graces = jobs.running().map(({ spec }) => graceOf(spec, defaults));
  const patienceMs = Math.max(...graces) + CLEARING_MS;
  notifySystemd(`EXTEND_TIMEOUT_USEC=${Math.ceil(patienceMs + EXIT_MS) * 1000}`);
  const deadline = now().tick + patienceMs;
  try {
    await loop.send(stopForShutdown);
  } catch (error) {
    return log.error(`Cannot stop the jobs, so systemd will: ${causeOf(error)}`);
  }
  while (jobs.running().length > 0 && now().tick < deadline) await sleep(POLL_MS);
}

/** Those that hold no job's files, and those that containers and snaps make by the hundred. */
function isIrrelevant({ point }: Mount): boolean {
  return /^\/($|(proc|sys|dev|run(?!\/media)|snap|var\/lib\/(docker|containers|kubelet))(\/|$))/
    .test(point);
}

/**
 * systemd unmounts a `nofail` disk as soon as the shutdown begins. If gflow's units came after such
 * a mount, they would also wait for it at boot. So a unit that does nothing is put between them and
 * the disks that are mounted already.
 */
export async function keepDisksUntilJobsEnd(): Promise<never> {
  const what = "Ordering the disks after the jobs at shutdown";
  const ordered = new Set<string>();
  for (;; await sleep(MOUNT_CHECK_MS)) {
    try {
      const points = currentMounts().filter((mount) => !isIrrelevant(mount))
        .map(({ point }) => point).filter((point) => !ordered.has(point));
      if (points.length > 0) await startOrderingUnit(points);
      for (const point of points) ordered.add(point);
      noteSuccess(what);
    } catch (error) {
      noteFailure(what, error);
    }
  }
}

async function startOrderingUnit(points: readonly string[]): Promise<void> {
  // A longer name is not valid, and systemd has another for that mount.
  const mounts = points.map(mountUnitOf).filter((name) => name.length < 256);
  const { ok, complaint } = await runProgram([
    "systemd-run",
    "--no-block",
    "--remain-after-exit",
    `--unit=${DISKS_UNIT_PREFIX}${crc32(mounts.join()).toString(16)}`,
    "--description=Keeps disks mounted until gflow's jobs have stopped",
    `--property=Before=${DAEMON_UNIT} ${JOBS_UNIT}`,
    // systemd-run takes one level of backslashes away.
    ...mounts.map((name) => `--property=After=${name.replaceAll("\\", "\\\\")}`),
    "/bin/true",
  ]);
  // An earlier daemon has made the same one.
  if (!ok && !/already (exists|loaded)/.test(complaint)) throw new MachineError(complaint);
}
