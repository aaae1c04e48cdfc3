/** The steps of a job, each a line `PID START CARDS` in a file of the job's. */

import { attempt } from "../../../daemon/contract/errors.ts";
import { sleep } from "../../shared/client/client.ts";
import { note } from "../../shared/terminal/output.ts";
import { processFacts } from "../../shared/process.ts";

const RETRY_MS = 200;

export interface Step {
  readonly id: number;
  readonly cards: readonly string[];
}

/** Undefined while other steps have the cards. */
function tryToEnter(path: string, all: readonly string[], count: number): Step | undefined {
  using file = Deno.openSync(path, { append: true });
  file.lockSync(true);
  const steps = Deno.readTextFileSync(path).split("\n").slice(0, -1).map((line) => line.split(" "));
  const taken = steps.flatMap(([pid, start, cards]) =>
    count > 0 && cards && processFacts(Number(pid))?.start === Number(start) ? cards.split(",") : []
  );
  const cards = all.filter((card) => !taken.includes(card)).slice(0, count);
  if (cards.length < count) return undefined;
  const line = `${Deno.pid} ${processFacts(Deno.pid)!.start} ${cards.join()}\n`;
  file.writeSync(new TextEncoder().encode(line));
  return { id: steps.length, cards };
}

/** Numbers this step, and waits for `count` of the job's cards that no other step has taken. */
export async function enterStep(all: readonly string[], count: number): Promise<Step> {
  const path = Deno.env.get("GFLOW_STEPS_FILE");
  for (let tries = 0;; tries++) {
    const outcome = path && attempt(() => ({ step: tryToEnter(path, all, count) }));
    // A job that was not submitted in Slurm's terms has no such file.
    if (!outcome) return { id: 0, cards: all.slice(0, count) };
    if (outcome.step) return outcome.step;
    if (tries === 0) note("srun: waiting for GPUs that other steps have. --overlap shares them.");
    await sleep(RETRY_MS);
  }
}
