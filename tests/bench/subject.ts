/** The built file, installed, with a daemon of its own. */

import { ROOT } from "../../scripts/run.ts";
import { Sandbox } from "../../scripts/sandbox.ts";
import { connect, exchange } from "../../commands/shared/client/http.ts";
import { runIn } from "./measure.ts";
import { Stamps } from "./stamps.ts";

export async function install() {
  const home = new Sandbox(`${ROOT}/dist/gflow`);
  await home.run("install", "--prefix", home.folder);
  return home;
}

export class Subject extends Sandbox {
  data = `${this.folder}/.local/share/gflow`;
  stamps = new Stamps(this.folder);

  constructor(installed, executor = "tmux") {
    super(`${installed.folder}/bin/gflow`);
    this.bin = `${installed.folder}/bin`;
    this.env.GFLOW_EXECUTOR__TYPE = executor;
  }

  static async up(installed, executor) {
    const subject = new Subject(installed, executor);
    await subject.run("gflowd", "up", "--simulate-gpus", "1");
    return subject;
  }

  run(program, ...args) {
    return runIn(this, [`${this.bin}/${program}`, ...args.map(String)]);
  }

  /** Over the socket, without the cost of a client's start. */
  async api(method, target, json) {
    using connection = await connect({ path: `${this.data}/gflowd.sock` });
    const body = json && new TextEncoder().encode(JSON.stringify(json));
    const { status, text } = await exchange(connection, {
      method,
      target,
      body,
      headers: { host: "localhost", "content-type": "application/json" },
    });
    if (status >= 300) throw new Error(`${method} ${target}: ${text}`);
    return JSON.parse(text);
  }

  idle = async () => (await this.api("GET", "/jobs?state=Running&limit=1")).length === 0;

  get pid() {
    return parseInt(Deno.readTextFileSync(`${this.data}/gflowd.lock`));
  }

  residentMb() {
    return Number(/^VmRSS:\s+(\d+)/m.exec(Deno.readTextFileSync(`/proc/${this.pid}/status`))[1]) /
      1024;
  }

  /** The gaps between `jobs` jobs on its one card. They go ahead of whatever else waits. */
  gaps(jobs, command = this.stamps.command) {
    return this.stamps.gaps(async () => {
      await this.run("gbatch", "-g1", "-p", "99", "--array", `1-${jobs}`, ...command);
      await this.api("POST", "/resume", {});
    }, jobs);
  }
}
