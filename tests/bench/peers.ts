/**
 * The other schedulers, each with one slot, in a sandbox of its own. A peer has `submit` for one job,
 * `queue` for several, and `idle`. Starting one gives undefined if it is not installed.
 */

import { findProgram } from "../../daemon/contract/search-path.ts";
import { Sandbox } from "../../scripts/sandbox.ts";
import { Slurm } from "../support/slurm.ts";
import { eventually } from "../support/wait.ts";
import { runIn } from "./measure.ts";
import { Stamps } from "./stamps.ts";

class Peer extends Sandbox {
  stamps = new Stamps(this.folder);

  run(...words) {
    return runIn(this, words.map(String));
  }

  /** Disposal finds the daemon by its environment. */
  async serve(words, probe) {
    const streams = { stdin: "null", stdout: "null", stderr: "null" };
    const options = { args: words.slice(1), env: this.env, clearEnv: true, ...streams };
    new Deno.Command(words[0], options).spawn().unref();
    await eventually(words[0], () => this.run(...probe).then(() => true, () => false));
  }

  async submitEach(jobs) {
    for (let n = 0; n < jobs; n++) await this.submit();
  }
}

/**
 * It reads GPUs through NVML, so it gets a mock of that library. It gives a GPU to the next job only
 * when one poll has seen it busy and a later one free, so its job must last longer than a poll.
 */
async function rustGflow() {
  const bin = Deno.env.get("GFLOW_TEST_RUST_BIN");
  if (!bin || !findProgram("cc")) return undefined;
  const peer = new Peer();
  Object.assign(peer.env, { PATH: `${bin}:${peer.env.PATH}`, USER: "bench", SHELL: "/bin/bash" });
  const mock = `${import.meta.dirname}/nvml.c`;
  await peer.run("cc", "-shared", "-fPIC", "-o", "libnvidia-ml.so.1", mock);
  peer.env.LD_LIBRARY_PATH = peer.folder;
  peer.stamps = new Stamps(peer.folder, { seconds: 1.5 });
  // Its jobs run in login shells, and report through whichever gcancel those find.
  Deno.writeTextFileSync(`${peer.folder}/.bash_profile`, `PATH=${peer.env.PATH}\n`);
  Deno.mkdirSync(`${peer.folder}/.config/gflow`, { recursive: true });
  Deno.writeTextFileSync(
    `${peer.folder}/.config/gflow/gflow.toml`,
    `[daemon]\nhost = "127.0.0.1"\nport = ${peer.port}\ngpu_poll_interval_secs = 1\n`,
  );
  await peer.serve([`${bin}/gflowd`], [`${bin}/gqueue`]);
  const gpus = async () => (await (await fetch(`http://127.0.0.1:${peer.port}/info`)).json()).gpus;
  if ((await gpus()).length !== 1) throw new Error("Rust gflow does not see the mock's GPU");
  const gbatch = (...flags) =>
    peer.run(`${bin}/gbatch`, "--gpus", 1, ...flags, ...peer.stamps.command);
  return Object.assign(peer, {
    submit: () => gbatch(),
    queue: (jobs) => gbatch("--array", `1-${jobs}`),
    idle: async () => (await gpus())[0].available,
  });
}

function taskSpooler() {
  if (!findProgram("tsp")) return undefined;
  const peer = new Peer();
  Object.assign(peer.env, { TS_SOCKET: `${peer.folder}/socket`, TMPDIR: peer.folder });
  return Object.assign(peer, {
    submit: () => peer.run("tsp", ...peer.stamps.command),
    async queue(jobs) {
      // It cannot be paused, so a job keeps the slot while the others are queued.
      await peer.run("tsp", "sleep", "0.5");
      await peer.submitEach(jobs);
    },
    idle: async () => !/running|queued/.test(await peer.run("tsp")),
  });
}

async function pueue() {
  if (!findProgram("pueued")) return undefined;
  const peer = new Peer();
  peer.env.XDG_RUNTIME_DIR = peer.folder;
  await peer.serve(["pueued"], ["pueue", "status"]);
  return Object.assign(peer, {
    submit: () => peer.run("pueue", "add", ...peer.stamps.command),
    async queue(jobs) {
      await peer.run("pueue", "pause");
      await peer.submitEach(jobs);
      await peer.run("pueue", "start");
    },
    idle: async () => !/Running|Queued/.test(await peer.run("pueue", "status")),
  });
}

async function slurm(conf) {
  if (Deno.uid() !== 0 || !findProgram("slurmctld")) return undefined;
  const cluster = await Slurm.start({ gpus: 1, conf });
  const stamps = new Stamps(cluster.folder);
  const sbatch = (...flags) => cluster.run("sbatch", "--gres=gpu:1", ...flags, stamps.script);
  return {
    stamps,
    submit: () => sbatch(),
    queue: (jobs) => sbatch(`--array=1-${jobs}`),
    idle: async () => await cluster.run("squeue", "--noheader") === "",
    [Symbol.asyncDispose]: () => cluster[Symbol.asyncDispose](),
  };
}

/** Slurm's scheduler then runs at each event, and not every few seconds. */
const HIGH_THROUGHPUT = ["SchedulerParameters=batch_sched_delay=0,sched_min_interval=0"];

/** `rounds` is smaller for those that take seconds. */
export const PEERS = {
  "Rust gflow": { start: rustGflow, rounds: 9 },
  Slurm: { start: () => slurm([]), rounds: 7 },
  "Slurm, tuned": { start: () => slurm(HIGH_THROUGHPUT), rounds: 9 },
  "task-spooler": { start: taskSpooler, rounds: 31 },
  pueue: { start: pueue, rounds: 15 },
};
