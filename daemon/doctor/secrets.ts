/** Checks of the token and of the notification targets. */

import { describeExposure, exposedTokenFile, EXPOSURE_FIX } from "../access/exposed-token.ts";
import { targetsOf } from "../notify/targets.ts";
import { gflowd, type Patient } from "./patient.ts";
import { type Check, problem, type Verdict } from "./verdict.ts";
import type { DataFolder } from "../contract/paths.ts";

export function checkToken(exposedFile: string | undefined): Verdict[] {
  return exposedFile ? [problem(describeExposure(exposedFile), EXPOSURE_FIX)] : [];
}

export function checkTargets(faults: readonly string[], folder: DataFolder): Verdict[] {
  const fix = `Fix the config or the file, then run: ${gflowd(folder, "reload")}`;
  return faults.map((fault) => problem(`a target gets no notifications: ${fault}`, fix));
}

/** From the files, where no daemon says what it has loaded. */
export function checkSecrets({ config, configFiles, folder, canSeeFolder }: Patient): Check[] {
  if (!config) return [];
  // Only the daemon's own user can read the files of its targets.
  const faults = (): string[] => canSeeFolder ? targetsOf(config.notifications).faults : [];
  return [
    ["token", () => checkToken(exposedTokenFile(config, configFiles))],
    ["notify", () => checkTargets(faults(), folder)],
  ];
}
