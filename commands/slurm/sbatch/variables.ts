/** The `SBATCH_*` variables, which win over a script's lines and lose to the command line. */

import { optionsFromVariables, type SlurmOptions } from "../options.ts";

/** Each is named after its option. Those of options without effect are not read. */
const REGULAR = `account container cpus-per-gpu error exclusive export gpu-bind gpus gpus-per-node
  gpus-per-task gres input job-name mem-per-cpu mem-per-gpu no-requeue open-mode output partition
  qos requeue signal wait`.split(/\s+/);

export function variableOptions(): SlurmOptions {
  return optionsFromVariables({
    ...Object.fromEntries(
      REGULAR.map((name) => [`SBATCH_${name.toUpperCase().replaceAll("-", "_")}`, name]),
    ),
    SBATCH_ARRAY_INX: "array",
    SBATCH_MEM_PER_NODE: "mem",
    SBATCH_TIMELIMIT: "time",
  });
}
