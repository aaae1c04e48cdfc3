/**
 * A job that Rust gflow started, and that still runs. Under tmux its shell reports the result with
 * `gcancel --finish` or `--fail`; under its process executor a wrapper writes a result file.
 */

import type { Job } from "../../scheduler/model/job.ts";
import { attempt } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Account } from "../os/accounts.ts";
import { inspect, type ProcessId, signal } from "../os/processes.ts";
import { MachineRun } from "./machine-run.ts";
import type { Report } from "./spool.ts";
import type { Tmux } from "./tmux.ts";

function readJson(path: string): Record<string, number | null> | undefined {
  return attempt(() => JSON.parse(Deno.readTextFileSync(path)));
}

/** The process that stands where our runner would. */
async function importedRunner(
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

export class ImportedRun extends MachineRun {
  protected async start(account: Account): Promise<string> {
    const { launcher } = this.context;
    const { folder } = launcher.settings;
    const runner = await importedRunner(folder, this.job, launcher.tmuxOf(account));
    if (runner) this.watch.spool.note(`claim ${runner.pid} ${runner.start}`);
    return "it was gone when Rust gflow's state was imported";
  }

  /** It started long before the import, so one that has gone ended by itself. */
  protected override wasKeptFromStarting(): boolean {
    return false;
  }

  /** That is how it reports its own end. */
  protected override declaredNote(): undefined {
    return undefined;
  }

  /** The shell of its tmux pane stays, whatever becomes of the job. */
  protected override hasStopped(): boolean {
    return this.remaining().length === 0;
  }

  protected release(): Promise<void> {
    signal(this.watch.report.runner!, this.watch.uid!, "SIGKILL");
    return Promise.resolve();
  }

  protected override exit(): Report["exit"] {
    const { folder } = this.context.launcher.settings;
    const result = readJson(`${folder.path}/runners/${this.job.id}.result.json`);
    if (!result) return undefined;
    const code = result.exit_code ?? 128 + (result.signal ?? 0);
    return { code, at: (result.finished_at_unix_secs ?? 0) * 1000 };
  }

  protected whyUnreported(): string {
    return "it ended unseen, started by Rust gflow";
  }
}
