/** gjob attach and gjob close-sessions */

import { UserError } from "../../daemon/contract/errors.ts";
import { FINAL_STATES, parseStates } from "../../daemon/contract/states.ts";
import { inLocalTime } from "../../daemon/contract/text/times.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { openClient, sleep } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { fetchJobs, findJobs, findOneJob, JOB_HELP } from "../shared/client/jobs.ts";
import { note, print } from "../shared/terminal/output.ts";
import { Sessions } from "../shared/client/sessions.ts";

function whyNoSession({ id, state, explanation, attached }: WireJob): string {
  if (attached) return `Job ${id} has no session: it belongs to the terminal that started it.`;
  if (state === "Queued" || state === "Hold") {
    return `Job ${id} has not started. ${inLocalTime(explanation ?? "")}`.trim();
  }
  if (state === "Running") {
    return `Job ${id} does not run in a tmux session of yours. Use: gjob log ${id} --follow`;
  }
  return `Job ${id} has ended (${state}), and its session is closed. Use: gjob log ${id}`;
}

export function addAttach(gjob: AnyCommand): void {
  const attach = gjob.command("attach").alias("a").description(
    "enter a job's tmux session; Ctrl-B D leaves it running",
  )
    .argument("<job>", JOB_HELP)
    .action(async (ref) => {
      const client = await openClient(gjob);
      const job = await findOneJob(client, ref);
      let sessions = await Sessions.list(client);
      // A job is Running a moment before its session exists.
      if (job.state === "Running" && !sessions.of(job)) {
        sessions = await sleep(300).then(() => Sessions.list(client));
      }
      const session = sessions.of(job);
      if (!session) throw new UserError(whyNoSession(job));
      if (!Deno.stdin.isTerminal()) {
        throw new UserError(`Attaching needs a terminal. Use: gjob log ${job.id} --follow`);
      }
      const inside = Deno.env.get("TMUX")?.startsWith(`${sessions.socket},`);
      const args = [inside ? "switch-client" : "attach-session", "-t", session.id];
      Deno.exitCode = (await sessions.run(args, { env: inside ? {} : { TMUX: "" } })).code;
    });
  examples(attach, ["gjob attach 42"]);
}

export function addCloseSessions(gjob: AnyCommand): void {
  const close = gjob.command("close-sessions").alias("close")
    .description("close the tmux sessions that ended jobs have kept")
    .option("-j, --jobs <ids>", "of these jobs")
    .option(
      "-s, --state <states>",
      "of jobs in these states; closing a running job's ends it",
      parseStates,
    )
    .option("-p, --pattern <text>", "whose name contains this text")
    .option("-a, --all", "of all jobs that have ended")
    .action(async ({ jobs: ids, state, pattern, all }) => {
      if (!all && ids === undefined && !state && pattern === undefined) {
        return note(
          "No sessions were named, so none was closed. Use --all, --jobs, --state or --pattern.",
        );
      }
      const client = await openClient(gjob);
      const sessions = await Sessions.list(client);
      const withSession = [...new Set(sessions.all.flatMap(({ jobId }) => jobId ?? []))].sort((
        a,
        b,
      ) => a - b);
      const jobs =
        (ids === undefined ? await fetchJobs(client, withSession) : await findJobs(client, [ids]))
          .filter((job) =>
            (state ?? FINAL_STATES).includes(job.state) && job.run_name.includes(pattern ?? "")
          );
      const open = jobs.flatMap((job) => sessions.of(job) ?? []);
      const closed: string[] = [];
      for (const { id, name } of open) {
        if ((await sessions.run(["kill-session", "-t", id])).success) closed.push(name);
        else Deno.exitCode = 1;
      }
      print(closed.sort());
      note(
        `gjob close-sessions: Closed=${closed.length} AlreadyClosed=${
          jobs.length - open.length
        } Failed=${open.length - closed.length}`,
      );
    });
  examples(close, ["gjob close-sessions --all", "gjob close-sessions -s Failed -p sweep"]);
}
