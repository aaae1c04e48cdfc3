/** What a route has to work with, and who may do what. */

import type { Context, Hono } from "hono";
import type { Job } from "../../scheduler/job.ts";
import type { SpecChange } from "../../scheduler/revise.ts";
import type { Account } from "../accounts.ts";
import type { Config } from "../contract/config-schema.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Events } from "../events.ts";
import type { Launcher } from "../execute/launcher.ts";
import type { Run } from "../execute/run.ts";
import type { GpuMonitor } from "../gpu-monitor.ts";
import type { Loop } from "../loop.ts";
import type { Notifier } from "../notify/notifier.ts";
import type { Observer } from "../observe/observer.ts";
import type { UsageMeter } from "../observe/usage-meter.ts";
import type { Blobs } from "../store/blobs.ts";
import { Rejection } from "./rejection.ts";

export interface Services {
  readonly config: Config;
  readonly folder: DataFolder;
  readonly loop: Loop;
  readonly blobs: Blobs;
  readonly launcher: Launcher;
  readonly events: Events;
  readonly meter: UsageMeter;
  readonly observer: Observer;
  readonly runOf: (id: number) => Run | undefined;
  readonly notifier: Notifier;
  readonly monitor: GpuMonitor;
  readonly flags: readonly string[];
  readonly listening: string[];
  readonly shutDown: () => void;
}

/** Who sent a request, as the kernel tells it. */
export interface Caller {
  readonly name: string;
  readonly admin: boolean;
  /** The account that the caller's jobs run under. */
  readonly account: Account;
  /** Why the caller may see the queue, and nothing more. */
  readonly readOnly?: string;
}

export interface AppEnv {
  readonly Bindings: {
    /** Throws a `Rejection` for someone who may not use the daemon. */
    readonly identify: () => Promise<Caller>;
    /** Closes the connection, where the listener can. */
    readonly hangUp?: () => void;
  };
  readonly Variables: { caller: Caller };
}

export type App = Hono<AppEnv>;
export type Call = Context<AppEnv>;

export function requireAdmin({ admin }: Caller, action: string): void {
  if (!admin) throw new Rejection(403, `Permission denied: only an admin may ${action}`);
}

export function mayManage({ admin, name, readOnly }: Caller, job: Job): boolean {
  return !readOnly && (admin || name === job.owner);
}

export function requireOwner(caller: Caller, job: Job): void {
  if (mayManage(caller, job)) return;
  throw new Rejection(
    403,
    `Permission denied: ${caller.readOnly ?? `job ${job.id} belongs to ${job.owner}`}`,
  );
}

/** Whether the caller may have these changes made to a job of `owner`'s. */
export function requireRightsFor(
  caller: Caller,
  { config }: Services,
  change: SpecChange,
  owner = caller.name,
): void {
  const most = config.daemon.max_user_priority;
  if (!caller.admin && (change.priority ?? 0) > most) {
    throw new Rejection(
      403,
      `Permission denied: a priority above ${most} (daemon.max_user_priority) is for admins`,
    );
  }
  // That would be running code as the owner, and with the owner's environment.
  const changesWhatRuns = ["payload", "conda", "parameters"].some((key) => key in change);
  if (changesWhatRuns && owner !== caller.name && caller.account.uid !== Deno.uid()) {
    throw new Rejection(
      403,
      `Permission denied: only ${owner} and root may change what a job of ${owner}'s runs`,
    );
  }
}
