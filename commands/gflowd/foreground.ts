/** Runs the daemon in this process. The only client module that loads the daemon's code. */

import { AlreadyRunning } from "../../daemon/store/claim-folder.ts";
import type { Config } from "../../daemon/contract/config/schema.ts";
import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import { printable } from "../../daemon/contract/text/text.ts";
import type { Info, StartReport } from "../../daemon/contract/wire.ts";
import { startDaemon } from "../../daemon/daemon.ts";
import { log, setLogLevel } from "../../daemon/os/log.ts";
import { machineIsShuttingDown, notifySystemd } from "../../daemon/os/systemd.ts";
import { spooledIds } from "../../daemon/store/state-files.ts";
import { preflight } from "../../daemon/preflight.ts";
import { Client, DaemonUnreachable } from "../shared/client/client.ts";
import { configFilesOf, dataFolderOf, loadConfig } from "../shared/client/settings.ts";
import { requireFencesPossible } from "./fence.ts";
import { asConfig, asWords, type DaemonFlags } from "./flags.ts";
import { requireRootFor } from "./target.ts";
import { Unit } from "./unit.ts";

/** Its daemon is stopped, so it cannot say which GPUs it will use when it is back. */
function refuseBesideSystemUnit(): void {
  if (!Unit.installed(true)) return;
  throw new UserError(
    "This machine has a system daemon, which is stopped. A personal one would give out the same " +
      "GPUs. Ask an admin to start it with: sudo gflowd up, or to remove it with: sudo gflowd " +
      "service uninstall --system",
  );
}

/** Two schedulers would hand out the same card. */
async function refuseBesideSystemDaemon(config: Config): Promise<void> {
  const { gpus, simulate_gpus } = config.daemon;
  if (simulate_gpus) return;
  const client = new Client(config, { timeoutMs: 10_000, quiet: true, reach: "system" });
  const system = await client.get<Info>("/info").catch((error) =>
    error instanceof DaemonUnreachable ? undefined : null
  );
  if (system === undefined) return refuseBesideSystemUnit();
  if (system === null) {
    throw new UserError(
      "A system daemon runs on this machine, and does not tell you which GPUs it uses. Ask an admin.",
    );
  }
  if (!gpus) {
    throw new UserError(
      "A system daemon runs on this machine, and gbatch uses it without any set-up. A personal one needs GPUs of its own: gflowd up --gpus INDICES",
    );
  }
  const theirs = system.simulated
    ? []
    : system.allowed_gpu_indices ?? system.gpus.map(({ index }) => index);
  const shared = gpus.filter((index) => theirs.includes(index));
  if (shared.length === 0) return;
  throw new UserError(
    `The system daemon gives out GPU ${
      shared.join(",")
    } too. An admin can leave GPUs to you with: gctl set-gpus`,
  );
}

export async function runInForeground(flags: DaemonFlags): Promise<never> {
  setLogLevel(
    Deno.env.get("GFLOW_LOG") ?? Deno.env.get("RUST_LOG"),
    (flags.verbose ?? 0) - (flags.quiet ?? 0),
  );
  const warnings: string[] = [];
  const warn = (message: string): void => {
    warnings.push(message);
    log.warn(message);
  };
  const report = (outcome: Omit<StartReport, "warnings">): void => {
    const line = `${JSON.stringify({ ...outcome, warnings })}\n`;
    notifySystemd(outcome.error ? `STATUS=${printable(outcome.error)}` : "READY=1");
    // `gflowd up` may have been interrupted, which is no reason to stop.
    if (flags.report) attempt(() => Deno.stdout.writeSync(new TextEncoder().encode(line)));
  };
  try {
    const system = flags.system ?? false;
    if (system) requireRootFor("run the system daemon");
    const config = await loadConfig({ system, path: flags.config, flags: asConfig(flags), warn });
    const folder = dataFolderOf(config, system);
    const onlyToStopJobs = flags.stopJobs ?? false;
    if (onlyToStopJobs) {
      const isNeeded = spooledIds(folder.spool).length > 0 && await machineIsShuttingDown();
      if (!isNeeded) Deno.exit(0);
    } else if (!system) await refuseBesideSystemDaemon(config);
    if (!onlyToStopJobs) requireFencesPossible(config, system);
    const options = {
      config,
      configFiles: configFilesOf({ system, path: flags.config }),
      folder,
      flags: asWords(flags),
      gpusFlagGiven: flags.gpus !== undefined && !flags.inheritedGpus,
      salvage: flags.salvage ?? false,
      onlyToStopJobs,
      warn,
    };
    if (flags.couldReplace) {
      await preflight(options, Number(flags.couldReplace));
      Deno.exit(0);
    }
    await startDaemon(options);
  } catch (error) {
    // A check is no start, so systemd must not hear of it.
    if (flags.couldReplace) throw error;
    report({
      error: error instanceof UserError ? error.message : causeOf(error),
      duplicate: error instanceof AlreadyRunning,
    });
    throw error;
  }
  report({});
  // Until a signal or a request ends the process.
  return new Promise(() => {});
}
