/** The entry point for running from source. In the built file, scripts/loader.ts does this job. */

import { chooseProgram, type ProgramName } from "./commands/programs.ts";
import { runProgram } from "./commands/shared/run.ts";
import { calledName } from "./daemon/contract/self.ts";

// Literal paths, so that `deno check` finds them.
const PROGRAMS = {
  gflow: () => import("./commands/gflow/main.ts"),
  gflowd: () => import("./commands/gflowd/main.ts"),
  gbatch: () => import("./commands/gbatch/main.ts"),
  gqueue: () => import("./commands/gqueue/main.ts"),
  gcancel: () => import("./commands/gcancel/main.ts"),
  ginfo: () => import("./commands/ginfo/main.ts"),
  gjob: () => import("./commands/gjob/main.ts"),
  gctl: () => import("./commands/gctl/main.ts"),
  gstats: () => import("./commands/gstats/main.ts"),
  grun: () => import("./commands/grun/main.ts"),
  sbatch: () => import("./commands/slurm/sbatch/main.ts"),
  squeue: () => import("./commands/slurm/squeue/main.ts"),
  scancel: () => import("./commands/slurm/scancel/main.ts"),
  sacct: () => import("./commands/slurm/sacct/main.ts"),
  sinfo: () => import("./commands/slurm/sinfo/main.ts"),
  srun: () => import("./commands/slurm/srun/main.ts"),
  scontrol: () => import("./commands/slurm/scontrol/main.ts"),
  sacctmgr: () => import("./commands/slurm/sacctmgr/main.ts"),
  sshare: () => import("./commands/slurm/sshare/main.ts"),
  mcp: () => import("./commands/mcp/main.ts"),
} satisfies Record<ProgramName, unknown>;

const [name, args] = chooseProgram(calledName(), Deno.args);
await runProgram((await PROGRAMS[name]()).program, args);
