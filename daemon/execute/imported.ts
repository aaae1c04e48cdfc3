/**
 * A job that Rust gflow started, and that still runs. Under tmux its shell reports the result with
 * `gcancel --finish` or `--fail`; under its process executor a wrapper writes a result file.
 */

import type { EndReason, Job } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import { ABSENT, attempt, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { handOver } from "../os/accounts.ts";
import { readStart } from "../os/files.ts";
import { inspect, type ProcessId, signal } from "../os/processes.ts";
import { LaunchFailure } from "./launch-failure.ts";
import { MachineRun } from "./machine-run.ts";
import type { Report } from "./spool.ts";
import type { Tmux } from "./tmux.ts";

function readJson(path: string): Record<string, number | null> | undefined {
  const text = unless(ABSENT, () => Deno.readTextFileSync(path));
  // Its wrapper may be writing it just now.
  return text === undefined ? undefined : attempt(() => JSON.parse(text));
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
  return readStart(`/proc/${pid}/task/${pid}/children`) === "";
}

export class ImportedRun extends MachineRun {
  protected async start(): Promise<void> {
    const { launcher, accountOf } = this.context;
    const account = await accountOf(this.job).catch((error) => {
      if (!(error instanceof LaunchFailure)) throw error;
    });
    const tmux = account ? launcher.tmuxOf(account) : undefined;
    const runner = await importedRunner(launcher.settings.folder, this.job, tmux);
    this.watch.spool.note(`claim ${runner?.pid ?? 0} ${runner?.start ?? 0}`);
    if (account) handOver(this.watch.spool.status, account);
  }

  /** It started long before the import, so one that has gone ended by itself. */
  protected unclaimed(): Ending {
    return this.ending({
      kind: "system",
      message: "it was gone when Rust gflow's state was imported",
    });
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

  protected whyUnreported(): EndReason {
    return { kind: "system", message: "it ended unseen, started by Rust gflow" };
  }
}
