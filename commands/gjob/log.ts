/** gjob log. Where it can, it reads the file itself, so a log of any size costs the daemon nothing. */

import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { startOfLastLines } from "../../daemon/contract/log-tail.ts";
import type { LogBytes, WireJob } from "../../daemon/contract/wire.ts";
import { isFinal } from "../../scheduler/job.ts";
import {
  ApiError,
  type Client,
  DaemonUnreachable,
  openClient,
  type Query,
  sleep,
} from "../shared/client.ts";
import { type AnyCommand, examples, Option } from "../shared/command.ts";
import { findOneJob } from "../shared/jobs.ts";
import { note, write } from "../shared/output.ts";
import { wholeNumber } from "../shared/values.ts";

const FOLLOW_MS = 150;

export function addLog(gjob: AnyCommand): void {
  const log = gjob.command("log").aliases(["l", "logs"]).description("print a job's output")
    .argument("<job>", "a job id")
    .addOption(
      new Option("-f, --first <lines>", "only the first lines").argParser(wholeNumber("--first", 1))
        .conflicts(["last", "follow"]),
    )
    .option("-l, --last <lines>", "only the last lines", wholeNumber("--last", 1))
    .option("-F, --follow", "go on printing until the job ends")
    .action(async (ref, { first, last, follow }) => {
      const client = await openClient(gjob);
      const job = await findOneJob(client, ref);
      const read = await openLog(client, job, follow, last);
      // The state is looked at before the file, and is final only once the log is whole.
      for (let over = !follow || isFinal(job.state);; over = await hasEnded(client, job.id)) {
        await copy(read, first);
        if (over) break;
        await sleep(FOLLOW_MS);
      }
    });
  examples(log, ["gjob log 42 --last 20", "gjob log @ --follow"]);
}

/** The job writes on while the daemon is down. */
async function hasEnded(client: Client, id: number): Promise<boolean> {
  try {
    return isFinal((await client.get<WireJob>(`/jobs/${id}`)).state);
  } catch (error) {
    if (error instanceof DaemonUnreachable) return false;
    throw error;
  }
}

async function openLog(
  client: Client,
  job: WireJob,
  follow: boolean | undefined,
  last: number | undefined,
): Promise<LogReader> {
  const waits = job.state === "Queued" || job.state === "Hold";
  if (waits && !follow) {
    throw new UserError(
      `Job ${job.id} has not started, so it has no log yet. ${job.explanation ?? ""}`.trim(),
    );
  }
  if (waits) note(`Job ${job.id} has not started yet; waiting for it.`);
  for (let over = isFinal(job.state);; over = await hasEnded(client, job.id)) {
    const path = await client.get<string>(`/jobs/${job.id}/log`).catch((error) => {
      if (
        error instanceof DaemonUnreachable || (error instanceof ApiError && error.status === 404)
      ) return;
      throw error;
    });
    if (path) return fromFile(path, last) ?? fromDaemon(client, job.id, last);
    if (over) {
      throw new UserError(`Job ${job.id} has no log: it never started, or the log was removed`);
    }
    await sleep(FOLLOW_MS);
  }
}

/** Gives the next piece of the log, or nothing at its present end. */
type LogReader = () => Uint8Array | Promise<Uint8Array>;

function fromFile(path: string, last: number | undefined): LogReader | undefined {
  const file = attempt(() => Deno.openSync(path));
  if (!file) return undefined;
  file.seekSync(last ? startOfLastLines(file, file.statSync().size, last) : 0, Deno.SeekMode.Start);
  const block = new Uint8Array(256 * 1024);
  return () => block.subarray(0, file.readSync(block) ?? 0);
}

/** For an admin, or a user on another machine. */
function fromDaemon(client: Client, id: number, last: number | undefined): LogReader {
  let query: Query = { last };
  return async () => {
    const { offset, data } = await client.get<LogBytes>(`/jobs/${id}/log/bytes`, query);
    const bytes = Uint8Array.fromBase64(data);
    query = { offset: offset + bytes.length };
    return bytes;
  };
}

/** To the log's present end, or for that many lines. */
async function copy(read: LogReader, lines = Infinity): Promise<void> {
  for (let bytes, left = lines; left > 0 && (bytes = await read()).length > 0;) {
    let end = 0;
    while (left > 0 && left < Infinity && (end = bytes.indexOf(0x0a, end) + 1) > 0) left--;
    write(left === 0 ? bytes.subarray(0, end) : bytes);
  }
}
