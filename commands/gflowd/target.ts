/** The daemon that a gflowd command is about: the user's own, or the system's. */

import { messageOf, UserError } from "../../daemon/contract/errors.ts";
import { lockHolder } from "../../daemon/contract/lock.ts";
import type { DataFolder } from "../../daemon/contract/paths.ts";
import type { DaemonStatus } from "../../daemon/contract/wire.ts";
import { plural } from "../../scheduler/model/units.ts";
import { Client, DaemonUnreachable } from "../shared/client/client.ts";
import { warn } from "../shared/terminal/output.ts";
import { dataFolderOf, loadConfig } from "../shared/client/settings.ts";
import { asConfig, type DaemonFlags } from "./flags.ts";
import { Unit } from "./unit.ts";

const STATUS_TIMEOUT_MS = 10_000;

export interface Target {
  readonly system: boolean;
  readonly folder: DataFolder;
  readonly client: Client;
  /** Set if systemd runs it. */
  readonly unit?: Unit;
  /** Undefined if nothing listens. */
  status(): Promise<DaemonStatus | undefined>;
}

/**
 * `exact` goes by `--system` alone. `likely` takes the system's daemon without it too, where there
 * is one and the user has none.
 */
export type Choice = "exact" | "likely";

export interface TargetOptions {
  readonly mode: Choice;
  /** A broken configuration is only a warning: it must not keep a daemon from being stopped. */
  readonly lenient?: boolean;
}

export function requireRootFor(action: string): void {
  if (Deno.uid() !== 0) {
    throw new UserError(`Permission denied: only root can ${action}. Use sudo.`);
  }
}

export async function targetOf(
  flags: DaemonFlags,
  { mode, lenient = false }: TargetOptions,
): Promise<Target> {
  const named = await build(flags, lenient, lenient ? warn : () => {});
  if (named.system || mode === "exact" || named.unit || lockHolder(named.folder)) return named;
  if ((flags.gpus || flags.simulateGpus) && Deno.uid() !== 0) return named;
  const system = await build({ ...flags, system: true }, true, () => {});
  const exists = system.unit !== undefined || await system.status().then(Boolean, () => true);
  return exists ? build({ ...flags, system: true }, lenient, () => {}) : named;
}

/** A daemon that starts reports the configuration's warnings itself, so `report` may drop them. */
async function build(
  flags: DaemonFlags,
  lenient: boolean,
  report: (message: string) => void,
): Promise<Target> {
  const system = flags.system ?? false;
  const config = await loadConfig({
    system,
    path: flags.config,
    flags: asConfig(flags),
    warn: report,
  }).catch((error) => {
    if (!lenient) throw error;
    report(messageOf(error));
    return undefined;
  });
  const client = new Client(config, {
    timeoutMs: STATUS_TIMEOUT_MS,
    quiet: true,
    reach: system ? "system" : "own",
  });
  return {
    system,
    client,
    folder: dataFolderOf(config, system),
    unit: Unit.installed(system),
    status: () =>
      client.get<DaemonStatus>("/status").catch((error) => {
        if (error instanceof DaemonUnreachable) return undefined;
        throw error;
      }),
  };
}

export function describeGpus({ gpu_total, gpus_known, simulated }: DaemonStatus): string {
  if (gpus_known === false) return "GPUs not known yet (ginfo says why)";
  return gpu_total === 0 ? "no GPUs found" : plural(gpu_total, simulated ? "simulated GPU" : "GPU");
}
