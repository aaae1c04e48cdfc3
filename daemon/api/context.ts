/** What a route has to work with, and who may do what. */

import type { Context, Hono } from "hono";
import type { Job } from "../../scheduler/job.ts";
import type { Account } from "../accounts.ts";
import type { Config } from "../contract/config-schema.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Launcher } from "../execute/launcher.ts";
import type { Supervisor } from "../execute/supervisor.ts";
import type { GpuMonitor } from "../gpu-monitor.ts";
import type { Loop } from "../loop.ts";
import type { Blobs } from "../store/blobs.ts";
import { Rejection } from "./rejection.ts";

export interface Services {
  readonly config: Config;
  readonly folder: DataFolder;
  readonly loop: Loop;
  readonly blobs: Blobs;
  readonly launcher: Launcher;
  readonly supervisor: Supervisor;
  readonly monitor: GpuMonitor;
  readonly flags: readonly string[];
  readonly listening: string[];
}

/** Who sent a request, as the kernel tells it. */
export interface Caller {
  readonly name: string;
  readonly admin: boolean;
  /** The account that the caller's jobs run under. */
  readonly account: Account;
}

export interface AppEnv {
  readonly Bindings: {
    /** Throws a `Rejection` for someone who may not use the daemon. */
    readonly identify: () => Promise<Caller>;
  };
  readonly Variables: { caller: Caller };
}

export type App = Hono<AppEnv>;
export type Call = Context<AppEnv>;

export function requireAdmin({ admin }: Caller, action: string): void {
  if (!admin) throw new Rejection(403, `Permission denied: only an admin may ${action}`);
}

export function requireOwner({ admin, name }: Caller, job: Job): void {
  if (admin || name === job.owner) return;
  throw new Rejection(403, `Permission denied: job ${job.id} belongs to ${job.owner}`);
}
