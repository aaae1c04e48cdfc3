/**
 * The checks that `gflow doctor` makes in its own process, so that they work while the daemon does
 * not, joined with those that the daemon has made of itself.
 */

import type { Finding } from "../contract/wire.ts";
import { checkDaemon, checkJobs, checkSilentDaemon, explainMissingCheckup } from "./daemon.ts";
import { checkDriver } from "./driver.ts";
import { checkDriverBehindFence } from "./fence.ts";
import { checkCgroups, checkLingering, checkShell, checkTmux } from "./machine.ts";
import { checkOtherDaemons } from "./other-daemons.ts";
import { checkupOf, type Patient } from "./patient.ts";
import { checkSecrets } from "./secrets.ts";
import { checkMounts, checkSpaceFromOutside, checkState } from "./storage.ts";
import { type Check, runChecks } from "./verdict.ts";

/** Topics that are not listed come last. */
const ORDER = [
  "daemon",
  "state",
  "jobs",
  "disk",
  "driver",
  "tmux",
  "shell",
  "cgroups",
  "lingering",
];

/** The daemon makes these itself if it can, and knows better. */
function checksInPlaceOfDaemon(patient: Patient): Check[] {
  return [
    ["daemon", () => checkSilentDaemon(patient)],
    ["disk", () => checkSpaceFromOutside(patient)],
    ["disk", () => checkMounts(patient.folder)],
    ["tmux", () => checkTmux(patient)],
    // The caller's cgroup says nothing about a running daemon's.
    ["cgroups", () => patient.answers || patient.folder.system ? [] : checkCgroups()],
    ["launch", () => explainMissingCheckup(patient)],
    ...checkSecrets(patient),
  ];
}

/** A topic is ok only if all its checks are, and then it takes one line. */
function summarize(findings: readonly Finding[]): Finding[] {
  const faults = findings.filter(({ level }) => level !== "ok");
  if (faults.length > 0 || findings.length === 0) return faults;
  return [{ ...findings[0], text: findings.map(({ text }) => text).join("; ") }];
}

export async function examine(patient: Patient): Promise<Finding[]> {
  const checkup = checkupOf(patient);
  const own = await runChecks([
    ["daemon", () => checkDaemon(patient)],
    ["state", () => checkState(patient)],
    ["jobs", () => checkJobs(patient)],
    ["driver", () => checkDriverBehindFence(patient) ?? checkDriver(patient)],
    ["shell", () => checkShell(patient)],
    ["lingering", () => checkLingering(patient)],
    ["daemons", () => checkOtherDaemons(patient)],
    ...checkup ? [] : checksInPlaceOfDaemon(patient),
  ]);
  const byTopic = Map.groupBy([...own, ...checkup ?? []], ({ topic }) => topic);
  const topics = new Set([...ORDER, ...byTopic.keys()]);
  return [...topics].flatMap((topic) => summarize(byTopic.get(topic) ?? []));
}
