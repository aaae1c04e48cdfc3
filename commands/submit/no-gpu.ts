/** Sees that a job asks for a share of a GPU or for its memory, and yet for no GPU. */

import { warn } from "../shared/terminal/output.ts";
import { gpuCount, type JobFlags } from "./flags.ts";

export function warnOfNoGpu(flags: JobFlags): void {
  if (gpuCount(flags) > 0) return;
  if (flags.gpuMemory === undefined && !flags.shared) return;
  const flag = flags.shared ? "--shared" : "--gpu-memory";
  warn(`This job gets no GPU, because ${flag} does not ask for one. Add --gpus 1.`);
}
