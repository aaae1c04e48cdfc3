/** Tools that read a job's log, never more than a bounded piece of it. */

import * as v from "valibot";
import { UserError } from "../../daemon/contract/errors.ts";
import { elapsedSecs, secsBetween } from "../../daemon/contract/job-facts.ts";
import { cleanText } from "../../daemon/contract/text/log-text.ts";
import type { LogBytes, WireJob } from "../../daemon/contract/wire.ts";
import { maybe } from "../../daemon/contract/wire/values.ts";
import { ApiError, type Client } from "../shared/client/client.ts";
import { getJob, isNotFound, oneJob, type Tool, tool, whole } from "./tool.ts";

const USUAL_BYTES = 20_000;
const MOST_BYTES = 2 ** 20;
const MOST_LINES = 20_000;

interface Excerpt {
  readonly path: string;
  readonly text: string;
  readonly truncated: boolean;
}

const tailInput = v.strictObject({
  ...oneJob.entries,
  last_lines: maybe(whole(1), "Only this many lines from the end"),
  tail_lines: maybe(whole(1), "The same as last_lines"),
  max_bytes: maybe(
    whole(1),
    `The most text to return; default ${USUAL_BYTES}, at most ${MOST_BYTES}`,
  ),
});

async function readTail(client: Client, id: number, tail: number): Promise<Excerpt> {
  const { path, content, truncated } = await client.get<Excerpt & { content: string }>(
    `/jobs/${id}/log/content`,
    { tail, max_bytes: MOST_BYTES },
  );
  return { path, text: cleanText(new TextEncoder().encode(content)), truncated };
}

async function readHead(client: Client, id: number, count: number): Promise<Excerpt> {
  const path = await client.get<string>(`/jobs/${id}/log`);
  const bytes = Uint8Array.fromBase64((await client.get<LogBytes>(`/jobs/${id}/log/bytes`)).data);
  const lines = cleanText(bytes).split(/(?<=\n)/);
  const truncated = lines.length > count || bytes.length >= MOST_BYTES;
  return { path, text: lines.slice(0, count).join(""), truncated };
}

function keepEnd(excerpt: Excerpt, maxBytes: number): Excerpt {
  const bytes = new TextEncoder().encode(excerpt.text);
  let start = bytes.length - maxBytes;
  if (start <= 0) return excerpt;
  while ((bytes[start] & 0xc0) === 0x80) start++;
  return { ...excerpt, text: new TextDecoder().decode(bytes.subarray(start)), truncated: true };
}

function keepStart(excerpt: Excerpt, maxBytes: number): Excerpt {
  const { read } = new TextEncoder().encodeInto(
    excerpt.text,
    new Uint8Array(Math.min(maxBytes, MOST_BYTES)),
  );
  if (read === excerpt.text.length) return excerpt;
  return { ...excerpt, text: excerpt.text.slice(0, read), truncated: true };
}

function hintsFor(job: WireJob): string[] {
  if (job.retried_as !== null) return [`It was already retried as job ${job.retried_as}.`];
  if (job.state === "Queued") return ["It has not started. explain_job says why."];
  if (job.state === "Hold") return ["It is held. release_job lets it start."];
  if (job.state === "Running") return ["It still runs. wait_for_jobs waits for its end."];
  if (job.state === "Finished") return [];
  const redo = job.state === "Timeout"
    ? "Use redo_job with a larger time_limit_secs."
    : "Once the cause is fixed, use redo_job; cascade also redoes the jobs that depended on it.";
  return job.cause?.next_step ? [job.cause.next_step, redo] : [redo];
}

export const LOG_TOOLS: readonly Tool[] = [
  tool({
    name: "get_job_log",
    description: "Read the end of a job's output, or with first_lines its start, as plain text.",
    effect: "reads",
    input: v.strictObject({
      ...tailInput.entries,
      first_lines: maybe(whole(1), "Only this many lines from the start"),
    }),
    async run(client, { job_id, first_lines, last_lines, tail_lines, max_bytes }) {
      const last = last_lines ?? tail_lines;
      if (first_lines && last) throw new UserError("Give first_lines or last_lines, not both.");
      const reading = first_lines
        ? readHead(client, job_id, first_lines)
        : readTail(client, job_id, last ?? MOST_LINES);
      const excerpt = await reading.catch(async (error) => {
        if (!isNotFound(error)) throw error;
        throw new UserError(
          `Job ${job_id} has no log. It is ${(await getJob(client, job_id)).state}.`,
        );
      });
      const keep = first_lines ? keepStart : keepEnd;
      const { path, text, truncated } = keep(excerpt, max_bytes ?? USUAL_BYTES);
      // A log holds only what the job wrote, so there is no shell noise to take out.
      return {
        job_id,
        log_path: path,
        text,
        full_text: text,
        program_output: text || null,
        truncated,
      };
    },
  }),
  tool({
    name: "triage_job",
    description: "Find out why a job failed: its exit status, the cause, the last 80 lines of " +
      "its log, and what to try next. Use it before redo_job.",
    effect: "reads",
    input: tailInput,
    async run(client, { job_id, last_lines, tail_lines, max_bytes }) {
      const job = await getJob(client, job_id);
      const log = await readTail(client, job_id, last_lines ?? tail_lines ?? 80).catch((error) => {
        // There is none yet, or it is another user's.
        if (!(error instanceof ApiError && [403, 404].includes(error.status))) throw error;
        return undefined;
      });
      return {
        job_id,
        state: job.state,
        reason: job.reason_label,
        requested_gpus: job.gpus,
        gpu_ids: job.gpu_ids,
        runtime_secs: elapsedSecs(job) ?? null,
        wait_secs: secsBetween(job.submitted_at, job.started_at ?? job.finished_at) ?? null,
        exit_status: job.exit_code,
        exit_status_note: job.explanation ?? `The job is ${job.state}.`,
        cause: job.cause ?? null,
        log_path: log?.path ?? null,
        log_excerpt: log ? keepEnd(log, max_bytes ?? USUAL_BYTES).text : null,
        retry_hints: hintsFor(job),
        job,
      };
    },
  }),
];
