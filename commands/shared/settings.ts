/** The configuration, as the programs load it. */

import type { Config } from "../../daemon/contract/config-schema.ts";
import { attempt } from "../../daemon/contract/errors.ts";
import {
  absolute,
  DataFolder,
  defaultConfigFile,
  defaultDataFolder,
} from "../../daemon/contract/paths.ts";
import { warn } from "./output.ts";

export interface LoadOptions {
  /** From `--config`. */
  readonly path?: string;
  readonly flags?: Record<string, unknown>;
  readonly warn?: (message: string) => void;
}

export async function loadConfig(options: LoadOptions): Promise<Config> {
  const files = [{ path: defaultConfigFile(), required: false }];
  if (options.path !== undefined) files.push({ path: absolute(options.path), required: true });
  const config = await import("../../daemon/contract/config.ts");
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

export function dataFolderOf(config: Config | undefined): DataFolder {
  const configured = config?.daemon.data_dir;
  return new DataFolder(configured ? absolute(configured) : defaultDataFolder());
}
