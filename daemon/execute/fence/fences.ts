/** The two fences of a system daemon, as its config asks for them. */

import type { State } from "../../../scheduler/state/state.ts";
import type { Config } from "../../contract/config/schema.ts";
import { formatIds } from "../../contract/text/id-list.ts";
import { now } from "../../os/clock.ts";
import { guarded } from "../../os/health.ts";
import { log } from "../../os/log.ts";
import type { JobsUnit } from "../jobs-unit.ts";
import type { Watch } from "../watch.ts";
import { JobFence } from "./job-fence.ts";
import { liftLoginFence, LoginFence } from "./login-fence.ts";

type WatchOf = (id: number) => Watch | undefined;

const NO_FENCE = "began before daemon.isolate_gpus was on, and has no GPU fence";

export class Fences {
  readonly jobs: JobFence;
  readonly logins?: LoginFence;

  constructor({ daemon }: Config, readonly state: State, jobsUnit: JobsUnit | undefined) {
    const isSimulated = daemon.simulate_gpus !== undefined;
    this.jobs = new JobFence(state, { isOn: daemon.isolate_gpus, isSimulated, jobsUnit });
    if (daemon.isolate_logins) this.logins = new LoginFence(state, jobsUnit);
  }

  /** Once the GPUs have been read, and the running jobs taken up. */
  async start(watchOf: WatchOf, warn: (message: string) => void): Promise<void> {
    const ids = guarded("Looking at the jobs' fences", () => this.unfenced(watchOf)) ?? [];
    for (const id of ids) watchOf(id)?.notebook.note({ kind: "no-fence", text: `It ${NO_FENCE}.` });
    if (ids.length > 0) warn(`Job ${formatIds(ids)} ${NO_FENCE}`);
    if (this.logins) return await this.logins.start();
    const wasFenced = guarded("Opening the GPUs to logins", liftLoginFence);
    if (wasFenced) log.info("Logins can open all GPUs again.");
  }

  /**
   * Running jobs that should have a fence and do not. They cannot be given one, since that would
   * change the GPUs' numbers under them.
   */
  unfenced(watchOf: WatchOf): number[] {
    if (!this.jobs.isOn) return [];
    return this.state.jobs.running().filter(({ id, status }) => {
      const watch = watchOf(id);
      if (!watch?.adopted || status.launching) return false;
      if (watch.report.exit || status.boot !== now().boot) return false;
      return !this.jobs.holds(id, watch.marker);
    }).map(({ id }) => id);
  }
}
