/** Making a process that the job has not started one of its own, for srun --jobid. */

import { ABSENT, causeOf, unless } from "../contract/errors.ts";
import { JobCgroup } from "./job-cgroup.ts";
import type { LauncherSettings } from "./launcher.ts";
import { noCgroup } from "./stop/notes.ts";
import type { Watch } from "./watch.ts";

/**
 * For a process that has put on the job's marker. It and what it starts then count for the job's
 * memory and GPUs, and are stopped with the job. Returns why not, if that cannot be done.
 */
export function joinJob(
  watch: Watch,
  { jobsUnit, fences, folder }: LauncherSettings,
  pid: number,
): string | undefined {
  watch.table.forget(pid);
  watch.joined.add(pid);
  const paths = [jobsUnit?.cgroupOf(watch.spool.id).path, fences?.jobs.ownPath(watch.marker)];
  const path = paths.find((each) => each && unless(ABSENT, () => Deno.statSync(each)));
  try {
    if (path) new JobCgroup(path).admit(pid);
  } catch (error) {
    // Only root may take a process out of a login session.
    if (folder.system) return `it cannot enter the job's cgroup: ${causeOf(error)}`;
    watch.notebook.note(noCgroup(causeOf(error)));
  }
}
