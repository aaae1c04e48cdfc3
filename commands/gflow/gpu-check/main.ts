/**
 * gflow doctor --gpus: tries each free GPU with a real job. The report is for sending to others, so
 * it has no user, host or directory names, no UUIDs, and no text from a job's log.
 */

import { ABSENT, unless, UserError } from "../../../daemon/contract/errors.ts";
import type { DaemonStatus, Finding, Info, WireGpu } from "../../../daemon/contract/wire.ts";
import { openClient } from "../../shared/client/client.ts";
import type { AnyCommand } from "../../shared/parse/command.ts";
import { print } from "../../shared/terminal/output.ts";
import { printFindings } from "../../shared/terminal/findings.ts";
import { judge, judgeLogin, type Verdict } from "./judge.ts";
import { openMinors } from "./probe.ts";
import { type Outcome, runTrials } from "./trials.ts";

const read = (path: string): string =>
  unless([...ABSENT, "EACCES"], () => Deno.readTextFileSync(path)) ?? "";

const isScheduled = ({ index }: WireGpu, info: Info): boolean =>
  info.allowed_gpu_indices?.includes(index) ?? true;

function whyNotFree(gpu: WireGpu, info: Info): string | undefined {
  if (!isScheduled(gpu, info)) return "gflow does not schedule it";
  if (gpu.faulted) return "it has a fault, which ginfo shows";
  if (!gpu.available || gpu.jobs.length > 0) return "it is in use";
}

function printSetting(status: DaemonStatus, outcomes: readonly Outcome[]): void {
  // The rest of that file, and of the kernel's release, may say who built them.
  const driver = /^NVRM.*?\s(\d+\.\d+[\d.]*)\s/m.exec(read("/proc/driver/nvidia/version"))?.[1];
  const kernel = /^[\d.]+/.exec(Deno.osRelease())?.[0];
  const number = outcomes.flatMap(({ sights }) => sights[0]?.cudaVersion ?? []).at(0);
  const cuda = number && `${Math.floor(number / 1000)}.${number % 1000 / 10}`;
  const mounts = read("/proc/self/mountinfo");
  const cgroups = [[" - cgroup ", "v1"], [" - cgroup2 ", "v2"]]
    .flatMap(([type, version]) => mounts.includes(type) ? version : []);
  const onOff = (isOn?: boolean): string => isOn ? "on" : "off";
  const { version, system, isolate_gpus, isolate_logins } = status;
  print(
    `gflowd ${version}, ${system ? "system" : "personal"} daemon, ` +
      `isolate_gpus ${onOff(isolate_gpus)}, isolate_logins ${onOff(isolate_logins)}`,
  );
  print(
    `Linux ${kernel} on ${Deno.build.arch}, cgroup ${cgroups.join("+") || "none"}, ` +
      `driver ${driver ?? "unknown"}, CUDA ${cuda ?? "unknown"}`,
  );
}

function verdictOn(gpu: WireGpu, info: Info, outcome: Outcome, testsFence: boolean): Verdict {
  const { job, waitedFor, sights: [plain, unbound] } = outcome;
  if (waitedFor) {
    const text = `not tried, because its job did not start (${waitedFor})`;
    return { level: "warning", text, fix: "See why jobs wait with: gflow doctor; gqueue" };
  }
  if (job.state !== "Finished" || !plain || (testsFence && !unbound)) {
    const text = `its job gave no result (${job.state}, exit code ${job.exit_code ?? "none"})`;
    return { level: "problem", text, fix: `See: gjob log ${job.id}` };
  }
  return judge(gpu, info.gpus, plain, unbound);
}

export async function checkGpus(command: AnyCommand, project: string | undefined): Promise<void> {
  const client = await openClient(command);
  const status = await client.get<DaemonStatus>("/status");
  const info = await client.get<Info>("/info");
  if (info.simulated) {
    throw new UserError("The GPUs are simulated. Run gflowd restart without --simulate-gpus.");
  }
  if (info.paused) throw new UserError("The scheduler is paused. Resume it with: gctl resume");
  if (info.gpus.length === 0) throw new UserError("gflowd sees no GPU. See why with: gflow doctor");

  const testsFence = status.isolate_gpus ?? false;
  const free = info.gpus.filter((gpu) => !whyNotFree(gpu, info));
  const outcomes = free.length > 0 ? await runTrials(client, free, { testsFence, project }) : [];
  const findings = info.gpus.map((gpu): Finding => {
    const why = whyNotFree(gpu, info);
    const verdict: Verdict = why
      ? { level: "warning", text: `not tried, because ${why}` }
      : verdictOn(gpu, info, outcomes[free.indexOf(gpu)], testsFence);
    return { ...verdict, topic: `GPU ${gpu.index}`, text: `${gpu.name}: ${verdict.text}` };
  });
  if (status.isolate_logins) {
    const spare = info.gpus.filter((gpu) => !isScheduled(gpu, info));
    findings.push({ topic: "logins", ...judgeLogin(openMinors(), spare.length) });
  }
  if (outcomes.every(({ waitedFor }) => waitedFor)) {
    const fix = "Run this again when a job can start on one";
    findings.push({ topic: "GPUs", level: "problem", text: "none could be tried", fix });
  }
  printSetting(status, outcomes);
  printFindings(findings);
}
