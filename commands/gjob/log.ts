/** gjob log. The file is read here, so a log of any size costs the daemon nothing. */

import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import { startOfLastLines } from "../../daemon/contract/log-tail.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { isFinal } from "../../scheduler/job.ts";
import { ApiError, type Client, DaemonUnreachable, openClient, sleep } from "../shared/client.ts";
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
      using file = await openLog(client, job, follow);
      const start = last === undefined ? 0 : startOfLastLines(file, file.statSync().size, last);
      file.seekSync(start, Deno.SeekMode.Start);
      // The state is looked at before the file, and is final only once the log is whole.
      for (let over = !follow || isFinal(job.state);; over = await hasEnded(client, job.id)) {
        copy(file, first);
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
): Promise<Deno.FsFile> {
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
    if (path) return openFile(path);
    if (over) {
      throw new UserError(`Job ${job.id} has no log: it never started, or the log was removed`);
    }
    await sleep(FOLLOW_MS);
  }
}

function openFile(path: string): Deno.FsFile {
  try {
    return Deno.openSync(path);
  } catch (error) {
    const where = attempt(() => Deno.statSync(path))
      ? ""
      : " Logs are read on the daemon's machine.";
    throw new UserError(`Cannot read ${path}: ${causeOf(error)}.${where}`);
  }
}

/** To the file's present end, or for that many lines. */
function copy(file: Deno.FsFile, lines = Infinity): void {
  const block = new Uint8Array(256 * 1024);
  for (let size, left = lines; left > 0 && (size = file.readSync(block));) {
    const bytes = block.subarray(0, size);
    let end = 0;
    while (left > 0 && left < Infinity && (end = bytes.indexOf(0x0a, end) + 1) > 0) left--;
    write(left === 0 ? bytes.subarray(0, end) : bytes);
  }
}
