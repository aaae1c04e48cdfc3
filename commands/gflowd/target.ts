/** The daemon that a gflowd command is about. */

import { messageOf } from "../../daemon/contract/errors.ts";
import type { DataFolder } from "../../daemon/contract/paths.ts";
import type { DaemonStatus } from "../../daemon/contract/wire.ts";
import { plural } from "../../scheduler/units.ts";
import { Client, DaemonUnreachable } from "../shared/client.ts";
import { warn } from "../shared/output.ts";
import { loadConfig } from "../shared/settings.ts";
import { asConfig, type DaemonFlags } from "./flags.ts";

const STATUS_TIMEOUT_MS = 10_000;

export interface Target {
  readonly folder: DataFolder;
  /** Undefined if nothing listens. */
  status(): Promise<DaemonStatus | undefined>;
}

/** With `lenient`, a broken configuration is only a warning: it must not keep a daemon from being stopped. */
export async function targetOf(flags: DaemonFlags, { lenient = false } = {}): Promise<Target> {
  // A daemon that starts reports the same warnings itself.
  const options = { path: flags.config, flags: asConfig(flags), warn: lenient ? warn : () => {} };
  const config = await loadConfig(options).catch((error) => {
    if (!lenient) throw error;
    warn(messageOf(error));
    return undefined;
  });
  const client = new Client(config, { timeoutMs: STATUS_TIMEOUT_MS, quiet: true });
  return {
    folder: client.folder,
    status: () =>
      client.get<DaemonStatus>("/status").catch((error) => {
        if (error instanceof DaemonUnreachable) return undefined;
        throw error;
      }),
  };
}

export function describeGpus({ gpu_total, simulated }: DaemonStatus): string {
  return gpu_total === 0 ? "no GPUs found" : plural(gpu_total, simulated ? "simulated GPU" : "GPU");
}
