/** The cgroup hierarchy that can deny devices: version 2 if it is mounted, or else version 1's. */

import { MachineError } from "../../contract/errors.ts";
import { currentMounts } from "../../contract/mounts.ts";
import {
  cgroupDirectory,
  makeCgroup,
  readSetting,
  removeCgroup,
  writeSetting,
} from "../../os/cgroups.ts";
import { type Device, hasDeviceFilter, setDeviceFilter } from "../../os/device-filter.ts";
import { readStart } from "../../os/files.ts";

export interface Hierarchy {
  readonly version: "v1" | "v2";
  readonly root: string;
  /** The daemon's cgroup in it. */
  readonly own: string;
  /** Makes the cgroup if it is not there. Safe to repeat. */
  deny(directory: string, devices: readonly Device[]): void;
  isFenced(directory: string): boolean;
}

const isPopulated = (directory: string): boolean => readSetting(directory, "cgroup.procs") !== "";

function ownCgroup(root: string, line: RegExp): string {
  return root + (line.exec(readStart("/proc/self/cgroup") ?? "")?.[1] ?? "");
}

function version2(root: string): Hierarchy {
  return {
    version: "v2",
    root,
    own: ownCgroup(root, /^0::(.*)$/m),
    deny(directory, devices): void {
      makeCgroup(directory);
      setDeviceFilter(directory, devices);
    },
    isFenced: (directory) => isPopulated(directory) && hasDeviceFilter(directory),
  };
}

function version1(root: string): Hierarchy {
  return {
    version: "v1",
    root,
    own: ownCgroup(root, /^\d+:[^:]*\bdevices\b[^:]*:(.*)$/m),
    deny(directory, devices): void {
      // Denials add up, so an earlier attempt's must go.
      removeCgroup(directory);
      makeCgroup(directory);
      // In a list of what is allowed, denying 195:2 would leave an entry 195:* in force.
      if (readSetting(directory, "devices.list") !== "a *:* rwm\n") {
        throw new MachineError(`${root} has a list of allowed devices, as in a container`);
      }
      for (const { major, minor } of devices) {
        writeSetting(directory, "devices.deny", `c ${major}:${minor} rwm`);
      }
    },
    // This version does not show its denials. No process enters before they are written.
    isFenced: isPopulated,
  };
}

export function findHierarchy(): Hierarchy | undefined {
  const unified = cgroupDirectory("");
  if (unified) return version2(unified);
  const legacy = currentMounts().findLast(({ type, root, options }) =>
    type === "cgroup" && root === "/" && options.includes("devices")
  );
  return legacy && version1(legacy.point);
}
