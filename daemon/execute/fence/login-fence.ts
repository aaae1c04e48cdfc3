/**
 * Keeps logins off the GPUs that gflow schedules, with a fence on systemd's `user.slice`. It also
 * goes on the jobs unit's cgroups that are no job's: a user's shells run in the tmux server there.
 * It stays while the daemon is down, as the jobs do.
 */

import type { Card } from "../../../scheduler/model/machine.ts";
import type { State } from "../../../scheduler/state/state.ts";
import { ABSENT, causeOf, isSystemError, MachineError, unless } from "../../contract/errors.ts";
import { LOGIN_FENCE_MARK } from "../../contract/units.ts";
import { cgroupDirectory } from "../../os/cgroups.ts";
import {
  type Device,
  hasDeviceFilter,
  removeDeviceFilter,
  setDeviceFilter,
} from "../../os/device-filter.ts";
import { readStart } from "../../os/files.ts";
import { noteFailure, noteSuccess } from "../../os/health.ts";
import type { JobsUnit } from "../jobs-unit.ts";
import { GpuDevices } from "./devices.ts";

const REVIEW_MS = 1000;
const WORK = "Keeping logins off the GPUs";

const exists = (path: string): boolean => unless(ABSENT, () => Deno.statSync(path)) !== undefined;

/** Returns whether there was a fence. The mark lists the cgroups that have had one. */
export function liftLoginFence(): boolean {
  const listed = unless(ABSENT, () => Deno.readTextFileSync(LOGIN_FENCE_MARK));
  if (listed === undefined) return false;
  for (const directory of new Set(listed.split("\n").filter(Boolean))) {
    if (exists(directory)) removeDeviceFilter(directory);
  }
  Deno.removeSync(LOGIN_FENCE_MARK);
  return true;
}

export class LoginFence {
  /** Why logins are not fenced as they should be. */
  problem?: string = "gflowd has only just started";
  readonly #devices = new GpuDevices();
  /** What is denied, and the GPUs that it was worked out for. */
  #denied?: { readonly devices: readonly Device[]; readonly key?: string };
  /** The cgroups that have the present denials. */
  readonly #done = new Set<string>();

  constructor(readonly state: State, readonly jobsUnit: JobsUnit | undefined) {}

  /** Once the GPUs have been read. It then follows them, and cgroups that come and go. */
  async start(): Promise<void> {
    // A failure there is met again by the next review, which reports it.
    if (this.jobsUnit) this.jobsUnit.onUserCgroup = (directory) => this.#tryToCover(directory);
    await this.#keepUp();
  }

  async #keepUp(): Promise<void> {
    try {
      await this.#review();
      this.problem = undefined;
      noteSuccess(WORK);
    } catch (error) {
      this.problem = causeOf(error);
      noteFailure(WORK, error);
    }
    setTimeout(() => this.#keepUp(), REVIEW_MS);
  }

  async #review(): Promise<void> {
    const slice = cgroupDirectory("/user.slice");
    if (!slice) throw new MachineError("this machine has only cgroup version 1");
    // The fence would then shut out the daemon's nvidia-smi, or the jobs of grun.
    if (!this.jobsUnit || /^0::\/user\.slice\//m.test(readStart("/proc/self/cgroup") ?? "")) {
      throw new MachineError("gflowd and its jobs do not run in their systemd units");
    }
    const doubt = await this.#decide();
    // Until logind has started, there is no slice and no login.
    const failures = [slice, ...this.jobsUnit.sharedCgroups()].filter(exists).flatMap((each) =>
      this.#tryToCover(each) ?? []
    );
    if (doubt ?? failures[0]) throw new MachineError(doubt ?? failures[0]);
  }

  /** Returns why all GPUs are denied, if some should not be. */
  async #decide(): Promise<string | undefined> {
    const { allowedGpus, machine } = this.state;
    if (allowedGpus && !machine.cardsKnown) {
      throw new MachineError("the driver has not said which GPUs there are");
    }
    const isSpare = (card: Card): boolean => !card.isMissing && !allowedGpus!.includes(card.index);
    const spare = allowedGpus ? machine.cards.filter(isSpare) : [];
    // A minor changes only through a fault, or with the GPU's slices.
    const key = JSON.stringify(spare.map(({ uuid, fault }) => [uuid, fault]));
    if (key === this.#denied?.key) return undefined;
    try {
      this.#deny(await this.#devices.allBut(spare), key);
    } catch (error) {
      if (!isSystemError(error)) throw error;
      if (!this.#denied || this.#denied.key) this.#deny(await this.#devices.allBut([]));
      return `${causeOf(error)}, so logins are kept off all GPUs`;
    }
  }

  #deny(devices: readonly Device[], key?: string): void {
    this.#denied = { devices, key };
    this.#done.clear();
  }

  #tryToCover(directory: string): string | undefined {
    try {
      this.#cover(directory);
    } catch (error) {
      if (!isSystemError(error)) throw error;
      return causeOf(error);
    }
  }

  #cover(directory: string): void {
    if (!this.#denied || (this.#done.has(directory) && hasDeviceFilter(directory))) return;
    if (
      !unless(ABSENT, () => Deno.readTextFileSync(LOGIN_FENCE_MARK))?.includes(`${directory}\n`)
    ) {
      Deno.writeTextFileSync(LOGIN_FENCE_MARK, `${directory}\n`, { append: true });
    }
    setDeviceFilter(directory, this.#denied.devices);
    this.#done.add(directory);
  }
}
