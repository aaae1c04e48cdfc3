/** gflow against itself: what a long queue and a long history cost. */

import { existsSync } from "node:fs";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { State } from "../../scheduler/state/state.ts";
import { openStore } from "../../daemon/store/open.ts";
import { Story } from "../support/story.ts";
import { eventually } from "../support/wait.ts";
import { absolute, compare, inTurns, median, runIn, timed } from "./measure.ts";
import { Subject } from "./subject.ts";

const USERS = 20;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Writes a state through the real store: jobs of 20 users, which one account could not submit. */
async function withJobs(installed, count, status, executor) {
  const subject = new Subject(installed, executor);
  Deno.mkdirSync(subject.data, { recursive: true });
  const { policy, machine } = new Story().state;
  const state = new State(policy, machine);
  const store = await openStore(subject.data, state, { warn() {} });
  for (let id = 1; id <= count; id++) {
    const payload = {
      kind: "argv",
      words: ["sh", "-c", "exec sleep 1000", `configs/run-${id}.yaml`],
    };
    const spec = {
      payload,
      directory: subject.folder,
      priority: 10,
      gpus: 1,
      autoCancel: true,
      taskId: id,
    };
    state.apply(["job", id, {
      id,
      name: `plain-name-${id}`,
      owner: `user${id % USERS}`,
      submittedAt: Date.now(),
      spec,
      status,
    }]);
  }
  state.settings = { ...state.settings, nextJobId: count + 1, paused: status.state === "Queued" };
  await store.compact(state.entries());
  await store.close();
  subject.startMs = await timed(() => subject.run("gflowd", "up", "--simulate-gpus", "1"));
  return subject;
}

const finished = {
  state: "Finished",
  startedAt: Date.now() - 9000,
  finishedAt: Date.now(),
  gpuIds: [0],
  exitCode: 0,
};

async function longQueue(installed, size) {
  await using short = await withJobs(installed, 100, { state: "Queued" }, "process");
  await using long = await withJobs(installed, size, { state: "Queued" }, "process");
  const gaps = [[], []];
  for (let round = 0; round < 3; round++) {
    for (const [n, subject] of [short, long].entries()) {
      gaps[n].push(...await subject.gaps(20));
      // The card has gone on to a job of the queue.
      await eventually(
        "the next job",
        async () => (await subject.api("GET", "/jobs?state=Running"))[0]?.priority === 10,
      );
      await subject.api("POST", "/pause", {});
      const ids = (await subject.api("GET", "/jobs?state=Running")).map(({ id }) => id);
      await subject.api("POST", "/jobs/actions", { action: "cancel", ids });
    }
  }
  compare(
    `Idle time with ${size} jobs of ${USERS} users waiting`,
    median(gaps[1]),
    "with 100",
    median(gaps[0]),
    1.5,
  );
}

/** The longest that a request waits while the snapshot is written. */
async function compactionStall(subject) {
  const logs = () =>
    Array.from(Deno.readDirSync(subject.data), ({ name }) => name).filter((name) =>
      /^state\.\d+\.log$/.test(name)
    );
  const [first] = logs();
  const { id } = await subject.api("POST", "/jobs", { command: "true", hold: true });
  let longest = 0;
  // Each update adds 100 KB to the log, until that has outgrown the snapshot and been replaced.
  while (logs().includes(first)) {
    const request = logs().length > 1
      ? ["GET", "/status"]
      : ["PATCH", `/jobs/${id}`, { command: `: ${"x".repeat(100_000)}` }];
    longest = Math.max(longest, await timed(() => subject.api(...request)));
  }
  return longest;
}

/** Seconds until it has answered about its oldest job. There is a change to keep, as in real use. */
async function restart(subject) {
  await subject.api("POST", "/jobs", { command: "true", hold: true });
  const ms = await timed(async () => {
    await subject.run("gflowd", "restart", "--simulate-gpus", "1");
    const listed = await subject.run("gqueue", "-j", "1");
    if (!listed.includes("plain-name-1 ")) throw new Error(`Job 1 is missing: ${listed}`);
  });
  return ms / 1000;
}

async function millionJobs(installed) {
  await using subject = await withJobs(installed, 1_000_000, finished);
  absolute("`gflowd restart` with 1,000,000 jobs", await restart(subject), "s", { most: 5 });
  const ms = await timed(() => subject.run("gstats", "-u", "all"));
  absolute("`gstats` of them all, straight after that", ms / 1000, "s");
}

