/**
 * Keeps each job off the GPUs that it was not given. The fence is on the job's cgroup in the jobs
 * unit. Without that unit it is a cgroup `gflow-MARKER` at the top of the hierarchy, where the next
 * daemon finds it whichever login starts that one.
 *
 * Every system daemon has one, also with `daemon.isolate_gpus` off, since jobs outlive that setting.
 */

import type { Job, Running } from "../../../scheduler/model/job.ts";
import type { Card } from "../../../scheduler/model/machine.ts";
import type { State } from "../../../scheduler/state/state.ts";
import { ABSENT, causeOf, isSystemError, MachineError, unless } from "../../contract/errors.ts";
import { moveAll, readSetting, removeCgroup } from "../../os/cgroups.ts";
import { namesIn } from "../../os/files.ts";
import { JobCgroup } from "../job-cgroup.ts";
import type { JobsUnit } from "../jobs-unit.ts";
import { LaunchFailure } from "../launch-failure.ts";
import { type CgroupHome, findCgroupHome } from "../memory-limit.ts";
import { GpuDevices } from "./devices.ts";
import { findHierarchy, type Hierarchy } from "./hierarchy.ts";

export interface FenceSettings {
  readonly isOn: boolean;
  readonly isSimulated: boolean;
  readonly jobsUnit?: JobsUnit;
}

export class JobFence {
  readonly isOn: boolean;
  readonly hierarchy: Hierarchy | undefined = findHierarchy();
  readonly #devices = new GpuDevices();

  constructor(readonly state: State, readonly settings: FenceSettings) {
    this.isOn = settings.isOn;
  }

  /** Before any process of the job's enters. Undefined if fences are off. Safe to repeat. */
  async raise(job: Job<Running>, marker: number): Promise<JobCgroup | undefined> {
    if (!this.isOn) return undefined;
    try {
      if (!this.hierarchy) {
        throw new MachineError("neither cgroup version 2 nor the devices controller is mounted");
      }
      const denied = await this.#devices.allBut(this.#realCardsOf(job));
      const cgroup = this.settings.jobsUnit?.cgroupOf(job.id) ??
        new JobCgroup(this.ownPath(marker));
      this.hierarchy.deny(cgroup.path, denied);
      return cgroup;
    } catch (error) {
      if (!isSystemError(error)) throw error;
      throw new LaunchFailure("machine", `its GPU fence cannot be set up: ${causeOf(error)}`);
    }
  }

  /** Whether a job that has begun is inside a fence. */
  holds(id: number, marker: number): boolean {
    const paths = [this.settings.jobsUnit?.cgroupOf(id).path, this.ownPath(marker)];
    return paths.some((path) => path !== undefined && this.hierarchy?.isFenced(path));
  }

  /** Throws if a job on this GPU could not be fenced. */
  async check(card: Card): Promise<void> {
    if (!this.settings.isSimulated) await this.#devices.allBut([card]);
  }

  /**
   * Set if the job is, or will be, in a cgroup of version 2 that is only for its fence. A second one
   * for `--memory` would take it out, so the limit goes on that same one, or on version 1.
   */
  memoryHomeOf(
    marker: number,
    hasBegun: () => boolean,
  ): { readonly found?: CgroupHome } | undefined {
    if (this.hierarchy?.version !== "v2") return undefined;
    const { root, own } = this.hierarchy;
    const willBe = this.isOn && !this.settings.jobsUnit && !hasBegun();
    if (!willBe && !new JobCgroup(this.ownPath(marker)).exists()) return undefined;
    const hasMemory = /\bmemory\b/.test(readSetting(root, "cgroup.subtree_control"));
    if (!hasMemory) return { found: findCgroupHome({ onlyV1: true }) };
    return { found: { path: root, version: "v2", own } };
  }

  /** What the job was allowed to leave, such as a tmux server, joins the daemon's own cgroup. */
  remove(marker: number): void {
    const path = this.ownPath(marker);
    if (!this.hierarchy || !unless(ABSENT, () => Deno.statSync(path))) return;
    moveAll(path, this.hierarchy.own);
    removeCgroup(path);
  }

  /** The last daemon may have gone between recording a job's end and clearing up. */
  removeStale(markerBase: number, running: ReadonlySet<number>): void {
    for (const name of this.hierarchy ? namesIn(this.hierarchy.root) : []) {
      const marker = Number(/^gflow-(\d+)$/.exec(name)?.[1]);
      const id = marker - markerBase;
      // The others are other daemons'. A trial job's id is negative.
      if (Math.abs(id) < 2 ** 31 && !running.has(id)) this.remove(marker);
    }
  }

  /** Named as `MemoryLimit` names its cgroup. */
  ownPath(marker: number): string {
    return `${this.hierarchy?.root}/gflow-${marker}`;
  }

  #realCardsOf({ status: { gpuIds, gpuUuids } }: Job<Running>): Card[] {
    if (this.settings.isSimulated) return [];
    return gpuIds.map((index, n) => {
      const card = this.state.machine.cards.find((card) =>
        gpuUuids ? card.uuid === gpuUuids[n] : card.index === index
      );
      if (!card) throw new MachineError(`the driver does not show GPU ${index}`);
      return card;
    });
  }
}
