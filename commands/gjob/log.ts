/** gjob log */

import { UserError } from "../../daemon/contract/errors.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import { LogCleaner } from "../../daemon/contract/text/log-text.ts";
import { inLocalTime } from "../../daemon/contract/text/times.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { isFinal } from "../../scheduler/model/job.ts";
import {
  ApiError,
  type Client,
  DaemonUnreachable,
  openClient,
  sleep,
} from "../shared/client/client.ts";
import { fetchJobs, findJobs, JOBS_HELP, sweepFlag } from "../shared/client/jobs.ts";
import { type AnyCommand, examples, Option } from "../shared/parse/command.ts";
import { wholeNumber } from "../shared/parse/values.ts";
import { note, printError } from "../shared/terminal/output.ts";
import { Labelled, type Output, Printer, UNLABELLED } from "./log-printer.ts";
import { LogReader } from "./log-reader.ts";
import { findStart, type Log, openLog } from "./log-source.ts";

const FOLLOW_MS = 150;
/** So that following a large sweep costs the daemon little. */
const FOLLOW_MS_PER_JOB = 2;

interface Wish {
  readonly first?: number;
  readonly last?: number;
  readonly follow?: boolean;
  readonly raw?: boolean;
}

export function addLog(gjob: AnyCommand): void {
  const log = gjob.command("log").aliases(["l", "logs"])
    .summary("print the output of jobs")
    .description("print the output of jobs; with several, each line begins with its job's id")
    .argument("<jobs...>", JOBS_HELP)
    .addOption(sweepFlag())
    .addOption(
      new Option("-f, --first <lines>", "only the first lines").argParser(wholeNumber("--first", 1))
        .conflicts(["last", "follow"]),
    )
    .option("-l, --last <lines>", "only the last lines", wholeNumber("--last", 1))
    .option("-F, --follow", "go on printing until the jobs end")
    .option("--raw", "every byte, with escape codes and each redraw of a progress bar")
    .action(async (refs, { sweep, ...wish }) => {
      const client = await openClient(gjob);
      const jobs = await findJobs(client, refs, { sweep });
      noteUnstarted(jobs, wish);
      await printLogs(client, jobs, wish);
    });
  examples(log, ["gjob log 42 --last 20", "gjob log @ --follow", "gjob log --sweep @ --last 1"]);
}

function isUnstarted({ state, started_at }: WireJob): boolean {
  return !isFinal(state) && !(state === "Running" && started_at);
}

function noteUnstarted(jobs: readonly WireJob[], { follow }: Wish): void {
  const ids = jobs.filter(isUnstarted).map(({ id }) => id);
  if (ids.length === 0) return;
  const subject = `Job ${formatIds(ids)} has not started`;
  if (follow) return note(`${subject} yet; waiting for it.`);
  const message = `${subject}, so it has no log yet.`;
  if (ids.length < jobs.length) return note(message);
  const reason = jobs.length === 1 ? inLocalTime(jobs[0].explanation ?? "") : "";
  throw new UserError(`${message} ${reason}`.trim());
}

async function printLogs(client: Client, all: readonly WireJob[], wish: Wish): Promise<void> {
  const width = String(all.at(-1)?.id).length;
  const outputOf = (id: number): Output =>
    all.length > 1 ? new Labelled(`${String(id).padStart(width)}: `) : UNLABELLED;
  const open = new Map<number, LogCopy>();

  /** Returns whether there may be more. */
  async function advance(job: WireJob): Promise<boolean> {
    if (isUnstarted(job)) return wish.follow === true;
    if (!open.has(job.id)) {
      const log = await openLog(client, job.id);
      if (!log) return mayStillAppear(job, wish, all.length > 1);
      open.set(
        job.id,
        new LogCopy(log, await findStart(log, wish.last, wish.raw), wish, outputOf(job.id)),
      );
    }
    // The state was looked at before the file, and is final only once the log is whole.
    const isOver = !wish.follow || isFinal(job.state);
    await open.get(job.id)!.printNew(isOver);
    if (isOver) open.delete(job.id);
    return !isOver;
  }

  let jobs = all;
  while (jobs.length > 0) {
    const left: WireJob[] = [];
    for (const job of jobs) {
      if (await advance(job).catch((error) => survives(error, wish))) left.push(job);
    }
    if (left.length === 0) return;
    await sleep(FOLLOW_MS + FOLLOW_MS_PER_JOB * left.length);
    jobs = await refreshed(client, left);
  }
}

/** Whether to try again. One job's log that may not be read does not keep back the others. */
function survives(error: unknown, { follow }: Wish): boolean {
  if (error instanceof DaemonUnreachable && follow) return true;
  if (!(error instanceof ApiError)) throw error;
  printError(error);
  return false;
}

/** The jobs write on while the daemon is down. */
async function refreshed(client: Client, jobs: readonly WireJob[]): Promise<readonly WireJob[]> {
  try {
    return await fetchJobs(client, jobs.map(({ id }) => id));
  } catch (error) {
    if (error instanceof DaemonUnreachable) return jobs;
    throw error;
  }
}

/** For a job that has no log. Unless one may still come, says why. */
function mayStillAppear(job: WireJob, { follow }: Wish, isOneOfSeveral: boolean): boolean {
  const { id, state, started_at, cluster, attached } = job;
  const isRunning = state === "Running";
  // A cluster's log is fetched now and then.
  if (cluster && isRunning && follow) return true;
  if (cluster && isRunning) printError(`Job ${id} has no log yet: none has come from ${cluster}`);
  else if (attached) {
    printError(`Job ${id} has no log: its output goes to the terminal of its grun`);
  } else if (isRunning) printError(`Job ${id} has no log: it was removed while the job runs`);
  else if (isOneOfSeveral && !started_at) note(`Job ${id} never started, so it has no log.`);
  else printError(`Job ${id} has no log: it never started, or the log was removed`);
  return false;
}

/** One log on its way to standard output. */
class LogCopy {
  readonly #reader: LogReader;
  readonly #printer: Printer;
  readonly #cleaner?: LogCleaner;

  constructor(
    private readonly log: Log,
    { offset, skip }: { offset: number; skip: number },
    { first, last, follow, raw }: Wish,
    private readonly output: Output,
  ) {
    this.#reader = new LogReader(log.read, offset);
    this.#printer = new Printer(skip, follow ? Infinity : first ?? last ?? Infinity, output);
    this.#cleaner = raw ? undefined : new LogCleaner();
  }

  async printNew(isOver: boolean): Promise<void> {
    const printer = this.#printer;
    const cleaner = this.#cleaner;
    let hasGrown = false;
    for (let bytes; printer.wantsMore && (bytes = await this.#reader.next()).length > 0;) {
      hasGrown = true;
      printer.print(cleaner?.push(bytes) ?? bytes);
    }
    if (isOver) {
      if (cleaner) printer.print(cleaner.end());
      this.output.end();
      this.log[Symbol.dispose]();
    } else if (cleaner) {
      printer.print(cleaner.settle(hasGrown));
      const isAlone = this.output === UNLABELLED;
      if (isAlone && Deno.stdout.isTerminal()) printer.preview(cleaner.pending());
    }
  }
}
