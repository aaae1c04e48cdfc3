/** Ends whatever is left of a job, once its command or its grace period is over. */

import type { JobNote } from "../../../scheduler/model/job.ts";
import { sleep } from "../../os/clock.ts";
import { type ProcessInfo, signal } from "../../os/processes.ts";
import type { Watch } from "../watch.ts";
import { type Member, withPipes } from "./members.ts";
import * as notes from "./notes.ts";
import { Family } from "./plan.ts";

export const STOP_POLL_MS = 25;
/** What a command leaves behind has this long to end by itself. */
const MOMENT_MS = 1000;
/** What only passes the job's output on has this long more, once all else has gone. */
const DRAIN_MS = 15_000;
const TERM_TO_KILL_MS = 5000;
const STUCK_AFTER_ROUNDS = 100;
const STUCK_POLL_MS = 2000;

function withoutHelpers(members: readonly ProcessInfo[]): Member[] {
  const family = new Family(members.map(withPipes));
  return family.members.filter((member) => !family.isHelper(member));
}

/** Without gflow's own helpers, and without those that read a pipe whose writers are going. */
function withoutDrainers(members: readonly ProcessInfo[], ownPipe: string): ProcessInfo[] {
  const family = new Family(withoutHelpers(members));
  return family.members.filter((member) =>
    ![member, ...family.ancestorsOf(member)].some((each) => (each.readsPipe ?? ownPipe) !== ownPipe)
  );
}

export class Clearing {
  /** `remaining` gives the job's processes. */
  constructor(readonly watch: Watch, readonly remaining: () => ProcessInfo[]) {}

  /** After a command that ended by itself. `ownPipe` is the job's standard input, if it is a pipe. */
  async leftovers(ownPipe = ""): Promise<void> {
    if (this.watch.joined.size > 0) await this.#end(() => this.#joined(), notes.joined);
    if (await this.#allGoneWithin(MOMENT_MS)) return;
    const workers = (): ProcessInfo[] => withoutDrainers(this.remaining(), ownPipe);
    await this.#end(workers, notes.leftBehind);
    if (await this.#allGoneWithin(DRAIN_MS)) return;
    await this.all(notes.leftBehind);
  }

  /** `explain` says why they get SIGTERM. */
  async all(explain: (members: readonly ProcessInfo[]) => JobNote | undefined): Promise<void> {
    await this.#end(() => withoutHelpers(this.remaining()), explain);
    if (await this.#allGoneWithin(DRAIN_MS)) return;
    await this.#end(this.remaining, explain);
  }

  /** SIGKILL for as long as anything is left. */
  async kill(find: () => ProcessInfo[] = this.remaining): Promise<void> {
    for (let round = 0; find().length > 0; round++) {
      this.#send(find(), "SIGKILL");
      await this.watch.until(() => find().length === 0, STOP_POLL_MS, STOP_POLL_MS);
      if (round < STUCK_AFTER_ROUNDS) continue;
      // What SIGKILL does not end is stuck in the kernel, and may be for days.
      this.watch.survivesKill = true;
      await sleep(STUCK_POLL_MS);
    }
  }

  /** What srun --jobid has started. */
  #joined(): ProcessInfo[] {
    const family = new Family(this.remaining().map(withPipes));
    return family.members.filter((member) =>
      [member, ...family.ancestorsOf(member)].some(({ pid }) => this.watch.joined.has(pid))
    );
  }

  async #end(
    find: () => ProcessInfo[],
    explain: (members: readonly ProcessInfo[]) => JobNote | undefined,
  ): Promise<void> {
    const { watch } = this;
    const found = find();
    if (found.length === 0) return;
    watch.markStopping();
    const note = explain(found);
    if (note) watch.notebook.announce(note);
    this.#send(found, "SIGTERM");
    await watch.until(() => find().length === 0, TERM_TO_KILL_MS, STOP_POLL_MS);
    const stubborn = find();
    if (stubborn.length > 0) watch.notebook.announce(notes.killed(TERM_TO_KILL_MS, stubborn));
    await this.kill(find);
  }

  #allGoneWithin(ms: number): Promise<boolean> {
    return this.watch.until(() => this.remaining().length === 0, ms, STOP_POLL_MS);
  }

  #send(members: readonly ProcessInfo[], name: Deno.Signal): void {
    for (const member of members) {
      signal(member, this.watch.uid!, name);
      if (member.suspended) signal(member, this.watch.uid!, "SIGCONT");
    }
  }
}
