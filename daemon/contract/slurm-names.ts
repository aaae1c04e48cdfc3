/** The names that Slurm would give to this machine and to a job's files. */

/** Slurm's value for the task number of a job that is in no array. */
const NO_TASK = 4294967294;
const MOST_PADDING = 10;

export const nodeName = (): string => Deno.hostname().split(".")[0];

export interface FileFacts {
  readonly jobId: number;
  readonly arrayJobId?: number;
  readonly arrayTask?: number;
  readonly name: string;
  readonly user: string;
  /** Unset for the batch script. */
  readonly step?: { readonly id: number; readonly task: number };
}

/** Fills in `%j`, `%3t` and the like. As in Slurm, a backslash turns that off. */
export function fillFilePattern(pattern: string, facts: FileFacts): string {
  if (pattern.includes("\\")) return pattern.replaceAll("\\", "");
  const { jobId, arrayJobId = jobId, arrayTask = NO_TASK, step } = facts;
  const values: Record<string, string | number> = {
    "%": "%",
    A: arrayJobId,
    a: arrayTask,
    b: arrayTask % 10,
    J: step ? `${jobId}.${step.id}` : jobId,
    j: jobId,
    N: nodeName(),
    n: 0,
    s: step?.id ?? "batch",
    t: step?.task ?? 0,
    u: facts.user,
    x: facts.name,
  };
  return pattern.replace(/%(\d*)([%AabJjNnstux])/g, (_, width, letter) => {
    const value = values[letter];
    if (typeof value === "string") return value;
    return `${value}`.padStart(Math.min(Number(width), MOST_PADDING), "0");
  });
}
