/** Those of Slurm's commands that gflow has. */
export const SLURM_COMMANDS = [
  "sbatch",
  "squeue",
  "scancel",
  "sacct",
  "sinfo",
  "srun",
  "scontrol",
  "sacctmgr",
  "sshare",
] as const;
