/** Runs the daemon in this process. The only client module that loads the daemon's code. */

import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import type { StartReport } from "../../daemon/contract/wire.ts";
import { AlreadyRunning, startDaemon } from "../../daemon/daemon.ts";
import { log, setLogLevel } from "../../daemon/log.ts";
import { dataFolderOf, loadConfig } from "../shared/settings.ts";
import { asConfig, asWords, type DaemonFlags } from "./flags.ts";

export async function runInForeground(flags: DaemonFlags): Promise<void> {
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
    // `gflowd up` may have been interrupted, which is no reason to stop.
    if (flags.report) attempt(() => Deno.stdout.writeSync(new TextEncoder().encode(line)));
  };
  try {
    const config = await loadConfig({ path: flags.config, flags: asConfig(flags), warn });
    await startDaemon({
      config,
      folder: dataFolderOf(config),
      flags: asWords(flags),
      gpusFlagGiven: flags.gpus !== undefined && !flags.inheritedGpus,
      salvage: flags.salvage ?? false,
      warn,
    });
  } catch (error) {
    report({
      error: error instanceof UserError ? error.message : causeOf(error),
      duplicate: error instanceof AlreadyRunning,
    });
    throw error;
  }
  report({});
}
