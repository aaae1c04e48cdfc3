/** Runs the probe as a real job on each of some GPUs, and brings back what it saw. */

import { ownCommand } from "../../../daemon/contract/self.ts";
import type { Submitted, WireGpu, WireJob } from "../../../daemon/contract/wire.ts";
import type { Client } from "../../shared/client/client.ts";
import { actOnJobs, fetchJobs } from "../../shared/client/jobs.ts";
import { waitForJobs } from "../../shared/client/waiting.ts";
import { jobOf } from "../../submit/request.ts";
import { type Sight, SIGHT_MARK } from "./probe.ts";

/** A job on a free GPU that has not begun by then is waiting for something else. */
const START_MS = 5000;
/** Without persistence mode, CUDA can take many seconds to start. */
const TIME_LIMIT_SECS = 120;
const STOP_MS = 10_000;

export interface Outcome {
  readonly job: WireJob;
  /** Set if it did not begin: the kind of reason, which names no one. */
  readonly waitedFor?: string;
  readonly sights: readonly Sight[];
}

export interface TrialOptions {
  readonly testsFence: boolean;
  readonly project?: string;
}

async function submit(
  client: Client,
  gpus: readonly WireGpu[],
  { testsFence, project }: TrialOptions,
): Promise<number[]> {
  // Two processes, since CUDA reads its variable only once.
  const script = testsFence ? '"$@" && "$@" --fence' : '"$@"';
  const words = ["/bin/sh", "-c", script, "sh", ...ownCommand(), "__probe-gpu"];
  const job = await jobOf(client, {}, { kind: "argv", words });
  const jobs = gpus.map(({ index }) => ({
    ...job,
    gpus: 1,
    requested_gpu_ids: [index],
    run_name: `gflow-doctor-gpu${index}`,
    time_limit: { secs: TIME_LIMIT_SECS, nanos: 0 },
    grace_secs: 0,
    project,
  }));
  return (await client.post<Submitted[]>("/jobs/batch", jobs)).map(({ id }) => id);
}

async function sightsOf(client: Client, { id }: WireJob): Promise<Sight[]> {
  const { content } = await client.get<{ content: string }>(`/jobs/${id}/log/content`);
  const lines = content.matchAll(new RegExp(`${SIGHT_MARK}(\\{.*\\})`, "g"));
  return Array.from(lines, ([, json]) => JSON.parse(json));
}

/** In the order of `gpus`. No job is left waiting, also after Ctrl-C. */
export async function runTrials(
  client: Client,
  gpus: readonly WireGpu[],
  options: TrialOptions,
): Promise<Outcome[]> {
  const ids = await submit(client, gpus, options);
  const cancel = (): Promise<unknown> =>
    actOnJobs(client, "cancel", ids, { states: ["Queued", "Hold", "Running"] });
  const interrupt = (): void => void cancel().finally(() => Deno.exit(130));
  Deno.addSignalListener("SIGINT", interrupt);

  const deadline = performance.now() + ids.length * (TIME_LIMIT_SECS * 1000 + STOP_MS);
  let jobs: WireJob[];
  // Under a quota they run one after another, so one that waits has hope while another runs.
  do {
    await waitForJobs(client, { ids }, START_MS);
    jobs = await fetchJobs(client, ids);
  } while (jobs.some(({ state }) => state === "Running") && performance.now() < deadline);
  await cancel();
  Deno.removeSignalListener("SIGINT", interrupt);

  return await Promise.all(jobs.map(async (job) => {
    if (job.state === "Queued" || job.state === "Hold") {
      return { job, waitedFor: job.reason_label?.replace(/\W.*/s, "") ?? job.state, sights: [] };
    }
    return { job, sights: job.started_at ? await sightsOf(client, job) : [] };
  }));
}
