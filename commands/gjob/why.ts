/** gjob why */

import { elapsedSecs } from "../../daemon/contract/job-facts.ts";
import { inLocalTime } from "../../daemon/contract/text/times.ts";
import { fromWireTime, type Why, type WhyCard, type WireJob } from "../../daemon/contract/wire.ts";
import { formatDuration, plural } from "../../scheduler/model/units.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import {
  etaOf,
  gpuMemoryOf,
  hostMemoryOf,
  loadOf,
  progressOf,
  remarksOn,
  remedyFor,
  startOf,
} from "../shared/terminal/insight.ts";
import { findOneJob, JOB_HELP } from "../shared/client/jobs.ts";
import { formatJson, print, write } from "../shared/terminal/output.ts";
import { outputOption } from "../shared/parse/values.ts";
import { causeLines, nextLines } from "./why-failed.ts";

export function addWhy(gjob: AnyCommand): void {
  const why = gjob.command("why").description(
    "say why a job waits, how far it is, or why it failed",
  )
    .argument("<job>", JOB_HELP)
    .addOption(outputOption(["text", "json"]))
    .action(async (ref, { output }) => {
      const client = await openClient(gjob);
      const answer = await client.get<Why>(`/jobs/${(await findOneJob(client, ref)).id}/why`);
      if (output === "json") return write(formatJson(answer));
      const { job } = answer;
      const waits = job.state === "Queued" || job.state === "Hold";
      const paragraphs = waits
        ? waiting(answer)
        : job.state === "Running"
        ? running(job)
        : ended(job);
      if (answer.packing) paragraphs.push([answer.packing]);
      print(
        paragraphs.filter((lines) => lines.length > 0).flatMap((lines) => ["", ...lines]).slice(1),
      );
    });
  examples(why, ["gjob why 42", "gjob why @ -o json"]);
}

const PLAIN_ENDS: Partial<Record<WireJob["state"], string>> = {
  Cancelled: "was cancelled",
  Timeout: "timed out",
};

const title = ({ id, run_name }: WireJob): string => `Job ${id} (${run_name})`;
const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

function cardLine({ index, open, unusable, jobs, outside }: WhyCard): string {
  const tenants = [
    ...jobs.map(({ id, name, user, ends_in_secs, ends_by, stall }) => {
      const end = ends_in_secs === null
        ? "no time limit"
        : `${formatDuration(ends_in_secs)} left by its ${ends_by}`;
      return `job ${id} (${name}) of ${user}, ${stall ?? end}`;
    }),
    ...outside.map(({ pid, user, memory_mb, job_id }) =>
      `${job_id === undefined ? "outside process" : `process left by job ${job_id}`}${
        pid === null ? " that is not shown" : `, pid ${pid}`
      }${user ? ` of ${user}` : ""}${memory_mb === null ? "" : `, ${memory_mb} MiB`}`
    ),
  ];
  return `GPU ${index}: ${unusable ?? (tenants.join("; ") || (open ? "free" : "not open to it"))}`;
}

function waiting(
  { job, blocked_by, cards, jobs_ahead: { count, first }, advice, similar }: Why,
): string[][] {
  // The cards have lines of their own here.
  const reason = blocked_by === "gpus" && cards.length > 0
    ? job.explanation!.replace(/ GPU \d+: .*?(?= If it has not started by |$)/s, "")
    : job.explanation;
  const start = job.expected_start
    ? `Expected start: ${startOf(job)}, in ${
      formatDuration((fromWireTime(job.expected_start) - Date.now()) / 1000)
    }, if no other job comes first.`
    : `Expected start: cannot tell, since ${whyNoStart(blocked_by, cards)}.`;
  const width = Math.max(...advice.map(({ command }) => command.length));
  return [
    [
      `${title(job)} is ${job.state === "Hold" ? "on hold" : "waiting"}.`,
      ...job.reason_label === "JobHeldUser" ? [] : [inLocalTime(reason ?? "")],
    ],
    indented(cards.map(cardLine)),
    count === 0 ? [] : [
      `${plural(count, "job")} ahead of it: ${first.join(", ")}${
        count > first.length ? ", ..." : ""
      }`,
    ],
    [start],
    similar ? [similarLine(job, similar)] : [],
    advice.length === 0 ? [] : [
      "What would help:",
      ...indented(advice.map(({ command, effect }) => `${command.padEnd(width)}   # ${effect}`)),
    ],
  ];
}