/** The kernel tells a parent the peak memory of its child, and GNU time prints that. */
async function longListing(installed, size) {
  if (!findProgram("time")) return console.error("`listing` is skipped: it needs GNU time.");
  await using subject = await withJobs(installed, size, finished);
  const gqueue = [`${subject.bin}/gqueue`, "-a", "-u", "all"];
  const table = await runIn(subject, ["time", "-f", "%M", "-o", "peak", ...gqueue]);
  if (table.trim().split("\n").length !== size + 1) throw new Error("Jobs are missing");
  const mb = Number(Deno.readTextFileSync(`${subject.folder}/peak`)) / 1024;
  absolute(`The memory of \`gqueue -a\` of ${size} jobs`, mb, "MB", { most: 150 });
}

/** Two arrays are submitted and listed, and the first is cancelled, which takes the second along. */
async function twoArrays(installed, size, dependent) {
  await using subject = await Subject.up(installed);
  await subject.run("gctl", "pause");
  const submit = (...flags) => subject.run("gbatch", "--array", `1-${size}`, ...flags, "true");
  const ms = await timed(async () => {
    await submit();
    await submit(...dependent ? ["--depends-on", `1-${size}`] : []);
    await subject.run("gqueue");
    await subject.run("gflowd", "restart", "--simulate-gpus", "1");
    await subject.run("gcancel", `1-${dependent ? size : 2 * size}`);
  });
  const left = await subject.api("GET", "/jobs?state=Queued&limit=1");
  if (left.length > 0) throw new Error(`Job ${left[0].id} was not cancelled`);
  return { ms, mb: subject.residentMb() };
}

async function dependentArrays(installed) {
  for (const size of [3000, 30_000]) {
    const alone = await twoArrays(installed, size, false);
    const { ms, mb } = await twoArrays(installed, size, true);
    const what = `An array of ${size} that depends on another`;
    compare(what, ms, "the two arrays alone", alone.ms, 3);
    compare(`${what}: the daemon's memory`, mb, "the two arrays alone", alone.mb, 3, "MB");
  }
}

async function longHistory(installed, size) {
  await using empty = await Subject.up(installed);
  await using full = await withJobs(installed, size, finished);
  const [none, many] = await inTurns([empty, full].map((subject) => () => subject.run("gqueue")));
  compare(`\`gqueue\` with ${size} finished jobs`, many, "with none", none, 1.3);
  // Going through the history makes sure that all of it has been read.
  await full.api("GET", "/stats");
  absolute("The daemon's memory, idle", empty.residentMb(), "MB", { most: 80 });
  absolute(
    `More for each of ${size} stored jobs`,
    (full.residentMb() - empty.residentMb()) * 1024 / size,
    "KB",
    { most: 1.5 },
  );
  absolute(`\`gflowd restart\` with ${size} jobs`, await restart(full), "s", { most: 3 });
  absolute("Longest stall during their compaction", await compactionStall(full), "ms", {
    most: 100,
  });
}

async function arrays(installed) {
  const perJob = [];
  for (const size of [10_000, 100_000]) {
    await using subject = await Subject.up(installed);
    await subject.run("gctl", "pause");
    perJob.push(
      1000 * await timed(() => subject.run("gbatch", "-g1", "--array", `1-${size}`, "true")) / size,
    );
  }
  compare(
    "Submitting an array of 100,000, for each job",
    perJob[1],
    "of 10,000",
    perJob[0],
    1.5,
    "µs",
  );
}

