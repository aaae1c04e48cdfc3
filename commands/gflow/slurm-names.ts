/** Whether Slurm's names can be given to gflow without taking them from a real Slurm. */

import { attempt } from "../../daemon/contract/errors.ts";
import { lastPart } from "../../daemon/contract/paths.ts";
import { isExecutable } from "../../daemon/contract/search-path.ts";
import { SLURM_PROGRAMS } from "../programs.ts";

/** A link to some gflow, as `gflow install` makes them. */
export function isGflows(path: string): boolean {
  return lastPart(attempt(() => Deno.readLinkSync(path)) ?? "") === "gflow";
}

/** Those that an earlier install put into `bin`. */
export function installedSlurmNames(bin: string): string[] {
  return SLURM_PROGRAMS.filter((name) => isGflows(`${bin}/${name}`));
}

/** Whoever has the names of release 1.0.0 gets those that have been added since. */
export function hasFirstSlurmNames(bin: string): boolean {
  const first = ["sbatch", "squeue", "scancel", "sacct", "sinfo", "srun"];
  return first.every((name) => isGflows(`${bin}/${name}`));
}

/** Something under one of the names, in `bin` or on PATH, that is not gflow. */
export function findRealSlurm(bin: string): string | undefined {
  const pathsIn = (folder: string): string[] => SLURM_PROGRAMS.map((name) => `${folder}/${name}`);
  const folders = Deno.env.get("PATH")?.split(":").filter(Boolean) ?? [];
  return [
    ...pathsIn(bin).filter((path) => attempt(() => Deno.lstatSync(path))),
    ...folders.flatMap(pathsIn).filter(isExecutable),
  ].find((path) => !isGflows(path));
}
