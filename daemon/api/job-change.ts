/** The change that an update or a redo asks for. */

import { type Change, changeOf, type OptionKeys } from "../contract/job/input.ts";
import { checkLimits } from "../contract/job/limits.ts";
import type { Call, Services } from "./context.ts";
import { storeBlobs } from "./job-blobs.ts";
import { addWarning, warnOfCpuCap, warnOfGraceCap } from "./warnings.ts";

export async function readChange(
  call: Call,
  services: Services,
  keys: OptionKeys,
): Promise<Change> {
  const read = changeOf(keys, await storeBlobs(call, services, keys));
  checkLimits(read.change);
  warnOfGraceCap(call, services.config, keys);
  warnOfCpuCap(call, services.loop.state.policy, read.change);
  for (const key of read.unused) {
    addWarning(call, `${key} cannot be changed by itself, and is ignored.`);
  }
  if (!("dependsOn" in read.change)) return read;
  // They name places in the old list.
  return { ...read, change: { ...read.change, dependencyConditions: undefined } };
}
