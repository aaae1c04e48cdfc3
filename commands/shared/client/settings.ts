/** The configuration, as the programs load it. */

import type { Config } from "../../../daemon/contract/config/schema.ts";
import { attempt } from "../../../daemon/contract/errors.ts";
import {
  absolute,
  DataFolder,
  defaultConfigFile,
  defaultDataFolder,
  SYSTEM_CONFIG_FILE,
  SYSTEM_DATA_FOLDER,
} from "../../../daemon/contract/paths.ts";
import { warn } from "../terminal/output.ts";

export interface LoadOptions {
  /** Start from the system's file, and not the user's. */
  readonly system?: boolean;
  /** From `--config`. */
  readonly path?: string;
  readonly flags?: Record<string, unknown>;
  readonly warn?: (message: string) => void;
}

/** The default file, and then the one that `--config` names. */
export function configFilesOf({ system, path }: LoadOptions): string[] {
  const usual = system ? SYSTEM_CONFIG_FILE : defaultConfigFile();
  return path === undefined ? [usual] : [usual, absolute(path)];
}

export async function loadConfig(options: LoadOptions): Promise<Config> {
  const files = configFilesOf(options).map((path, index) => ({ path, required: index > 0 }));
  const config = await import("../../../daemon/contract/config/load.ts");
  return config.loadConfig({ files, flags: options.flags, warn: options.warn ?? warn });
}

/** Undefined if nothing is configured, which a client finds out without loading any parser. */
export async function loadConfigIfAny(options: LoadOptions): Promise<Config | undefined> {
  const configured = options.path !== undefined ||
    attempt(() => Deno.statSync(defaultConfigFile())) !== undefined ||
    Object.keys(Deno.env.toObject()).some((name) => CONFIG_VARIABLE.test(name));
  return configured ? await loadConfig(options) : undefined;
}

const CONFIG_VARIABLE = /^GFLOW_(?!LAUNCH_|JOB_|ARRAY_|PARAM_|MASTER_|LOG$)/;

/** For a client, which has no business with its mistakes. */
export async function loadSystemConfigIfAny(): Promise<Config | undefined> {
  if (!attempt(() => Deno.statSync(SYSTEM_CONFIG_FILE))) return undefined;
  return await loadConfig({ system: true, warn() {} }).catch(() => undefined);
}

export function dataFolderOf(config: Config | undefined, system = false): DataFolder {
  const path = config?.daemon.data_dir ?? (system ? SYSTEM_DATA_FOLDER : defaultDataFolder());
  return new DataFolder(absolute(path), system);
}
