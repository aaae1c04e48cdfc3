/** After a launch has failed: pauses the launches that would fail too, and resumes them. */

import { holdFor } from "../../scheduler/events/lifecycle.ts";
import type { Job } from "../../scheduler/model/job.ts";
import { faultKey, faultKeysOf, type LaunchFault } from "../../scheduler/model/launch-fault.ts";
import { waitOf } from "../../scheduler/policy/wait.ts";
import type { Events } from "../engine/events.ts";
import type { Loop } from "../engine/loop.ts";
import { now } from "../os/clock.ts";
import { noteFailure } from "../os/health.ts";
import { log } from "../os/log.ts";
import type { LaunchFailure } from "./launch-failure.ts";

const FIRST_PAUSE_MS = 500;
/** The longest pause: of a fault that is new, and of one that has lasted. */
const LONGEST_PAUSE_MS = 10_000;
const LASTING_MS = 600_000;
const LASTING_PAUSE_MS = 60_000;
/** A fault that no job has met again for this long is forgotten. */
const FORGET_MS = 60_000;

interface Episode {
  fault: LaunchFault;
  failure: LaunchFailure;
  pauses: number;
  timer?: ReturnType<typeof setTimeout>;
}

export class LaunchPauses {
  readonly #episodes = new Map<string, Episode>();

  /** Jobs that a user's or a directory's fault keeps back for `holdAfterMs` go on hold. */
  constructor(readonly loop: Loop, readonly events: Events, readonly holdAfterMs: number) {}

  failed(job: Job, failure: LaunchFailure): void {
    const { scope, message: problem } = failure;
    if (scope === "job") {
      return log.warn(`Job ${job.id} cannot start, and goes on hold: ${problem}`);
    }
    const owner = scope === "machine" ? undefined : job.owner;
    const directory = scope === "directory" ? job.spec.directory : undefined;
    const key = faultKey({ owner, directory });
    const earlier = this.#episodes.get(key);
    // Launches that were under way together are one failure.
    if (earlier?.fault.pausing) return;
    clearTimeout(earlier?.timer);
    const since = earlier?.fault.since ?? now().wall;
    const fault = { owner, directory, problem, since, pausing: true };
    const episode = { fault, failure, pauses: earlier?.pauses ?? 0 };
    this.#episodes.set(key, episode);
    this.#publish();
    this.#pause(key, episode);
    if (earlier) return;
    log.warn(`Job ${job.id} could not start: ${problem}. It waits, and gflowd tries again.`);
    this.events.emit([{ kind: "launch-failed", job, fault }]);
  }

  began(job: Job): void {
    if (this.#episodes.size === 0) return;
    for (const key of faultKeysOf(job)) {
      const fault = this.#episodes.get(key)?.fault;
      // A launch that was under way before the failure proves nothing.
      if (!fault || fault.pausing) continue;
      log.info(`Jobs start again, after: ${fault.problem}`);
      this.#forget(key);
    }
  }

  #pause(key: string, episode: Episode): void {
    const isLasting = now().wall - episode.fault.since > LASTING_MS;
    const longest = isLasting ? LASTING_PAUSE_MS : LONGEST_PAUSE_MS;
    const ms = Math.min(longest, FIRST_PAUSE_MS * 2 ** episode.pauses++);
    episode.timer = setTimeout(() => {
      this.#review(key, episode).catch((error) => {
        noteFailure("Resuming launches", error);
        this.#pause(key, episode);
      });
    }, ms);
  }

  async #review(key: string, episode: Episode): Promise<void> {
    const { fault, failure } = episode;
    if (!this.#keptBack(key).next().value) return this.#forget(key);
    const isOver = await failure.isOver?.();
    const isLong = fault.owner !== undefined && now().wall - fault.since >= this.holdAfterMs;
    if (isLong && isOver === false) {
      await this.loop.send((step) => {
        for (const { id } of this.#keptBack(key).toArray()) holdFor(step, id, fault.problem);
      });
      return this.#forget(key);
    }
    if (isOver === false) return this.#pause(key, episode);
    episode.fault = { ...fault, pausing: false };
    episode.timer = setTimeout(() => this.#forget(key), FORGET_MS);
    this.#publish();
  }

  #keptBack(key: string): IteratorObject<Job, undefined> {
    const { state } = this.loop;
    const at = now();
    const isKeptBack = (job: Job): boolean =>
      waitOf(state, job, at)?.kind === "launch" && faultKeysOf(job).includes(key);
    return state.jobs.list({ live: true }).filter(isKeptBack);
  }

  #forget(key: string): void {
    clearTimeout(this.#episodes.get(key)?.timer);
    this.#episodes.delete(key);
    this.#publish();
  }

  #publish(): void {
    const entries = this.#episodes.entries().map(([key, { fault }]) => [key, fault] as const);
    this.loop.observe({ launchFaults: new Map(entries) });
  }
}
