/** How soon a job starts, and how long a GPU idles between two jobs, beside the peers. */

import { FakeGpus } from "../support/fake-gpus.ts";
import { compare, inTurns, median, runIn } from "./measure.ts";
import { PEERS } from "./peers.ts";
import { Stamps } from "./stamps.ts";
import { Subject } from "./subject.ts";

const ROUNDS = 41;

async function measurePeer({ start, rounds }) {
  await using peer = await start();
  if (!peer) return {};
  return {
    delay: await peer.stamps.startDelay(peer.submit, peer.idle, rounds),
    gap: median(await peer.stamps.gaps(() => peer.queue(rounds + 1), rounds + 1)),
  };
}

async function measureGflow(installed, executor) {
  await using subject = await Subject.up(installed, executor);
  const submit = () => subject.run("gbatch", "-g1", ...subject.stamps.command);
  const delay = await subject.stamps.startDelay(submit, subject.idle, ROUNDS);
  await subject.api("POST", "/pause", {});
  return { delay, gap: median(await subject.gaps(ROUNDS + 1)) };
}

/** On a server that is up already, as gflow's is. */
async function bareTmux(installed) {
  await using subject = new Subject(installed);
  const newSession = (...words) => runIn(subject, ["tmux", "new-session", "-d", ...words]);
  await newSession("sleep", "1000");
  const [ms] = await inTurns([() => newSession("sleep", "0.01")], ROUNDS);
  return ms;
}

const idle = (executor) => `Idle time between jobs, ${executor} executor`;

async function gapsOfGflow(installed, executor) {
  await using subject = await Subject.up(installed, executor);
  const gapOf = async (command) => {
    await subject.api("POST", "/pause", {});
    return median(await subject.gaps(ROUNDS + 1, command));
  };
  const { command, plainCommand } = subject.stamps;
  return { script: await gapOf(command), plain: await gapOf(plainCommand) };
}

/** Each executor beside the least that its way of starting a job can cost. */
async function handover(installed) {
  const floors = [
    ["tmux", "a bare `tmux new-session`", await bareTmux(installed), 2.5],
    ["process", "task-spooler", (await measurePeer(PEERS["task-spooler"])).gap, 1.5],
  ];
  for (const [executor, against, floor, most] of floors) {
    const { script, plain } = await gapsOfGflow(installed, executor);
    compare(idle(executor), script, against, floor, most);
    compare(`${idle(executor)}, jobs without a script`, plain, against, floor, most);
  }
}

async function peers(installed) {
  const ours = {
    tmux: await measureGflow(installed, "tmux"),
    process: await measureGflow(installed, "process"),
  };
  const theirs = {};
  for (const [name, peer] of Object.entries(PEERS)) theirs[name] = await measurePeer(peer);

  for (const [name, { delay }] of Object.entries(theirs)) {
    const most = /Rust|Slurm/.test(name) ? 1 / 10 : undefined;
    compare("From `gbatch` to the job's first instruction", ours.tmux.delay, name, delay, most);
  }
  for (const name of ["Rust gflow", "Slurm", "Slurm, tuned", "pueue"]) {
    const executor = name === "pueue" ? "process" : "tmux";
    const most = { "Rust gflow": 1 / 25, pueue: 1 }[name];
    compare(idle(executor), ours[executor].gap, name, theirs[name].gap, most);
  }
}

/** Each job lasts until a poll has shown it on its card, which must then be read again. */
async function slowReadings(installed) {
  const gaps = [];
  let reading;
  for (const shows of [false, true]) {
    await using subject = new Subject(installed, "process");
    const gpus = new FakeGpus(subject.folder, 1);
    gpus.before("sleep 0.2");
    subject.env.PATH = `${subject.folder}:${subject.env.PATH}`;
    subject.env.GFLOW_DAEMON__GPU_POLL_INTERVAL_SECS = shows ? "1" : "1000";
    subject.stamps = new Stamps(subject.folder, { seconds: shows ? 1.6 : 0.05 });
    await subject.run("gflowd", "up");
    const command = [...(shows ? ["use-gpu", "100"] : []), ...subject.stamps.command];
    gaps.push(median(await subject.gaps(10, command)));
    const query = (what) => runIn(subject, ["nvidia-smi", `--query-${what}=`]);
    [reading] = await inTurns([() => Promise.all(["gpu", "compute-apps"].map(query))], 5);
  }
  const what = "More idle time when jobs show on the GPU and `nvidia-smi` takes 200 ms";
  compare(what, gaps[1] - gaps[0], "one reading", reading, 1);
}

export const LATENCY = { peers, handover, readings: slowReadings };
