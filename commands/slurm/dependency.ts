/** Slurm's `--dependency`, as the jobs to wait for. */

import { UserError } from "../../daemon/contract/errors.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { BRIEF, fetchJobs } from "../shared/client/jobs.ts";

export interface Dependency {
  readonly after?: "any" | "notok";
  /** `12`, `12_3`, or `singleton`. */
  readonly jobs: readonly string[];
  readonly oneIsEnough: boolean;
}

const KINDS = { afterok: undefined, afterany: "any", afternotok: "notok" } as const;
const TASKS_PER_LOOK = 500;

export function parseDependency(text: string): Dependency {
  const invalid = (advice: string): UserError =>
    new UserError(`Cannot wait for '${text}'. ${advice}`);
  if (text.includes(",") && text.includes("?")) throw invalid("Use either , or ? in one list.");
  let kind: keyof typeof KINDS = "afterany";
  const parts = text.trim().split(/[,?]/).map((part) => {
    if (part === "singleton") return { after: KINDS.afterany, jobs: [part] };
    const match = /^(?:(after(?:ok|any|notok)):)?((?:\d{1,9}(?:_\d{1,9})?(?::(?=\d)|$))+)$/.exec(
      part,
    );
    if (!match) throw invalid("Use afterok:ID, afterany:ID, afternotok:ID or singleton.");
    kind = match[1] as keyof typeof KINDS ?? kind;
    return { after: KINDS[kind], jobs: match[2].split(":") };
  });
  if (parts.some(({ after }) => after !== parts[0].after)) {
    throw invalid("A job can have one kind of dependency here. Put a small job in between.");
  }
  const jobs = parts.flatMap((part) => part.jobs);
  return { after: parts[0].after, jobs, oneIsEnough: text.includes("?") };
}

/** The tasks of an array have consecutive ids. */
async function tasksOf(client: Client, arrayId: number): Promise<WireJob[]> {
  const tasks: WireJob[] = [];
  for (let first = arrayId;; first += TASKS_PER_LOOK) {
    const jobs = await fetchJobs(
      client,
      Array.from({ length: TASKS_PER_LOOK }, (_, n) => first + n),
      BRIEF,
    );
    tasks.push(...jobs.filter(({ slurm }) => slurm?.array_job_id === arrayId));
    if (tasks.at(-1)?.id !== first + TASKS_PER_LOOK - 1) return tasks;
  }
}

async function idsOf(client: Client, job: string, ownName: string): Promise<number[]> {
  if (job === "singleton") {
    const live = await client.get<WireJob[]>("/jobs", {
      mine: "true",
      state: "Queued,Hold,Running",
      brief: true,
    });
    return live.filter(({ slurm }) => slurm?.name === ownName).map(({ id }) => id);
  }
  const [id, index] = job.split("_").map(Number);
  const tasks = await tasksOf(client, id);
  if (index === undefined) return tasks.length > 0 ? tasks.map((task) => task.id) : [id];
  const task = tasks.find(({ task_id }) => task_id === index);
  if (!task) throw new UserError(`Dependency job ${job} not found`);
  return [task.id];
}

export async function resolveDependency(
  client: Client,
  { after, jobs, oneIsEnough }: Dependency,
  ownName: string,
): Promise<{ depends_on_ids: number[]; dependency_mode: "All" | "Any" }> {
  const groups = [];
  for (const job of jobs) groups.push(await idsOf(client, job, ownName));
  // An array has failed if one of its tasks has, but has succeeded only if all have.
  const arrayIsAny = after === "notok";
  const isAny = jobs.length === 1 ? arrayIsAny : oneIsEnough;
  if (isAny !== arrayIsAny && groups.some((ids) => ids.length > 1)) {
    throw new UserError("An array cannot be part of this list of dependencies. Wait for it alone.");
  }
  return { depends_on_ids: groups.flat(), dependency_mode: isAny ? "Any" : "All" };
}
