/** Those of Slurm's options whose meaning depends on the machine. */

import type { JobInput } from "../../daemon/contract/job/input.ts";
import type { Info, WireGpu } from "../../daemon/contract/wire.ts";
import { plural } from "../../scheduler/model/units.ts";
import type { Client } from "../shared/client/client.ts";
import type { JobFlags } from "../submit/flags.ts";
import { usableGpus } from "./node.ts";
import type { SlurmOptions } from "./options.ts";
import type { Resources } from "./resources.ts";

export interface Fit {
  readonly keys: JobInput;
  readonly variables: Record<string, string>;
  /** Options that are usually ignored, and are not here. */
  readonly used: string[];
  readonly ignored: string[];
  notice?: string;
}

/** `own` are gbatch's flags, which win. */
export async function fitToMachine(
  client: Client,
  options: SlurmOptions,
  resources: Resources,
  own: JobFlags,
): Promise<Fit> {
  const fit: Fit = { keys: {}, variables: {}, used: [], ignored: [] };
  const wanted = own.gpuType || own.gpuIds || own.gpus === 0 ? undefined : resources.gpuType;
  const isExclusive = options.exclusive === "";
  if (!wanted && !isExclusive && !options.account) return fit;

  const info = await client.get<Info>("/info");
  if (info.required_projects && !own.project) fit.used.push("--account");
  const isOf = (type: string) => ({ name }: WireGpu): boolean =>
    name.toLowerCase().includes(type.toLowerCase());
  if (wanted && info.gpus.some(isOf(wanted))) fit.keys.gpu_type = wanted;
  else if (wanted) fit.ignored.push(`the GPU type ${wanted} (no GPU here is one)`);
  if (!isExclusive) return fit;

  // On a cluster, a job that names no GPU goes to a node that has none. parsl's do so by default.
  if (resources.gpus > 0 && own.gpus === undefined && !own.gpuIds) {
    const whole = usableGpus(info).filter(({ mig, display_only }) => !mig && !display_only);
    const fitting = whole.filter(isOf(own.gpuType ?? fit.keys.gpu_type ?? ""));
    fit.keys.gpus = Math.max(resources.gpus, fitting.length);
    // As in Slurm, a step still gets only as many as the job named.
    fit.variables.SLURM_GRES = `gpu:${resources.gpus}`;
  }
  if (own.cpus === undefined) fit.keys.cpus = Math.max(resources.cpus, info.cpus ?? 0);
  const gpus = plural(fit.keys.gpus ?? own.gpus ?? own.gpuIds?.length ?? 0, "GPU");
  fit.notice = `With --exclusive, the job takes ${gpus} and ${
    plural(fit.keys.cpus ?? own.cpus!, "CPU")
  }.`;
  return fit;
}