function similarLine(
  job: WireJob,
  { jobs, mean_secs, longest_secs }: NonNullable<Why["similar"]>,
): string {
  const took = jobs === 1
    ? formatDuration(mean_secs)
    : `${formatDuration(mean_secs)} on average, and ${formatDuration(longest_secs)} at most`;
  const last = jobs === 1 ? "last job" : `last ${jobs} jobs`;
  const tip = job.time_limit || job.preemptible
    ? ""
    : " A job with a --time goes before those without.";
  return `The ${last} of ${job.submitted_by} with ${plural(job.gpus, "GPU")} took ${took}.${tip}`;
}

function whyNoStart(blockedBy: string | null, cards: readonly WhyCard[]): string {
  if (
    blockedBy === "hold" || blockedBy === "paused" || blockedBy === "storage" ||
    blockedBy === "launch"
  ) {
    return "someone has to act first";
  }
  const stalled = cards.flatMap(({ jobs }) => jobs).find(({ stall }) => stall);
  if (stalled) return `job ${stalled.id} is stuck`;
  return "nothing shows when its wait will end";
}

function usageLines(job: WireJob): string[] {
  const facts = {
    "mean GPU load": loadOf(job),
    "peak GPU memory": gpuMemoryOf(job),
    "peak host memory": hostMemoryOf(job),
  };
  const known = Object.entries(facts).filter(([, value]) => value !== undefined);
  return [
    ...known.length > 0 ? [`Use: ${known.map((fact) => fact.join(" ")).join(", ")}.`] : [],
    ...remarksOn(job).map((remark) => `Note: ${remark}.`),
    ...(job.notes ?? []).map(({ text }) => `Note: ${text}`),
  ];
}

function running(job: WireJob): string[][] {
  if (!job.started_at) return [[`${title(job)} is waiting.`, job.explanation ?? ""]];
  const remedy = remedyFor(job);
  const where = job.gpu_ids?.length ? ` on GPU ${job.gpu_ids.join(",")}` : "";
  const progress = progressLine(job);
  return [
    [
      `${title(job)} has been running${where} for ${formatDuration(elapsedSecs(job)!)}.`,
      ...job.explanation ? [job.explanation] : [],
    ],
    [progress, ...usageLines(job)],
    remedy ? [remedy] : [],
  ];
}

/** Scripts look for "is Cancelled" and "is Timeout", so only a terminal gets plainer words. */
function endLine(job: WireJob): string {
  const plain = Deno.stdout.isTerminal() ? PLAIN_ENDS[job.state] : undefined;
  const explanation = job.explanation ?? "";
  if (!plain) return `${title(job)} is ${job.state}. ${explanation}`.trim();
  return `${title(job)} ${plain}. ${explanation === `It ${plain}.` ? "" : explanation}`.trim();
}

function ended(job: WireJob): string[][] {
  const { cause, state } = job;
  const failed = state === "Failed" || state === "Timeout";
  // The first line has then said what ended it.
  const isExplained = job.reason_label?.startsWith("SystemError:") ?? false;
  const unknown = [
    job.attached
      ? "Cause: cannot tell, since its output went to its terminal and not to a log."
      : `Cause: cannot tell from its log. Read the end with: gjob log ${job.id} --last 30`,
  ];
  return [
    [endLine(job)],
    failed && !cause && !isExplained ? unknown : causeLines(job),
    nextLines(job),
    usageLines(job),
  ];
}

function progressLine(job: WireJob): string {
  const progress = progressOf(job);
  const way = "A job can state it by writing a line such as 120/1000 to $GFLOW_PROGRESS_FILE.";
  if (!progress) return `Progress: cannot tell from its log. ${way}`;
  if (job.phase) return `Progress: ${progress}. The whole job's progress is not known. ${way}`;
  return `Progress: ${progress}${etaOf(job) ? `, about ${etaOf(job)} left` : ""}.`;
}
