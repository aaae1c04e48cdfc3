/** Checks of the NVIDIA driver and the GPUs. */

import { NvidiaSmi } from "../../gpu/nvidia-smi.ts";
import { plural } from "../../scheduler/model/units.ts";
import type { Patient } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

function cardFix(index: number, fault: string): string {
  if (fault.includes("MIG")) return `Turn MIG off: sudo nvidia-smi -i ${index} -mig 0`;
  if (fault.includes("Prohibited")) return `sudo nvidia-smi -i ${index} -c DEFAULT`;
  if (fault.includes("reset")) return `sudo nvidia-smi -i ${index} --gpu-reset, or reboot`;
  if (fault.startsWith("lost")) return "Look for Xid errors with dmesg, and reboot";
  return "In a container, start it with access to the whole GPU and with --pid=host";
}

export async function checkDriver({ answers }: Patient): Promise<Verdict | Verdict[]> {
  if (answers?.info.simulated) {
    return warning(
      "the GPUs are simulated",
      "For real ones, run gflowd restart without --simulate-gpus",
    );
  }
  const reading = await new NvidiaSmi({ timeoutMs: 10_000 }).read();
  if (reading.kind === "none") {
    return warning(
      `${reading.problem}, so only jobs without GPUs run`,
      "Install the NVIDIA driver, if this machine has a GPU",
    );
  }
  if (reading.kind === "failed") {
    const fix = /mismatch|not answer/.test(reading.problem)
      ? "Reboot, once the running jobs have ended"
      : "Load or reinstall the NVIDIA driver; gflowd picks it up by itself";
    return problem(reading.problem, fix);
  }
  const sick = [
    ...reading.gpus.flatMap(({ index, fault }) =>
      fault ? problem(`GPU ${index} is ${fault}`, cardFix(index, fault)) : []
    ),
    ...reading.lost.map(({ busId, message }) =>
      problem(`the GPU at ${busId} is lost: ${message}`, cardFix(0, "lost"))
    ),
  ];
  if (sick.length > 0) return sick;
  // The daemon has a PATH and rights of its own.
  if (answers?.info.driver_problem) {
    return warning(
      `nvidia-smi works for you, but gflowd last saw: ${answers.info.driver_problem}`,
      "If this stays, check gflowd's PATH and its access to /dev/nvidia*",
    );
  }
  return ok(`nvidia-smi shows ${plural(reading.gpus.length, "GPU")}`);
}
