/** srun's options: most of sbatch's, and those of a step. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { seeHelp } from "../../shared/parse/command.ts";
import { wholeNumber } from "../../shared/parse/values.ts";
import {
  HONOURED,
  MEANINGLESS,
  optionsFromVariables,
  optionTable,
  parseOptions,
  type SlurmOptions,
  UNSUPPORTED,
} from "../options.ts";

const OF_STEP = optionTable(`
  exact i,input= K,kill-on-bad-exit? l,label mpi= overlap E,preserve-env pty u,unbuffered W,wait=`);

/** These are for the step, even where srun has to submit a job first. */
export const FOR_STEP: readonly string[] = [
  ...OF_STEP.map(({ name }) => name),
  ..."error export gpu-bind open-mode output tres-bind".split(" "),
];

const OF_SRUN = optionTable("external-launcher I,immediate? jobid=");

/** They tune what one machine does not have, or how Slurm's own srun talks to it. */
const WITHOUT_EFFECT = optionTable(`
  accel-bind= bcast-exclude= compress cpu-bind= cpu_bind= X,disable-status msg-timeout=
  quit-on-interrupt r,relative= resv-ports send-libs slurmd-debug= T,threads= x11`);

const { input: _, ...UNSUPPORTED_IN_BOTH } = UNSUPPORTED;
const REFUSED: Readonly<Record<string, string>> = {
  ...UNSUPPORTED_IN_BOTH,
  bcast: "Leave it out: every task can already see the program.",
  epilog: "Run that program after srun.",
  "het-group": "A job has one part here.",
  "multi-prog": "Choose the program by $SLURM_PROCID in a script.",
  "no-allocate": "Run the command without srun.",
  prolog: "Run that program before srun.",
  "task-epilog": "Run that program in the task's own script.",
  "task-prolog": "Run that program in the task's own script.",
  "test-only": "Use sbatch --test-only.",
};

const ONLY_SBATCH = "array no-requeue parsable requeue test-only wait wrap".split(" ");

const TABLE = [
  ...OF_STEP,
  ...OF_SRUN,
  ...WITHOUT_EFFECT,
  ...[...HONOURED, ...MEANINGLESS].filter(({ name }) => !ONLY_SBATCH.includes(name)),
  ...optionTable(Object.keys(REFUSED).join(" ").replace("no-allocate", "Z,$&")),
];

const VARIABLES = {
  SLURM_EXACT: "exact",
  SLURM_KILL_BAD_EXIT: "kill-on-bad-exit",
  SLURM_LABELIO: "label",
  SLURM_MPI_TYPE: "mpi",
  SLURM_OVERLAP: "overlap",
  SLURM_WAIT: "wait",
  SRUN_CPUS_PER_TASK: "cpus-per-task",
};

export const OPTIONS_HELP = `
Tasks:
  -n, --ntasks N            how many; default: the job's. Also --ntasks-per-node, --ntasks-per-gpu
  -G, --gpus N              GPUs of the step; default: all the job's. Also --gres gpu:N
  --gpus-per-task N         GPUs of its own for each task
  --gpu-bind TYPE           none, single:N, per_task:N, map_gpu:LIST or mask_gpu:LIST
  -c, --cpus-per-task N     CPUs for each task, within the job's; sets OMP_NUM_THREADS
  --exact                   without GPUs, wait for CPUs that no other step has; also --exclusive
  --overlap                 share with the job's other steps, and do not wait for them
  -I, --immediate[=SECS]    fail if it cannot start within this time; default 1
  --jobid ID                run in this job of yours, with its GPUs
  -t, --time TIME           time limit: MM, HH:MM:SS, D-HH or D-HH:MM:SS
  -J, --job-name NAME       default: the job's, or the command's
  -D, --chdir DIRECTORY     run there
  --export LIST             ALL, NONE, or variables such as ALL,SEED=1
  -K, --kill-on-bad-exit    stop the other tasks when one fails
  -W, --wait SECS           stop the other tasks this long after the first has ended

Input and output:
  --pty                     give the first task the terminal
  -o, --output PATTERN      file for the output, with %j %J %s %x %A %a %t %N %u
  -e, --error PATTERN       file for standard error; default: the same
  -i, --input PATTERN       file that each task reads; default: task 0 reads srun's input
  --open-mode MODE          append or truncate
  -l, --label               put the task's number before each line
  -u, --unbuffered          keep Python from holding output back

Outside a job, also as in sbatch:
  --mem SIZE                host memory limit; also --mem-per-cpu, --mem-per-gpu
  -d, --dependency LIST     such as afterok:12 or singleton
  -b, --begin WHEN          do not start before: now+1hour, 22:00 or a date
  --signal SIG[@SECS]       warn the tasks before the time limit

  -V, --version             print the version
  -h, --help                print this help
Options for a cluster, such as --cpu-bind and --partition, have no effect. For MPI, use mpiexec.`;

export function parseSrun(words: readonly string[]): { options: SlurmOptions; rest: string[] } {
  const { options, rest } = read(words);
  const refused = Object.keys(REFUSED).find((name) => name in options);
  if (refused) throw new UserError(`gflow does not support --${refused}. ${REFUSED[refused]}`);
  return { options: { ...optionsFromVariables(VARIABLES, TABLE), ...options }, rest };
}

function read(words: readonly string[]): { options: SlurmOptions; rest: string[] } {
  try {
    return parseOptions(words, TABLE);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(error.message.replace(seeHelp("sbatch"), seeHelp("srun")), error.exitCode);
  }
}

/** How long `--immediate` lets srun wait. */
export function patienceOf({ immediate }: SlurmOptions): number | undefined {
  if (immediate === undefined) return undefined;
  return 1000 * wholeNumber("--immediate", 0, 1_000_000)(immediate || "1");
}
