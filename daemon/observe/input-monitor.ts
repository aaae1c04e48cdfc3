/**
 * Raises an event when a job stops to ask for input. A job that prints costs one stat of its log in
 * each round. The processes of a quiet one are looked at, less often the longer it is quiet.
 */

import type { Job, Running } from "../../scheduler/model/job.ts";
import { ABSENT, causeOf, unless } from "../contract/errors.ts";
import type { Events } from "../engine/events.ts";
import type { Watch } from "../execute/watch.ts";
import { readStart } from "../os/files.ts";
import { log } from "../os/log.ts";
import type { Observer } from "./observer.ts";

const ROUND_MS = 2000;
const LONGEST_PAUSE_MS = 60_000;
/** It doubles with each wait of a job, so that a session in a debugger does not mail at each prompt. */
const FIRST_PATIENCE_MS = 2000;
const LONGEST_PATIENCE_MS = 300_000;

interface Seen {
  /** Of the log. An answer is echoed, so another size is another wait. */
  size: number;
  /** These two are by performance.now(). */
  quietSince: number;
  lookedAt: number;
  /** These two are kept in the spool, so that the next daemon does not raise the event again. */
  waits: number;
  announcedSize: number;
}

export class InputMonitor {
  readonly #seen = new WeakMap<Watch, Seen>();
  #timer?: ReturnType<typeof setTimeout>;

  constructor(readonly observer: Observer, readonly events: Events) {}

  start(): void {
    this.observer.loop.subscribe(() => this.#keepLooking());
  }

  #keepLooking(): void {
    const { jobs } = this.observer.loop.state;
    if (this.#timer !== undefined || jobs.running().length === 0) return;
    this.#timer = setTimeout(() => {
      for (const job of jobs.running()) {
        try {
          this.#look(job);
        } catch (error) {
          log.warn(`Cannot follow whether job ${job.id} waits for input: ${causeOf(error)}`);
        }
      }
      this.#timer = undefined;
      this.#keepLooking();
    }, ROUND_MS);
  }

  #look(job: Job<Running>): void {
    const { watchOf, folder } = this.observer.settings;
    const watch = watchOf(job.id);
    if (!watch || job.status.stopping) return;
    if (!watch.report.hasTerminal && !job.status.imported) return;
    const size = unless(ABSENT, () => Deno.statSync(folder.jobLog(job.id)))?.size ?? 0;
    const seen = this.#seenOf(watch);
    if (!isDue(seen, size) || !this.observer.holdupOf(job).awaitsInput) return;

    seen.waits++;
    seen.announcedSize = size;
    log.warn(`Job ${job.id} of ${job.owner} waits for input on its terminal`);
    this.events.emit([{ kind: "awaits-input", job }]);
    watch.spool.replace(watch.spool.asked, new TextEncoder().encode(`${seen.waits} ${size}`));
  }

  #seenOf(watch: Watch): Seen {
    if (!this.#seen.has(watch)) {
      const saved = readStart(watch.spool.asked)?.split(" ").map(Number) ?? [];
      const [waits = 0, announcedSize = -1] = saved;
      this.#seen.set(watch, { size: -1, quietSince: 0, lookedAt: 0, waits, announcedSize });
    }
    return this.#seen.get(watch)!;
  }
}

/** Takes note of the log's size, and says whether it is time to look at the job's processes. */
function isDue(seen: Seen, size: number): boolean {
  const at = performance.now();
  if (size !== seen.size) {
    seen.size = size;
    seen.quietSince = at;
  }
  const quietMs = at - seen.quietSince;
  const patienceMs = Math.min(FIRST_PATIENCE_MS * 2 ** seen.waits, LONGEST_PATIENCE_MS);
  if (size === seen.announcedSize || quietMs < patienceMs) return false;
  if (at - seen.lookedAt < Math.min(quietMs / 4, LONGEST_PAUSE_MS)) return false;
  seen.lookedAt = at;
  return true;
}
