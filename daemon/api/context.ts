/** What a route has to work with. */

import type { Context, Hono } from "hono";
import type { Origin } from "../access/listen.ts";
import type { Caller } from "../access/permissions.ts";
import type { Clusters } from "../cluster/clusters.ts";
import type { Config } from "../contract/config/schema.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Events } from "../engine/events.ts";
import type { Loop } from "../engine/loop.ts";
import type { Launcher } from "../execute/launcher.ts";
import type { Trials } from "../execute/trial.ts";
import type { Watch } from "../execute/watch.ts";
import type { Notifier } from "../notify/notifier.ts";
import type { GpuMonitor } from "../observe/gpu-monitor.ts";
import { MetricKeeper } from "../observe/metrics/keeper.ts";
import type { Observer } from "../observe/observer.ts";
import type { UsageMeter } from "../observe/usage-meter.ts";
import type { Blobs } from "../store/blobs.ts";

export interface Services {
  readonly config: Config;
  readonly folder: DataFolder;
  readonly loop: Loop;
  readonly blobs: Blobs;
  readonly launcher: Launcher;
  readonly trials: Trials;
  readonly clusters: Clusters;
  /** A file that holds the token, and that all users can read. */
  readonly tokenExposure: () => string | undefined;
  readonly events: Events;
  readonly meter: UsageMeter;
  readonly observer: Observer;
  readonly metrics: MetricKeeper;
  readonly watchOf: (id: number) => Watch | undefined;
  readonly notifier: Notifier;
  readonly monitor: GpuMonitor;
  readonly flags: readonly string[];
  /** False where the hard limit on file locks is too low for a job's marker. */
  readonly marksJobs: boolean;
  readonly listening: string[];
  readonly shutDown: () => void;
}

export interface AppEnv {
  readonly Bindings: Origin;
  readonly Variables: { caller: Caller; warnings?: Set<string> };
}

export type App = Hono<AppEnv>;
export type Call = Context<AppEnv>;
