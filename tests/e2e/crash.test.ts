/**
 * Kills the daemon amid submissions, launches, cancels and compaction, and checks its promises.
 *
 *   deno task soak [--rounds=500] [--seed=1]
 *
 * The seed fixes the requests and the delays before the kills, but not how fast the machine is.
 */

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { parseArgs } from "node:util";
import { EXECUTORS, test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const { values: { rounds, seed } } = parseArgs({
  args: Deno.args,
  options: { rounds: { type: "string", default: "6" }, seed: { type: "string", default: "1" } },
});
assert.match(rounds, /^[1-9]\d*$/, "--rounds takes a number");

/** A state that grew without end would hardly ever be compacted. */
const ROUNDS_PER_BOX = Math.min(10, Math.ceil(rounds / EXECUTORS.length));
const LONGEST_ROUND_MS = 400;

// The kernel drops the lock with the job's last process, however the job ends.
const PAYLOAD = `echo $GFLOW_JOB_ID >>ran
exec 9>card-$CUDA_VISIBLE_DEVICES
flock -n -E 99 9
[ $? = 99 ] && echo $GFLOW_JOB_ID >>clashes
sleep 0.03`;

/** Gives whole numbers below a limit. */
function randomSource(name) {
  let count = 0;
  return (limit) =>
    createHash("sha256").update(`${name} ${count++}`).digest().readUInt32BE() % limit;
}

/** Sends requests, and remembers what the daemon has promised. */
class Ledger {
  /** From each acknowledged id to the key of its request, which is also the job's project. */
  keys = new Map();
  runnable = [];
  held = [];
  cancelSent = new Set();
  cancelled = new Set();
  priorities = new Map();
  /** Requests whose answer was lost, to be sent again. */
  unanswered = [];
  #requests = 0;

  constructor(box) {
    this.box = box;
  }

  /** False if the daemon has gone. */
  async send(request) {
    const { method = "POST", path, json, key, onAnswer } = request;
    const answer = await this.box.http(method, path, json, key && { "idempotency-key": key })
      .catch(() => void this.unanswered.push(request));
    if (!answer) return false;
    assert.ok(answer.status < 300, `${path}: ${JSON.stringify(answer.body)}`);
    onAnswer(answer.body);
    return true;
  }

  submission(size, keys, list) {
    const key = `request-${++this.#requests}`;
    const job = { run_dir: this.box.work, project: key, ...keys };
    const members = Array.from({ length: size }, (_, task_id) => ({ task_id }));
    const onAnswer = (jobs) => {
      assert.equal(jobs.length, size);
      for (const { id } of jobs) {
        assert.ok(!this.keys.has(id), `id ${id} was given twice`);
        this.keys.set(id, key);
        list.push(id);
      }
    };
    return { path: "/jobs/sweep", json: { job, members }, key, onAnswer };
  }

  job() {
    return this.submission(1, { command: PAYLOAD, gpus: 1 }, this.runnable);
  }

  /** Three of these are enough for the first compaction. */
  ballast() {
    return this.submission(25, { command: `: ${"x".repeat(4000)}`, hold: true }, this.held);
  }

  cancel(id) {
    this.cancelSent.add(id);
    const onAnswer = ([{ before }]) => {
      // A running job may end by itself first.
      if (before === "Queued" || before === "Hold") this.cancelled.add(id);
    };
    return { path: "/jobs/actions", json: { action: "cancel", ids: [id] }, onAnswer };
  }

  update(id, priority) {
    const onAnswer = () => this.priorities.set(id, priority);
    return { method: "PATCH", path: `/jobs/${id}`, json: { priority }, onAnswer };
  }

  next(random) {
    const kind = random(10);
    if (kind < 2) return this.ballast();
    if (kind < 4 && this.held.length > 0) return this.update(this.held.pop(), 20 + random(200));
    if (kind < 7 && this.runnable.length > 0) {
      return this.cancel(this.runnable.splice(random(this.runnable.length), 1)[0]);
    }
    return this.job();
  }

  async restart() {
    await this.box.up();
    assert.equal((await this.box.get("/health")).status, "ok");
    for (const request of this.unanswered.splice(0)) assert.ok(await this.send(request));
    const jobs = await this.box.get("/jobs");
    assert.deepEqual(new Map(jobs.map((job) => [job.id, job.project])), this.keys);
    for (const { id, state, priority } of jobs) {
      if (this.cancelled.has(id)) assert.equal(state, "Cancelled", `job ${id}`);
      if (this.priorities.has(id)) assert.equal(priority, this.priorities.get(id), `job ${id}`);
    }
  }
}

/** Resolves after `delayMs`, or as soon as a file whose name matches `trigger` is touched. */
async function moment(box, delayMs, trigger) {
  const watcher = Deno.watchFs(box.data);
  const timer = setTimeout(() => watcher.close(), delayMs);
  for await (const { paths } of watcher) if (paths.some((path) => trigger?.test(path))) break;
  clearTimeout(timer);
}

async function crashOnce(box, ledger, name) {
  const random = randomSource(name);
  const trigger = [undefined, /state\.msgpack\.tmp$/, /\.launch$/][random(3)];
  const delayMs = trigger ? LONGEST_ROUND_MS : random(LONGEST_ROUND_MS);
  const client = async (n) => {
    const own = randomSource(`${name} ${n}`);
    while (await ledger.send(ledger.next(own)));
  };
  const kill = moment(box, delayMs, trigger).then(() => box.killDaemon());
  await Promise.all([kill, client(1), client(2)]);
  await ledger.restart();
}

async function checkRuns(box, ledger) {
  const live = async () => (await box.get("/jobs?state=Queued,Running&limit=1")).length;
  await eventually("the queue to empty", async () => await live() === 0, 120_000);
  assert.equal(box.read("clashes"), undefined, "a card was given twice");
  const ran = box.read("ran").trim().split("\n").map(Number);
  assert.deepEqual(ran, [...new Set(ran)], "a job ran twice");
  for (const { id, gpus, state, explanation } of await box.get("/jobs")) {
    if (gpus === 0 || ledger.cancelled.has(id)) assert.ok(!ran.includes(id), `job ${id} ran`);
    else if (state !== "Cancelled" || !ledger.cancelSent.has(id)) {
      assert.equal(state, "Finished", `job ${id}: ${explanation}`);
      assert.ok(ran.includes(id), `job ${id} never ran`);
    }
  }
}

for (let first = 1, boxes = 0; first <= rounds; first += ROUNDS_PER_BOX) {
  const last = Math.min(first + ROUNDS_PER_BOX - 1, rounds);
  const executor = EXECUTORS[boxes++ % EXECUTORS.length];
  test(
    `SIGKILL loses nothing and repeats nothing: rounds ${first}-${last}, seed ${seed} [${executor}]`,
    { executor, gpus: 3, needs: ["flock"], config: { daemon: { kill_grace_secs: 1 } } },
    async (box) => {
      const ledger = new Ledger(box);
      for (const request of [ledger.ballast(), ledger.ballast()]) await ledger.send(request);
      for (let round = first; round <= last; round++) {
        await crashOnce(box, ledger, `${seed} ${round}`);
      }
      await ledger.send(ledger.job());
      await checkRuns(box, ledger);
    },
  );
}
