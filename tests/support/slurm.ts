/** A real Slurm of one node, with a folder, a network and process ids of its own. */

import assert from "node:assert/strict";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { eventually } from "./wait.ts";

/** For the `needs` of a test that starts one. */
export const SLURM_NEEDS = ["root", "slurmctld", "slurmd", "unshare", "nsenter", "ip"];

// Slurm resolves no name, not even localhost, unless there is an address besides loopback. This
// shell is the namespace's first process: when its input closes, the kernel ends all the others.
const HOLDER = `
  ip link set lo up
  ip link add near type veth peer name far
  ip address add 192.0.2.1/24 dev near
  ip link set near up
  ip link set far up
  echo ready
  while read -r daemon; do $daemon </dev/null >/dev/null; done`;

const settings = (folder, gpus, cpus) =>
  `ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation=${folder}/state
SlurmdSpoolDir=${folder}/spool
SlurmctldPidFile=${folder}/slurmctld.pid
SlurmdPidFile=${folder}/slurmd.pid
SlurmctldLogFile=${folder}/slurmctld.log
SlurmdLogFile=${folder}/slurmd.log
GresTypes=gpu
NodeName=node1 NodeAddr=127.0.0.1 NodeHostname=localhost CPUs=${cpus} RealMemory=64000${
    gpus > 0 ? ` Gres=gpu:${gpus}` : ""
  }
PartitionName=main Nodes=node1 Default=YES MaxTime=INFINITE State=UP
`;

/** `await using slurm = await Slurm.start({ gpus: 2, conf: ["MinJobAge=2"] })` */
export class Slurm {
  /** Holds slurm.conf and the daemons' logs, and is where `run` runs. */
  folder = Deno.makeTempDirSync({ prefix: "gflow-slurm-" });
  confFile = `${this.folder}/slurm.conf`;
  /** The words to put before `sbatch`, `squeue` and the like. */
  prefix;
  #holder;
  #orders;

  /**
   * `conf` holds more lines for slurm.conf, and `within` the words that enter another mount
   * namespace. Resolves once the node takes jobs.
   */
  static async start({ gpus = 0, cpus = 16, conf = [], within = [] } = {}) {
    const slurm = new Slurm();
    try {
      await slurm.#start(gpus, cpus, conf, within);
      return slurm;
    } catch (error) {
      await slurm[Symbol.asyncDispose]();
      throw error;
    }
  }

  async #start(gpus, cpus, conf, within) {
    const { folder } = this;
    Deno.chmodSync(folder, 0o755);
    for (const name of ["state", "spool"]) Deno.mkdirSync(`${folder}/${name}`);
    Deno.writeTextFileSync(this.confFile, `${settings(folder, gpus, cpus)}${conf.join("\n")}\n`);
    const cards = Array.from({ length: gpus }, (_, index) => `${folder}/gpu${index}`);
    for (const [index, card] of cards.entries()) {
      await new Deno.Command("mknod", { args: [card, "c", "195", `${index}`] }).output();
    }
    const gres = cards.map((card) => `Name=gpu File=${card}\n`);
    Deno.writeTextFileSync(`${folder}/gres.conf`, gres.join(""));

    const [program, ...args] = [...within, "unshare"];
    this.#holder = new Deno.Command(program, {
      args: [...args, "--net", "--pid", "--mount-proc", "--kill-child", "bash", "-ec", HOLDER],
      env: { SLURM_CONF: this.confFile },
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    this.#orders = this.#holder.stdin.getWriter();
    const reader = this.#holder.stdout.getReader();
    assert.ok((await reader.read()).value, "Slurm's namespace could not be made");
    await reader.cancel();
    this.prefix = [
      findProgram("nsenter"),
      `--net=/proc/${this.#holder.pid}/ns/net`,
      findProgram("env"),
      `SLURM_CONF=${this.confFile}`,
    ];
    await this.startController();
    await this.#order("slurmd -N node1");
    await eventually(
      "Slurm's node to be idle",
      async () => (await this.try("sinfo", "-h", "-o", "%T")).stdout.trim() === "idle",
    );
  }

  /** Of a process that is in its network and mount namespaces. */
  get pid() {
    return this.#holder.pid;
  }

  #order(line) {
    return this.#orders.write(new TextEncoder().encode(`${line}\n`));
  }

  /** `{code, stdout, stderr}` of a Slurm client. The last argument may be `{env, cwd}`. */
  async try(...words) {
    const { env, cwd = this.folder } = typeof words.at(-1) === "object" ? words.pop() : {};
    const [program, ...args] = [...this.prefix, ...words.map(String)];
    const { code, stdout, stderr } = await new Deno.Command(program, { args, env, cwd }).output();
    const decoder = new TextDecoder();
    return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
  }

  /** Must succeed. Returns standard output. */
  async run(...words) {
    const { code, stdout, stderr } = await this.try(...words);
    assert.equal(code, 0, `${words.join(" ")} exited with ${code}: ${stderr}`);
    return stdout;
  }

  async #listens() {
    return /:1AA1 0+:0000 0A /.test(await Deno.readTextFile(`/proc/${this.#holder.pid}/net/tcp`));
  }

  async startController() {
    await this.#order("slurmctld");
    await eventually("slurmctld to listen", () => this.#listens());
  }

  /** Jobs run on, and the next controller knows them. */
  async stopController() {
    await this.run("scontrol", "shutdown", "slurmctld");
    await eventually("slurmctld to stop", async () => !await this.#listens());
  }

  async [Symbol.asyncDispose]() {
    await this.#orders?.close().catch(() => {});
    await this.#holder?.status;
    await Deno.remove(this.folder, { recursive: true });
  }
}
