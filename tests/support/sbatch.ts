/** For tests that use gflow as Slurm. */

import { SLURM_PROGRAMS } from "../../commands/programs.ts";
import { BIN } from "./box.ts";

/** Returns the job's id. */
export const sbatch = async (box, ...words) =>
  Number(await box.run("gflow", "sbatch", "--parsable", ...words));

/** The lines that one of Slurm's commands prints. */
export const lines = async (box, ...words) =>
  (await box.run("gflow", ...words)).split("\n").slice(0, -1);

/** Puts gflow before any real Slurm on the box's PATH. */
export function addSlurmNames(box) {
  for (const name of SLURM_PROGRAMS) Deno.symlinkSync(`${BIN}/gflow`, `${box.tools}/${name}`);
}
