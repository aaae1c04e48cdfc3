/** How soon a job starts, and how long a card idles between two jobs, beside the peers. */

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

async function peers(installed) {
  const tmux = await measureGflow(installed, "tmux");
  const bare = await bareTmux(installed);
  const process = await measureGflow(installed, "process");
  const theirs = {};
  for (const [name, peer] of Object.entries(PEERS)) theirs[name] = await measurePeer(peer);

  for (const [name, { delay }] of Object.entries(theirs)) {
    const most = /Rust|Slurm/.test(name) ? 1 / 10 : undefined;
    compare("From `gbatch` to the job's first instruction", tmux.delay, name, delay, most);
  }
  const idle = (executor) => `A card's idle time between jobs, ${executor} executor`;
  compare(idle("tmux"), tmux.gap, "a bare `tmux new-session`", bare, 2.5);
  for (const [name, { gap }] of Object.entries(theirs)) {
    const most = { "Rust gflow": 1 / 25, "task-spooler": 3, pueue: 1 }[name];
    if (/Rust|Slurm/.test(name)) compare(idle("tmux"), tmux.gap, name, gap, most);
    else compare(idle("process"), process.gap, name, gap, most);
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
  const what = "More idle time when jobs show on the card and `nvidia-smi` takes 200 ms";
  compare(what, gaps[1] - gaps[0], "one reading", reading, 1);
}

export const LATENCY = { peers, readings: slowReadings };
