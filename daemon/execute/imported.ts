/**
 * A job that Rust gflow started, and that still runs. Under tmux its shell reports the result with
 * `gcancel --finish` or `--fail`; under its process executor a wrapper writes a result file.
 */

import type { Job } from "../../scheduler/model/job.ts";
import { attempt } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { inspect, type ProcessId } from "../os/processes.ts";
import type { Report } from "./spool.ts";
import type { Tmux } from "./tmux.ts";

function readJson(path: string): Record<string, number | null> | undefined {
  return attempt(() => JSON.parse(Deno.readTextFileSync(path)));
}

/** The process that stands where our runner would. */
export async function importedRunner(
  folder: DataFolder,
  job: Job,
  tmux: Tmux | undefined,
): Promise<ProcessId | undefined> {
  const wrapper = readJson(`${folder.path}/runners/${job.id}.json`);
  const pid = wrapper?.pid ?? await tmux?.panePid(job.name);
  const info = pid ? inspect(pid) : undefined;
  if (wrapper) return info?.start === wrapper.start_time ? info : undefined;
  return info && isIdle(info.pid) ? undefined : info;
}

/** A shell back at its prompt: the job ended while no daemon was there to hear its report. */
function isIdle(pid: number): boolean {
  return attempt(() => Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`)) === "";
}

export function importedExit(folder: DataFolder, id: number): Report["exit"] {
  const result = readJson(`${folder.path}/runners/${id}.result.json`);
  if (!result) return undefined;
  const code = result.exit_code ?? 128 + (result.signal ?? 0);
  return { code, at: (result.finished_at_unix_secs ?? 0) * 1000 };
}