async function singleSubmissions(installed) {
  await using subject = await Subject.up(installed);
  await subject.run("gctl", "pause");
  const body = JSON.stringify({ command: "true", gpus: 1 });
  const request = new TextEncoder().encode(
    `POST /jobs HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  const [connections, each] = [16, 750];
  const ms = await timed(() =>
    Promise.all(Array.from({ length: connections }, async () => {
      using connection = await Deno.connect({ hostname: "127.0.0.1", port: subject.port });
      const buffer = new Uint8Array(4096);
      for (let n = 0; n < each; n++) {
        await connection.write(request);
        let answer = "";
        while (!answer.endsWith("}")) {
          answer += new TextDecoder().decode(buffer.subarray(0, await connection.read(buffer)));
        }
        if (!answer.startsWith("HTTP/1.1 201")) throw new Error(answer);
      }
    }))
  );
  absolute(
    "Single submissions over TCP, 16 connections",
    connections * each / ms * 1000,
    "a second",
    { least: 2000 },
  );
}

/** Simulated cards are never polled, so any wake-up would be for something else. */
async function wakeUps(installed) {
  await using subject = await Subject.up(installed);
  await subject.run("gbatch", "--wait", "true");
  const switches = () =>
    Array.from(
      Deno.readDirSync(`/proc/${subject.pid}/task`),
      ({ name }) =>
        Number(
          /^voluntary_ctxt_switches:\s+(\d+)/m.exec(
            Deno.readTextFileSync(`/proc/${subject.pid}/task/${name}/status`),
          )[1],
        ),
    ).reduce((a, b) => a + b);
  // V8 tidies its heap for half a minute after the last work.
  await pause(45_000);
  const before = switches();
  await pause(15_000);
  absolute(
    "Wake-ups of an idle daemon in 15 s, with no GPU poll",
    Math.max(0, switches() - before),
    "times",
    { most: 0 },
  );
}

/** Each job redraws a bar, or prints a line, a hundred times a second. */
async function chattyJobs(installed) {
  await using subject = await Subject.up(installed);
  const program = `$| = 1; for my $n (1 .. 1e5) { select undef, undef, undef, 0.01;
    print $ENV{GFLOW_JOB_ID} % 2 ? "Epoch [1/9], Step [$n/100000], loss: 0.$n\\n"
      : "\\rEpoch 1/9:  1%|" . "#" x 100 . "| $n/100000 [00:10<10:00, 99it/s, loss=0.$n]" }`;
  await subject.run("gbatch", "--array", "1-16", "perl", "-e", program);
  const ticks = () => {
    const fields = Deno.readTextFileSync(`/proc/${subject.pid}/stat`).split(") ")[1].split(" ");
    return Number(fields[11]) + Number(fields[12]);
  };
  await pause(15_000);
  const before = ticks();
  const ms = await timed(() => pause(30_000));
  const percent = (ticks() - before) * 1000 / ms;
  const jobs = await subject.api("GET", "/jobs?insight=true");
  if (!jobs.every((job) => job.eta_secs)) throw new Error("The jobs' progress was not followed");
  absolute("The daemon's CPU with 16 jobs that print 100 lines a second", percent, "% of a core", {
    most: 2,
  });
}

async function comparing(installed) {
  await using subject = await Subject.up(installed, "process");
  const lines =
    'for n in $(seq 200); do echo "step $n loss=0.$n$$ val_loss=0.$$ acc=0.$n lr=0.1"; done';
  await subject.run("gbatch", "--array", "1-1000", lines);
  await subject.run("gjob", "wait", "1-1000");
  const kept = () => existsSync(`${subject.data}/metrics/1000.json`);
  await eventually("the metrics", kept, 400_000);
  const [compared, listed] = await inTurns([
    () => subject.run("gjob", "compare", "@", "--sort", "val_loss"),
    () => subject.run("gqueue", "-j", "1-1000"),
  ], 15);
  compare("`gjob compare` of 1,000 ended jobs", compared, "`gqueue` of them", listed, 3);
}

async function clients(installed) {
  await using subject = await Subject.up(installed);
  await subject.run("gctl", "pause");
  await using queue = await Subject.up(installed);
  await queue.run("gbatch", "--hold", "--array", "1-10", "true");
  Deno.writeTextFileSync(`${subject.folder}/empty.js`, "");
  await using configured = await Subject.up(installed);
  await configured.run("gctl", "pause");
  // A client reads the configuration only if there is any, and its socket needs none.
  for (const { env } of [subject, queue]) {
    for (const name in env) if (name.startsWith("GFLOW_")) delete env[name];
  }
  const submit = (to) => () => to.run("gbatch", "--gpus", "1", "sleep", "1");
  const [empty, gbatch, gqueue, withConfig] = await inTurns([
    () => runIn(subject, [Deno.execPath(), "run", "empty.js"], { DENO_NO_UPDATE_CHECK: "1" }),
    submit(subject),
    () => queue.run("gqueue"),
    submit(configured),
  ], 80);
  compare("`gbatch`, whole process", gbatch, "an empty Deno script", empty, 2);
  compare("`gbatch` with a configuration to read", withConfig, "an empty Deno script", empty, 1.8);
  compare("`gqueue` of 10 jobs, whole process", gqueue, "an empty Deno script", empty, 2);
}

export const SCALE = {
  clients,
  queue: longQueue,
  history: longHistory,
  million: millionJobs,
  listing: longListing,
  arrays,
  dependencies: dependentArrays,
  api: singleSubmissions,
  idle: wakeUps,
  chatty: chattyJobs,
  compare: comparing,
};
