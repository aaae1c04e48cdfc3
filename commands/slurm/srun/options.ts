/** srun's options: most of sbatch's, and those of a step. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { seeHelp } from "../../shared/parse/command.ts";
import {
  HONOURED,
  MEANINGLESS,
  optionTable,
  parseOptions,
  type SlurmOptions,
  UNSUPPORTED,
} from "../options.ts";

/** These are for the step, even where srun has to submit a job first. */
export const FOR_STEP: readonly string[] =
  "error export gpu-bind input kill-on-bad-exit label open-mode output pty unbuffered".split(" ");

const OWN = optionTable(`
  i,input= K,kill-on-bad-exit l,label overlap pty u,unbuffered
  accel-bind= cpu-bind= cpu_bind= X,disable-status exact jobid= mpi= E,preserve-env quit-on-interrupt
  r,relative= resv-ports slurmd-debug= T,threads= W,wait=`);

const ONLY_SBATCH = "array no-requeue parsable requeue test-only wait wrap".split(" ");
const REFUSED = Object.keys(UNSUPPORTED).filter((name) => name !== "input");

const TABLE = [
  ...OWN,
  ...[...HONOURED, ...MEANINGLESS].filter(({ name }) => !ONLY_SBATCH.includes(name)),
  ...REFUSED.map((name) => ({ name, takesValue: true })),
];

export const OPTIONS_HELP = `
Tasks:
  -n, --ntasks N            how many; default: the job's. Also --ntasks-per-node
  -G, --gpus N              GPUs that all tasks see; also --gres gpu:N, --gpus-per-node
  --gpus-per-task N         GPUs of its own for each task, unless --gpu-bind none
  --overlap                 share GPUs with the job's other steps, and do not wait for them
  -c, --cpus-per-task N     CPUs for each task, within the job's; sets OMP_NUM_THREADS
  -J, --job-name NAME       default: the job's, or the command's
  -D, --chdir FOLDER        run there
  --export LIST             ALL, NONE, or variables such as ALL,SEED=1
  -K, --kill-on-bad-exit    stop the other tasks when one fails

Input and output:
  --pty                     run one task, which has the terminal
  -o, --output PATTERN      file for the output, with %j %J %s %x %A %a %t %N %u
  -e, --error PATTERN       file for standard error; default: the same
  -i, --input PATTERN       file that each task reads; default: task 0 reads srun's input
  --open-mode MODE          append or truncate
  -l, --label               put the task's number before each line
  -u, --unbuffered          keep Python from holding output back

Outside a job, also as in sbatch:
  -t, --time TIME           time limit: MM, HH:MM:SS, D-HH or D-HH:MM:SS
  --mem SIZE                host memory limit; also --mem-per-cpu, --mem-per-gpu
  -d, --dependency LIST     afterok:ID, afterany:ID, afternotok:ID or singleton
  -b, --begin WHEN          do not start before: now+1hour, 22:00 or a date

  -V, --version             print the version
  -h, --help                print this help
Options for a cluster, such as --cpu-bind, --mpi, --exclusive and --partition, have no effect.`;

export function parseSrun(words: readonly string[]): { options: SlurmOptions; rest: string[] } {
  // `-K1` has a value, though `-K` needs none.
  const first = words.findIndex((word) => /^-K[01]$/.test(word));
  const isOption = first >= 0 && read(words.slice(0, first)).rest.length === 0;
  const parsed = read(
    isOption ? words.with(first, `--kill-on-bad-exit=${words[first][2]}`) : words,
  );
  const refused = REFUSED.find((name) => name in parsed.options);
  if (refused) throw new UserError(`gflow does not support --${refused}. ${UNSUPPORTED[refused]}`);
  return parsed;
}

function read(words: readonly string[]): { options: SlurmOptions; rest: string[] } {
  try {
    return parseOptions(words, TABLE);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(error.message.replace(seeHelp("sbatch"), seeHelp("srun")), error.exitCode);
  }
}
