/** Whether a process that wears a job's marker is in a container that the job's owner can have made. */

import { readStart } from "../../os/files.ts";

/** A cgroup that is named for a container, and is not among those that users may name themselves. */
function isInSystemContainer(pid: number): boolean {
  const cgroups = readStart(`/proc/${pid}/cgroup`)?.split("\n") ?? [];
  const ids = cgroups.filter((line) => !line.includes("/user@")).join().match(/\b[0-9a-f]{64}\b/g);
  // gflow may be in a container itself, and all of its jobs with it.
  return ids?.some((id) => !readStart("/proc/self/cgroup")?.includes(id)) ?? false;
}

/** Without root, only the user can make a user namespace that has their uid in it. */
function isInNamespaceOf(pid: number, uid: number): boolean {
  const map = readStart(`/proc/${pid}/uid_map`);
  if (!map || map === readStart("/proc/self/uid_map")) return false;
  return map.trim().split("\n").some((line) => {
    const [, first, count] = line.trim().split(/\s+/).map(Number);
    return first <= uid && uid < first + count;
  });
}

/** Anyone can wear a marker, and a container's processes have any uid. */
export function isInContainerOf(pid: number, uid: number | undefined): boolean {
  return uid !== undefined && (isInSystemContainer(pid) || isInNamespaceOf(pid, uid));
}

/** `id` may be the short form. */
export function isInContainer(pid: number, id: string): boolean {
  return readStart(`/proc/${pid}/cgroup`)?.includes(id) ?? false;
}
