/** ginfo: shows the GPUs and who has them. */

import type { Info, WireGpu } from "../../daemon/contract/wire.ts";
import { openClient } from "../shared/client.ts";
import {
  addVerbosity,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
} from "../shared/command.ts";
import { note, type Style, write } from "../shared/output.ts";
import { type Cell, formatTable } from "../shared/table.ts";

const HEADER = ["PARTITION", "GPUS", "NODES", "STATE", "JOB(REASON)"];
const STYLES: Readonly<Record<string, Style>> = { idle: "green", allocated: "yellow", down: "red" };

export function program(): AnyCommand {
  const ginfo = newProgram("ginfo", "Show which GPUs are idle, and what is on the others.");
  addVerbosity(ginfo);
  ginfo.action(async () => {
    const info = await (await openClient(ginfo)).get<Info>("/info");
    if (info.gpus.length > 0) write(await formatTable(HEADER, rowsOf(info)));
    else {note(
        `No GPUs: ${
          info.driver_problem ?? "nvidia-smi lists none"
        }. Jobs without --gpus still run.`,
      );}
    if (info.paused) note("The scheduler is paused, so no job starts until: gctl resume");
  });
  examples(ginfo, ["ginfo", "watch ginfo"]);
  return finishProgram(ginfo);
}

function stateOf({ faulted, available }: WireGpu): string {
  return faulted ? "down" : available ? "idle" : "allocated";
}

function useOf(gpu: WireGpu, { allowed_gpu_indices, simulated }: Info): string {
  const jobs = gpu.jobs.map(({ id, name }) => `${id} (${name})`).join(", ");
  const notes = [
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
