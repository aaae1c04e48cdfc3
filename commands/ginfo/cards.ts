/** ginfo's two tables. */

import type { Info, WireGpu } from "../../daemon/contract/wire.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import { type FitColumn, fitTable } from "../shared/terminal/fit.ts";
import { type Style, terminalSize } from "../shared/terminal/output.ts";
import { type Cell, formatTable } from "../shared/terminal/table.ts";

const STYLES: Readonly<Record<string, Style>> = { idle: "green", allocated: "yellow", down: "red" };
const BAR_WIDTH = 10;
/** On a narrower terminal, the load is only a number and the model has no maker. */
const ROOMY_WIDTH = 110;

const CARD_COLUMNS: readonly FitColumn[] = [
  { header: "GPU" },
  { header: "MODEL", worth: 2, least: 9 },
  { header: "MEMORY", worth: 3 },
  { header: "LOAD", worth: 4 },
  { header: "TEMP", worth: 1 },
  { header: "STATE" },
  { header: "WHO", least: 28 },
];

export function formatSummary(info: Info): Promise<string> {
  return formatTable(["PARTITION", "GPUS", "NODES", "STATE", "JOB(REASON)"], rowsOf(info));
}

/** A row for each card. */
export async function formatCards(info: Info): Promise<string> {
  const width = terminalSize()?.columns;
  const isNarrow = width !== undefined && width < ROOMY_WIDTH;
  const memory = (mb: number | null): string => mb === null ? "?" : formatMemory(mb);
  const { text } = await fitTable(
    CARD_COLUMNS,
    info.gpus.map((gpu) => {
      const who = [
        ...gpu.jobs.map(({ id, name, user }) => `${user}: job ${id} (${name})`),
        ...gpu.outside.map(({ pid, user, memory_mb, job_id }) =>
          `${user ?? "unknown"}: ${pid === null ? "hidden process" : `pid ${pid}`} (${
            job_id === undefined ? "outside gflow" : `left by job ${job_id}`
          }, ${memory(memory_mb)})`
        ),
        ...gpu.faulted ? [gpu.reason] : [],
        ...info.allowed_gpu_indices?.includes(gpu.index) === false ? ["restricted"] : [],
        ...gpu.display_only ? ["display only"] : [],
      ];
      return [
        String(gpu.index),
        modelOf(gpu, isNarrow),
        `${memory(gpu.memory_used_mb)}/${memory(gpu.memory_total_mb)}`,
        loadBar(gpu.utilization_percent, isNarrow),
        gpu.temperature_c === null ? "-" : `${gpu.temperature_c}C`,
        { text: stateOf(gpu), style: STYLES[stateOf(gpu)] },
        who.join(", ") || "-",
      ];
    }),
    width,
  );
  return text;
}

function modelOf({ name, mig }: WireGpu, isNarrow: boolean): string {
  if (mig) return `${mig.profile} of GPU ${mig.parent}`;
  return isNarrow ? name.replace(/^NVIDIA (GeForce )?/, "") : name;
}

function loadBar(percent: number | null, isNarrow: boolean): string {
  if (percent === null) return "-";
  const figure = `${percent}%`;
  if (isNarrow || !Deno.stdout.isTerminal()) return figure;
  return `${
    "█".repeat(Math.round(Math.min(100, percent) / 100 * BAR_WIDTH)).padEnd(BAR_WIDTH, "░")
  } ${figure}`;
}

function stateOf({ faulted, available }: WireGpu): string {
  return faulted ? "down" : available ? "idle" : "allocated";
}

function useOf(gpu: WireGpu, { allowed_gpu_indices, simulated }: Info): string {
  const jobs = gpu.jobs.map(({ id, name }) => `${id} (${name})`).join(", ");
  const notes = [
    gpu.mig && `MIG ${gpu.mig.profile} of GPU ${gpu.mig.parent}`,
    gpu.display_only && "display only",
    gpu.reason,
    gpu.available && jobs ? "shared" : undefined,
    allowed_gpu_indices?.includes(gpu.index) === false ? "restricted" : undefined,
    simulated ? "simulated" : undefined,
  ];
  return [jobs, ...notes.map((text) => text && `(${text})`)].filter(Boolean).join(" ");
}

/** Cards in the same use share a row; idle ones come first. */
function rowsOf(info: Info): Cell[][] {
  const gpus = info.gpus.toSorted((a, b) => Number(b.available) - Number(a.available));
  const groups = Map.groupBy(gpus, (gpu) => `${stateOf(gpu)} ${useOf(gpu, info)}`);
  return [...groups.values()].map((same) => [
    "gpu",
    String(same.length),
    same.map(({ index }) => index).join(","),
    { text: stateOf(same[0]), style: STYLES[stateOf(same[0])] },
    useOf(same[0], info),
  ]);
}
