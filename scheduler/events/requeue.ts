/** Queueing a job again because someone, often the job itself, asks for that. */

import { hasEnded, isRunning, type Job, type Running, type StopCause } from "../model/job.ts";
import { Refusal, type Step } from "../state/step.ts";
import { attemptAt } from "./attempts.ts";
import { repointDependents } from "./dependencies.ts";
import { wrongState } from "./lifecycle.ts";
import { submit } from "./submit.ts";

/** A job that is being stopped for any other cause may ask from its signal handler. */
const FINAL_CAUSES: readonly StopCause["kind"][] = [
  "cancelled",
  "declared",
  "idle",
  "memory-limit",
];

function obstacleOf({ spec, status }: Job): string | undefined {
  if (spec.attached) return "it needs the terminal that started it. Use sbatch";
  if (spec.cluster) return `it belongs to the cluster ${spec.cluster}. Use gjob redo`;
  if (spec.requeue === false) return "it was submitted with --no-requeue. Use gjob redo";
  const cause = status.state === "Running" ? status.stopping?.cause : undefined;
  if (cause && FINAL_CAUSES.includes(cause.kind)) {
    return "it is already being stopped for good. Try again once it has ended";
  }
}

/** A running job is stopped first. Asking twice makes one new attempt. */
export function requeue(step: Step, id: number, held: boolean): void {
  const job = step.job(id);
  const obstacle = obstacleOf(job);
  if (obstacle) throw new Refusal("conflict", `Job ${id} cannot be requeued: ${obstacle}.`);
  if (isRunning(job)) return stopToRequeue(step, job, held);
  if (!hasEnded(job)) throw wrongState(job, "requeued", "running or ended");
  if (job.status.retriedAs !== undefined) return;
  const hasRun = job.status.startedAt !== undefined;
  // Its dependencies were met then, whatever has become of those jobs since.
  const draft = attemptAt(step, job, 0, hasRun ? { dependsOn: undefined } : {});
  const [attempt] = submit(step, [{ ...draft, held }]);
  step.put({ ...job, status: { ...job.status, retriedAs: attempt.id } });
  repointDependents(step, id, attempt.id);
}

/** A stop that is under way keeps its signal and its grace period. */
function stopToRequeue(step: Step, job: Job<Running>, held: boolean): void {
  const earlier = job.status.stopping;
  if (!held && (earlier?.cause.kind === "requeued" || earlier?.cause.kind === "preempted")) return;
  const cause = { kind: "requeued", held } as const;
  const status: Running = { ...job.status, stopping: { tick: step.now.tick, ...earlier, cause } };
  step.effects.push({ kind: "stop", job: step.put({ ...job, status }) });
}
