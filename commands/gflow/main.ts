/** gflow itself: installing, checking, and the way to the other programs. */

import { UsageError } from "../../daemon/contract/errors.ts";
import { calledName } from "../../daemon/contract/self.ts";
import { isStandIn } from "../programs.ts";
import {
  type AnyCommand,
  configPath,
  examples,
  finishProgram,
  newProgram,
} from "../shared/parse/command.ts";
import { write } from "../shared/terminal/output.ts";

const OVERVIEW = `A job scheduler for one GPU machine. This one file is all of these programs:

  gflowd    start and stop the daemon      gjob      look at, wait for and change a job
  gbatch    submit a job                   ginfo     show the GPUs
  gqueue    list jobs                      gctl      control the scheduler
  gcancel   cancel jobs                    gstats    sum up the history
  grun      run a job on this terminal

For an AI assistant, gflow mcp serve offers the scheduler as MCP tools.

Until it is installed, put the program's name after the file's: gflow gbatch ...`;

export function program(): AnyCommand {
  const gflow = newProgram("gflow", OVERVIEW);
  const install = gflow.command("install").description(
    "install this file with its commands, man pages and shell completions",
  )
    .option("--prefix <dir>", "install into DIR/bin; default ~/.local, or /usr/local for root")
    .option(
      "--slurm-names",
      "also add sbatch, srun, squeue and Slurm's other commands, unless a real Slurm has them",
    )
    .action(async (options) => (await import("./install.ts")).install(options));
  examples(install, [
    "./gflow install",
    "./gflow install --prefix /opt/gflow",
    "./gflow install --slurm-names",
  ]);

  const uninstall = gflow.command("uninstall")
    .description("stop the daemon, and remove what was installed; the jobs, logs and config stay")
    .option("--prefix <dir>", "remove it from DIR/bin; default: where this gflow is")
    .option("--purge", "also delete the jobs and their logs permanently")
    .option("--force", "even if jobs are running")
    .action(async (options) =>
      (await import("./uninstall.ts")).uninstall({ ...options, config: configPath(gflow) })
    );
  examples(uninstall, ["gflow uninstall", "sudo gflow uninstall --purge"]);

  const licenses = gflow.command("licenses").alias("licences")
    .description("print gflow's licence, and those of the software in this file")
    .action(async () => write((await import("./carried.ts")).NOTICES));
  examples(licenses, ["gflow licenses | less"]);

  const doctor = gflow.command("doctor").description(
    "check the machine and the daemon, and say how to fix each problem",
  )
    .option("--gpus", "run a short job on each free GPU, and check which GPUs CUDA shows it")
    .option("--project <name>", "the project of those jobs, where one is required")
    .action(async ({ gpus, project }) => {
      if (gpus) return (await import("./gpu-check/main.ts")).checkGpus(gflow, project);
      if (project !== undefined) throw new UsageError("--project needs --gpus");
      return (await import("./doctor.ts")).doctor(configPath(gflow));
    });
  examples(doctor, ["gflow doctor", "gflow doctor --gpus"]);

  const ui = gflow.command("ui").description(
    "print the dashboard's address, and the ssh line that reaches it",
  )
    .action(async () => (await import("./ui.ts")).ui(gflow));
  examples(ui, ["gflow ui"]);

  // For snapshot.sh. Added only when it is called, so that help and completions never list it.
  if (Deno.args[0] === "__write-back") {
    const writeBack = gflow.command("__write-back")
      .arguments("<run> <snapshot> <root> <folder> <job>");
    writeBack.action(async () => (await import("./write-back/main.ts")).writeBack(writeBack.args));
  }

  // For the daemon, which runs them as the owner of a job on a cluster.
  if (Deno.args[0] === "__pack" || Deno.args[0] === "__deliver") {
    const [name] = Deno.args;
    gflow.command(name).action(async () => (await import("./transfer/main.ts")).transfer(name));
  }

  // What the jobs of doctor --gpus run.
  if (Deno.args[0] === "__probe-gpu") {
    gflow.command("__probe-gpu").option("--fence")
      .action(async ({ fence }) => (await import("./gpu-check/probe.ts")).probe(fence ?? false));
  }

  if (isStandIn(calledName())) {
    gflow.command("__stand-in").action(async () => (await import("./stand-in.ts")).runStandIn());
  }

  examples(gflow, ["./gflow install", "gflowd up", "gbatch --gpus 1 python train.py", "gqueue"]);
  return finishProgram(gflow);
}
