/** What `gjob update` and `gjob redo` both change, as the API takes it: null clears a value. */

import { toWireDuration } from "../../daemon/contract/wire.ts";
import { findCondaPrefix } from "../submit/conda.ts";

export interface Changes {
  readonly gpus?: number;
  readonly priority?: number;
  /** These three are cleared by 0. */
  readonly time?: number;
  readonly memory?: number;
  readonly gpuMemory?: number;
  /** Cleared by the empty string. */
  readonly condaEnv?: string;
}

const orCleared = <T, R>(value: T | undefined, convert: (value: T) => R): R | null | undefined =>
  value === undefined ? undefined : value ? convert(value) : null;

export async function changeKeys(changes: Changes): Promise<Record<string, unknown>> {
  return {
    gpus: changes.gpus,
    priority: changes.priority,
    time_limit: orCleared(changes.time, (seconds) => toWireDuration(seconds * 1000)),
    memory_limit_mb: orCleared(changes.memory, Number),
    gpu_memory_limit_mb: orCleared(changes.gpuMemory, Number),
    conda_env: orCleared(changes.condaEnv, String),
    conda_prefix: changes.condaEnv ? await findCondaPrefix(changes.condaEnv) : undefined,
  };
}
