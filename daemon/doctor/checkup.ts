/**
 * The checks that the daemon makes of itself, for `POST /doctor`. Any user may ask, so they show
 * only what the queue and `/health` show to all, and the rest to admins.
 */

import { plural } from "../../scheduler/model/units.ts";
import type { State } from "../../scheduler/state/state.ts";
import type { Caller } from "../access/permissions.ts";
import type { DataFolder } from "../contract/paths.ts";
import { formatIds } from "../contract/text/id-list.ts";
import { formatUtc } from "../contract/text/times.ts";
import type { Finding } from "../contract/wire.ts";
import type { Loop } from "../engine/loop.ts";
import type { Launcher } from "../execute/launcher.ts";
import type { Trials } from "../execute/trial.ts";
import type { Watch } from "../execute/watch.ts";
import type { Notifier } from "../notify/notifier.ts";
import { currentFailures } from "../os/health.ts";
import { checkDescriptors } from "./descriptors.ts";
import { checkJobFence, checkLoginFence } from "./fence.ts";
import { checkCgroups, checkService } from "./machine.ts";
import { gflowd } from "./patient.ts";
import { checkTargets, checkToken } from "./secrets.ts";
import { checkMounts, checkSpaceFromInside, tryWrite } from "./storage.ts";
import { judgeLaunch, judgeSession } from "./trial.ts";
import { problem, runChecks, type Verdict, warning } from "./verdict.ts";

export interface Parts {
  readonly folder: DataFolder;
  readonly loop: Loop;
  readonly launcher: Launcher;
  readonly trials: Trials;
  readonly watchOf: (id: number) => Watch | undefined;
  readonly notifier: Notifier;
  /** A file that holds the token, and that all users can read. */
  readonly tokenExposure: () => string | undefined;
  /** The config does not ask for the process executor. */
  readonly wantsTmux: boolean;
}

const MOST_LINES = 10;

/** One user's thousand missing directories must not bury all else. */
function shortened(verdicts: Verdict[]): Verdict[] {
  const more = verdicts.length - MOST_LINES;
  if (more <= 0) return verdicts;
  return [...verdicts.slice(0, MOST_LINES), warning(`and ${more} more like these`, "gqueue")];
}

function checkFailures(folder: DataFolder): Verdict[] {
  const fix = `See gflowd's log. If the cause is gone and this stays: ${gflowd(folder, "restart")}`;
  return shortened(currentFailures().map((failure) => problem(failure, fix)));
}

function checkLaunchFaults({ machine }: State): Verdict[] {
  const faults = [...machine.launchFaults?.values() ?? []];
  return shortened(faults.map(({ owner, problem: cause, since, pausing }) => {
    const whose = owner === undefined ? "jobs" : `jobs of ${owner}`;
    const when = `since ${formatUtc(since)}`;
    const fix = "Fix that, and they start by themselves";
    if (pausing) return problem(`${whose} cannot start, ${when}: ${cause}`, fix);
    return warning(`${whose} could not start, ${when}, and are being tried again: ${cause}`, fix);
  }));
}

function checkHolds({ jobs }: State): Verdict[] {
  const held = jobs.list({ live: true }).flatMap(({ id, owner, status }) =>
    status.state === "Hold" && status.why ? [{ id, owner, why: status.why }] : []
  );
  const groups = Map.groupBy(held, ({ owner, why }) => JSON.stringify([owner, why]));
  return shortened([...groups.values()].map((group) => {
    const [{ owner, why }] = group;
    return warning(
      `gflow put ${plural(group.length, "job")} of ${owner} on hold, because ${why}`,
      `Once that is fixed: gjob release ${formatIds(group.map(({ id }) => id))}`,
    );
  }));
}

function checkStorage(loop: Loop): Verdict[] {
  const trouble = loop.storageProblem();
  // A read-only daemon has a check of its own.
  if (!trouble || trouble.kind === "read-only") return [];
  const fix = trouble.kind === "full"
    ? "See the line on disk"
    : "Put the directory back, or mount it";
  return [problem(`no job can start: ${trouble.message}`, fix)];
}

function checkNotifier({ notifier, folder }: Parts, { admin }: Caller): Verdict[] {
  const faults = notifier.faults.map((fault) => admin ? fault : "gflow doctor tells an admin why");
  return checkTargets([...new Set(faults)], folder);
}

function checkDeliveries({ notifier }: Parts, { admin }: Caller): Verdict[] {
  const failures = notifier.failures();
  const shown = admin ? failures : failures.slice(0, 1).map(() => "a target; an admin can see why");
  const fix = "Fix the target, then run: gctl notify test";
  return shown.map((failure) => warning(`the last notification did not reach ${failure}`, fix));
}

/** The trial job runs as the caller, in `directory`. */
export function checkUp(parts: Parts, caller: Caller, directory: string): Promise<Finding[]> {
  const { folder, loop, launcher } = parts;
  const trial = parts.trials.run(caller.account, directory);
  const { executor, fences } = launcher.settings;
  return runChecks([
    ["daemon", () => trial.then(() => checkFailures(folder))],
    ["daemon", () => checkDescriptors(Deno.pid, folder)],
    ["state", () => tryWrite(folder)],
    ["state", () => checkStorage(loop)],
    ["jobs", () => checkHolds(loop.state)],
    ["disk", () => checkSpaceFromInside(folder, loop.state)],
    ["disk", () => checkMounts(folder)],
    ["tmux", async () => judgeSession(await trial, executor, parts.wantsTmux, folder)],
    ["cgroups", () => checkCgroups(launcher.settings.jobsUnit)],
    ["fence", () => checkJobFence(fences, trial, parts.watchOf)],
    ["fence", () => checkLoginFence(fences?.logins)],
    ["service", () => checkService(launcher.settings)],
    ["launch", async () => judgeLaunch(await trial)],
    ["launch", () => checkLaunchFaults(loop.state)],
    ["token", () => checkToken(parts.tokenExposure())],
    ["notify", () => checkNotifier(parts, caller)],
    ["notify", () => checkDeliveries(parts, caller)],
  ]);
}
