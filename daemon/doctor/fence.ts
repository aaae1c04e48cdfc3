/** Whether the fences that the config asks for are there. */

import type { State } from "../../scheduler/state/state.ts";
import { plural } from "../../scheduler/model/units.ts";
import { causeOf, isSystemError } from "../contract/errors.ts";
import { formatIds } from "../contract/text/id-list.ts";
import { LOGIN_FENCE_MARK } from "../contract/units.ts";
import type { Fences } from "../execute/fence/fences.ts";
import type { JobFence } from "../execute/fence/job-fence.ts";
import type { LoginFence } from "../execute/fence/login-fence.ts";
import type { Trial } from "../execute/trial.ts";
import type { Watch } from "../execute/watch.ts";
import { exists } from "./machine.ts";
import type { Patient } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

const turnOff = (key: string): string =>
  `Fix that, or set daemon.${key} = false and run: sudo gflowd reload`;

async function checkCards(fence: JobFence, { machine, allowedGpus }: State): Promise<Verdict[]> {
  const cards = machine.cards.filter(({ index, fault }) =>
    fault === undefined && (allowedGpus?.includes(index) ?? true)
  );
  const verdicts = cards.map((card) =>
    fence.check(card).then(() => [], (error) => {
      if (!isSystemError(error)) throw error;
      const text = `a job on GPU ${card.index} cannot be fenced, and would wait: ${causeOf(error)}`;
      return [problem(text, turnOff("isolate_gpus"))];
    })
  );
  return (await Promise.all(verdicts)).flat();
}

/** The trial job is fenced as any job is. */
export async function checkJobFence(
  fences: Fences | undefined,
  trial: Promise<Trial>,
  watchOf: (id: number) => Watch | undefined,
): Promise<Verdict[]> {
  if (!fences?.jobs.isOn) return [];
  const fence = fences.jobs;
  const verdicts = await checkCards(fence, fence.state);
  const ids = fences.unfenced(watchOf);
  if (ids.length > 0) {
    const text = `job ${formatIds(ids)} began before daemon.isolate_gpus was on, and has no fence`;
    verdicts.push(warning(text, "Let it end, or cancel and redo it"));
  }
  if ((await trial).failure) {
    return [...verdicts, warning("the trial job failed", "See the line on launch")];
  }
  return [...verdicts, ok(`each job gets a fence (cgroup ${fence.hierarchy?.version})`)];
}

export function checkLoginFence(fence: LoginFence | undefined): Verdict[] {
  if (!fence) return [];
  if (!fence.problem) return [ok("logins cannot open the GPUs that gflow schedules")];
  return [problem(`the login fence is not as set: ${fence.problem}`, turnOff("isolate_logins"))];
}

/** Set where logins are fenced, since the caller's own nvidia-smi then misses GPUs. */
export function checkDriverBehindFence({ answers }: Patient): Verdict[] | undefined {
  if (!exists(LOGIN_FENCE_MARK)) return undefined;
  const fix = "Look from outside a login: sudo systemd-run --pty nvidia-smi";
  if (!answers?.status.system) {
    const text = "cannot tell, since daemon.isolate_logins keeps logins off the GPUs";
    return [warning(text, fix)];
  }
  const { gpus, driver_problem } = answers.info;
  if (driver_problem) return [problem(driver_problem, fix)];
  const sick = gpus.filter(({ faulted }) => faulted);
  if (sick.length === 0) return [ok(`gflowd's nvidia-smi shows ${plural(gpus.length, "GPU")}`)];
  return sick.map(({ index, reason }) => problem(`GPU ${index} is ${reason}`, fix));
}
