/** Checks of the NVIDIA driver and the GPUs. */

import { hasAmdGpus } from "../../gpu/amd.ts";
import { NvidiaSmi } from "../../gpu/nvidia-smi.ts";
import type { Gpu, LostGpu } from "../../gpu/reading.ts";
import { formatMemory, plural } from "../../scheduler/model/units.ts";
import type { Info } from "../contract/wire.ts";
import type { Patient } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

/** Long enough for eight GPUs without persistence mode. */
const TIMEOUT_MS = 45_000;
const SLOW_MS = 3000;
/** A GPU with less than this share of the largest one's memory is probably not for training. */
const FAR_SMALLER = 1 / 4;

const PERSISTENCE = "Turn persistence mode on: sudo nvidia-smi -pm 1";
const LOST_FIX = "Look for Xid errors with dmesg, and reboot";

function gpuFix(index: number, fault: string): string {
  if (fault.includes("MIG")) {
    return `Create slices with nvidia-smi mig, or turn MIG off: sudo nvidia-smi -i ${index} -mig 0`;
  }
  if (fault.includes("Prohibited")) return `sudo nvidia-smi -i ${index} -c DEFAULT`;
  if (fault.includes("cannot be repaired")) return "Ask its vendor to replace it";
  if (fault.includes("reboot")) return "Reboot, once the running jobs have ended";
  if (fault.startsWith("faulted")) return `sudo nvidia-smi -i ${index} --gpu-reset, or reboot`;
  if (fault.startsWith("lost")) return LOST_FIX;
  return "In a container, start it with access to the whole GPU and with --pid=host";
}

/** As in ginfo. While a GPU is missing, nvidia-smi may have other numbers for the rest. */
function describeGpu({ index, uuid }: Gpu, info: Info | undefined): string {
  const own = info?.gpus.find((gpu) => gpu.uuid === uuid)?.index ?? index;
  return own === index ? `GPU ${index}` : `GPU ${own} (now ${index} in nvidia-smi)`;
}

function checkHealth(
  gpus: readonly Gpu[],
  lost: readonly LostGpu[],
  info: Info | undefined,
): Verdict[] {
  return [
    ...gpus.flatMap((gpu) =>
      gpu.fault
        ? problem(`${describeGpu(gpu, info)} is ${gpu.fault}`, gpuFix(gpu.index, gpu.fault))
        : []
    ),
    ...lost.map(({ busId, message }) =>
      problem(`the GPU at ${busId} is lost: ${message}`, LOST_FIX)
    ),
  ];
}

/** What only the daemon knows: the GPUs that it has taken out, and those that it remembers. */
function checkRoster({ gpus }: Info, isToldOfLoss: boolean): Verdict[] {
  return gpus.flatMap(({ index, reason = "" }) => {
    if (reason.startsWith("taken out")) {
      const fix =
        `Check it with nvidia-smi -q and dmesg, and reset it. Then: gctl restore-gpu ${index}`;
      return problem(`GPU ${index} is ${reason.replace(/ \(to put it back.*/, "")}`, fix);
    }
    if (!reason.startsWith("lost: nvidia-smi no longer") || isToldOfLoss) return [];
    return problem(
      `GPU ${index} is ${reason}`,
      `${LOST_FIX}. If it was removed: gctl forget-gpu ${index}`,
    );
  });
}

function checkSizes(gpus: readonly Gpu[], info: Info | undefined): Verdict[] {
  const largest = Math.max(...gpus.map(({ totalMb = 0 }) => totalMb));
  const isLeftOut = ({ uuid }: Gpu): boolean => {
    const known = info?.gpus.find((gpu) => gpu.uuid === uuid);
    return known?.display_only ?? info?.allowed_gpu_indices?.includes(known?.index ?? -1) === false;
  };
  const small = gpus.filter((gpu) => gpu.totalMb! < FAR_SMALLER * largest && !isLeftOut(gpu));
  const others = gpus.filter((gpu) => !small.includes(gpu) && !isLeftOut(gpu)).map(({ index }) =>
    index
  );
  return small.map(({ index, model, totalMb }) =>
    warning(
      `GPU ${index} (${model}, ${
        formatMemory(totalMb!)
      }) is far smaller than the rest, and any job may get it`,
      `If it is not for jobs, set daemon.gpus = [${others.join(", ")}]`,
    )
  );
}

function checkFabric(gpus: readonly Gpu[]): Verdict[] {
  if (!gpus.some(({ awaitsFabric }) => awaitsFabric)) return [];
  return [warning(
    "the NVSwitch fabric is not set up, so CUDA may fail with error 802",
    "sudo systemctl start nvidia-fabricmanager",
  )];
}

function checkSpeed(gpus: readonly Gpu[], ms: number): Verdict[] {
  if (ms < SLOW_MS) return [];
  const fix = gpus.every(({ isPersistent }) => isPersistent)
    ? "Look for Xid errors with dmesg"
    : PERSISTENCE;
  return [
    warning(
      `nvidia-smi takes ${Math.round(ms / 1000)} s, and a GPU can idle that long between jobs`,
      fix,
    ),
  ];
}

function withoutNvidia(why: string): Verdict {
  if (!hasAmdGpus()) {
    return warning(
      `${why}, so only jobs without GPUs run`,
      "Install the NVIDIA driver, if this machine has a GPU",
    );
  }
  return warning(
    "this machine has AMD GPUs, which gflow does not schedule: every job sees them all",
    "Submit without --gpus, and set daemon.max_cpu_jobs to how many jobs may run at once",
  );
}

export async function checkDriver({ answers }: Patient): Promise<Verdict | Verdict[]> {
  const info = answers?.info;
  if (info?.simulated) {
    return warning(
      "the GPUs are simulated",
      "For real ones, run gflowd restart without --simulate-gpus",
    );
  }
  const began = performance.now();
  const reading = await new NvidiaSmi({ timeoutMs: TIMEOUT_MS }).read();
  if (reading.kind === "none") return withoutNvidia(reading.problem);
  if (reading.kind === "failed") {
    const fix = /mismatch|not answer/.test(reading.problem)
      ? "Reboot, once the running jobs have ended"
      : "Load or reinstall the NVIDIA driver; gflowd picks it up by itself";
    return problem(reading.problem, fix);
  }

  const { gpus, lost } = reading;
  const findings = [
    ...checkHealth(gpus, lost, info),
    ...info ? checkRoster(info, lost.length > 0) : [],
    ...checkSpeed(gpus, performance.now() - began),
    ...checkFabric(gpus),
    ...checkSizes(gpus, info),
  ];
  if (findings.length > 0) return findings;
  // The daemon has a PATH and rights of its own.
  if (info?.driver_problem) {
    return warning(
      `nvidia-smi works for you, but gflowd last saw: ${info.driver_problem}`,
      "If this stays, check gflowd's PATH and its access to /dev/nvidia*",
    );
  }
  const slices = gpus.flatMap(({ slices = [] }) => slices).length;
  const mig = slices > 0 ? `, with ${plural(slices, "MIG slice")}` : "";
  return ok(`nvidia-smi shows ${plural(gpus.length, "GPU")}${mig}`);
}
