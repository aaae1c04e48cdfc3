/** gctl's commands about GPUs. */

import { parseGpuIndices } from "../../daemon/contract/text/id-list.ts";
import { printable } from "../../daemon/contract/text/text.ts";
import type { Info } from "../../daemon/contract/wire.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { print, write } from "../shared/terminal/output.ts";
import { wholeNumber } from "../shared/parse/values.ts";

export function addGpuCommands(gctl: AnyCommand): void {
  const set = gctl.command("set-gpus").description("choose the GPUs that new jobs may be given")
    .argument("<gpus>", "indices such as 0,2 or 0-3, or all")
    .action(async (text) => {
      const allowed_indices = text.toLowerCase() === "all" ? null : parseGpuIndices(text);
      await (await openClient(gctl)).post("/gpus", { allowed_indices });
      print(
        allowed_indices
          ? `GPU restriction updated: only GPUs [${allowed_indices.join(", ")}] will be used`
          : "GPU restriction removed: all GPUs are now available",
      );
    });
  examples(set, ["gctl set-gpus 0,2", "gctl set-gpus all"]);

  const show = gctl.command("show-gpus").description("list each GPU and whether it can be used")
    .action(async () => {
      const { gpus, allowed_gpu_indices } = await (await openClient(gctl)).get<Info>("/info");
      for (const { index, available, reason } of gpus) {
        const restricted = allowed_gpu_indices?.includes(index) === false;
        const fields = [
          `${index}`,
          available ? "available" : "in_use",
          restricted ? "restricted" : "",
          reason ?? "",
        ];
        write(`${fields.filter(Boolean).map(printable).join("\t")}\n`);
      }
    });
  examples(show, ["gctl show-gpus"]);

  const restore = gctl.command("restore-gpu")
    .description("put back a GPU that gflow took out because jobs died on it")
    .argument("<gpu>", "its index", wholeNumber("the GPU", 0))
    .action(async (gpu_index) => {
      await (await openClient(gctl)).post("/gpus/restore", { gpu_index });
      print(`GPU ${gpu_index} is back in service.`);
    });
  examples(restore, ["gctl restore-gpu 2"]);

  const forget = gctl.command("forget-gpu")
    .description(
      "forget a GPU that has been removed from the machine; the others then get nvidia-smi's indices",
    )
    .argument("<gpu>", "its index", wholeNumber("the GPU", 0))
    .action(async (gpu_index) => {
      await (await openClient(gctl)).post("/gpus/forget", { gpu_index });
      print(
        `GPU ${gpu_index} is forgotten. The others may have new indices: see ginfo, and check daemon.gpus.`,
      );
    });
  examples(forget, ["gctl forget-gpu 1"]);
  addGpuProcess(gctl);
}

function addGpuProcess(gctl: AnyCommand): void {
  const process = gctl.command("gpu-process").description(
    "schedule on a GPU in spite of an outside process",
  );
  examples(process, ["gctl gpu-process ignore --gpu 0 --pid 1234", "gctl gpu-process list"]);
  const verbs = {
    ignore: ["treat the GPU as free while this process lives", "Ignoring"],
    unignore: ["let the process block its GPU again", "No longer ignoring"],
  };
  for (const [verb, [description, done]] of Object.entries(verbs)) {
    const command = process.command(verb).description(description)
      .requiredOption("--gpu <index>", "the GPU", wholeNumber("--gpu", 0))
      .requiredOption("--pid <pid>", "the process", wholeNumber("--pid", 1))
      .action(async ({ gpu, pid }) => {
        await (await openClient(gctl)).post(`/gpu-processes/${verb}`, { gpu_index: gpu, pid });
        print(`${done} PID ${pid} on GPU ${gpu}`);
      });
    examples(command, [`gctl gpu-process ${verb} --gpu 0 --pid 1234`]);
  }
  const list = process.command("list").description("list the ignored processes").action(
    async () => {
      const ignored = await (await openClient(gctl)).get<{ gpu_index: number; pid: number }[]>(
        "/gpu-processes",
      );
      if (ignored.length === 0) print("No ignored GPU processes");
      for (const { gpu_index, pid } of ignored) write(`gpu=${gpu_index}\tpid=${pid}\n`);
    },
  );
  examples(list, ["gctl gpu-process list"]);
}
