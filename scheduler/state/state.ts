/** All that the scheduler knows. The durable part is a few tables of immutable values. */

import type { Job } from "../model/job.ts";
import type { Machine, Policy } from "../model/machine.ts";
import type { Quotas } from "../model/quota.ts";
import type { Reservation } from "../model/reservation.ts";
import type { Roster, TakenOut } from "../model/roster.ts";
import { Estimates } from "./estimates.ts";
import { JobTable } from "./job-table.ts";
import { Keeping } from "./keeping.ts";
import { RunTimes } from "./run-times.ts";
import { Suspicions } from "./suspicions.ts";

/** GPU-seconds as of `at`. They halve with each half-life. */
export interface Usage {
  readonly gpuSeconds: number;
  readonly at: number;
}

/** What a request created, kept so that the same request, sent again, creates nothing. */
export interface Receipt {
  readonly at: number;
  readonly first: number;
  readonly count: number;
}

export interface Settings {
  readonly nextJobId: number;
  readonly nextReservationId: number;
  readonly paused?: boolean;
  /** From `gctl quota set`. */
  readonly quotas?: Quotas;
  /** Unset until the first reading. */
  readonly gpuRoster?: Roster;
  readonly gpusOut?: readonly TakenOut[];
  /** `gctl set-gpus`: the cards allowed (all when unset), and the configured ones it replaced. */
  readonly gpuOverride?: {
    readonly allowed?: readonly number[];
    readonly configured?: readonly number[];
  };
}

/** One durable value under its key. A missing value removes the key. */
export type Entry =
  | readonly [table: "job", id: number, value?: Job]
  | readonly [table: "reservation", id: number, value?: Reservation]
  | readonly [table: "receipt", key: string, value?: Receipt]
  | readonly [table: "usage", user: string, value?: Usage]
  | readonly [table: "settings", key: 0, value: Settings];

function assign<K, V>(map: Map<K, V>, key: K, value: V | undefined): V | undefined {
  const before = map.get(key);
  if (value === undefined) map.delete(key);
  else map.set(key, value);
  return before;
}

export class State {
  readonly jobs: JobTable = new JobTable();
  readonly reservations: Map<number, Reservation> = new Map();
  /** Oldest first. */
  readonly receipts: Map<string, Receipt> = new Map();
  readonly usage: Map<string, Usage> = new Map();
  // These four are not durable: a new daemon works them out afresh.
  readonly keeping: Keeping = new Keeping();
  readonly runTimes: RunTimes = new RunTimes(this.jobs);
  readonly estimates: Estimates = new Estimates(this.jobs);
  readonly suspicions: Suspicions = new Suspicions();
  settings: Settings = { nextJobId: 1, nextReservationId: 1 };

  constructor(readonly policy: Policy, public machine: Machine) {}

  /** The cards that jobs may be given; all of them when undefined. */
  get allowedGpus(): readonly number[] | undefined {
    const { gpuOverride } = this.settings;
    return gpuOverride ? gpuOverride.allowed : this.policy.gpus;
  }

  /** Applies an entry, and returns the entry that undoes it. */
  apply(entry: Entry): Entry {
    switch (entry[0]) {
      case "job": {
        const before = this.jobs.get(entry[1]);
        this.jobs.set(entry[1], entry[2]);
        return ["job", entry[1], before];
      }
      case "reservation":
        return ["reservation", entry[1], assign(this.reservations, entry[1], entry[2])];
      case "receipt":
        return ["receipt", entry[1], assign(this.receipts, entry[1], entry[2])];
      case "usage":
        return ["usage", entry[1], assign(this.usage, entry[1], entry[2])];
      case "settings": {
        const before = this.settings;
        this.settings = entry[2];
        return ["settings", 0, before];
      }
    }
  }

  /** The entries that rebuild this state. */
  entries(): Entry[] {
    const entries: Entry[] = [["settings", 0, this.settings]];
    for (const [id, value] of this.reservations) entries.push(["reservation", id, value]);
    for (const [key, value] of this.receipts) entries.push(["receipt", key, value]);
    for (const [user, value] of this.usage) entries.push(["usage", user, value]);
    return entries.concat(this.jobs.all().map((job): Entry => ["job", job.id, job]));
  }
}

/** Host memory that no running job has asked for. */
export function freeMemoryMb({ jobs, machine }: State): number {
  return Math.max(
    0,
    jobs.running().reduce((free, job) => free - (job.spec.memoryMb ?? 0), machine.memoryMb),
  );
}
