/**
 * A cluster that shares no files: a real Slurm and a real sshd, in Slurm's network and mount
 * namespaces. There /etc is an overlay, /home has only the account carol, and each box is hidden.
 */

import { attempt } from "../../daemon/contract/errors.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { mustRun } from "../../scripts/run.ts";
import { Slurm, SLURM_NEEDS } from "./slurm.ts";
import { eventually, isAlive } from "./wait.ts";

export const SITE_NEEDS = [
  ...SLURM_NEEDS,
  "sshd",
  "ssh",
  "ssh-agent",
  "rsync",
  "git",
  "useradd",
  "python3",
];

const BRISK = ["MinJobAge=2", "SchedulerParameters=batch_sched_delay=0,sched_interval=1"];

/** As on a real cluster, only a login shell has `module`, and knows where Slurm and scratch are. */
const profile = (slurm) =>
  `export SLURM_CONF=${slurm.confFile} SCRATCH=/home/carol/scratch
module() { [ "$2" = tools ] && export PATH=/home/carol/opt:$PATH; }
`;

const read = (path) => attempt(() => Deno.readTextFileSync(path)) ?? "";
const childrenOf = (pid) =>
  (read(`/proc/${pid}/task/${pid}/children`).match(/\d+/g) ?? []).map(Number);

/** The living processes of that name below this one. */
function named(name, parent) {
  return childrenOf(parent).flatMap((pid) => [
    ...read(`/proc/${pid}/comm`) === `${name}\n` && isAlive(pid) ? [pid] : [],
    ...named(name, pid),
  ]);
}

export class Site {
  #ports = 2200;

  static async start() {
    const slurm = await Slurm.start({ gpus: 2, cpus: 64, conf: BRISK });
    const site = new Site(slurm);
    await site.#setUp().catch(async (error) => {
      await site[Symbol.asyncDispose]();
      throw error;
    });
    return site;
  }

  constructor(readonly slurm) {
    this.enter = ["nsenter", `--target=${slurm.pid}`, "--net", "--mount"];
  }

  async #setUp() {
    const { folder } = this.slurm;
    await this.sh(`cd ${folder}; mkdir layers; mount -t tmpfs none layers; mkdir layers/{upper,work}
      mount -t overlay none -o lowerdir=/etc,upperdir=layers/upper,workdir=layers/work /etc
      for folder in /run /home /var/log; do mount -t tmpfs -o mode=755 none $folder; done
      rm -f /etc/{passwd,shadow,group,gshadow,subuid,subgid}.lock
      useradd -l -m -u 4321 -s /bin/bash -p '*' carol
      mkdir /run/sshd /home/carol/{opt,scratch}
      printf '#!/bin/sh\\necho only there\\n' >/home/carol/opt/tool
      chmod +x /home/carol/opt/tool; chown -R carol /home/carol
      ssh-keygen -q -t ed25519 -N '' -f host_key`);
    Deno.writeTextFileSync(this.path("/etc/profile.d/site.sh"), profile(this.slurm));
  }

  /** As the cluster's root. */
  sh(text) {
    const pids = `--pid=/proc/${this.slurm.pid}/ns/pid_for_children`;
    return mustRun([...this.enter, pids, "bash", "-ec", text]);
  }

  /** How the test reaches a path of the cluster's. */
  path(path) {
    return `/proc/${this.slurm.pid}/root${path}`;
  }

  /** Hides the box from the cluster, and gives it a key and an sshd. */
  async loginNodeFor(box) {
    await this.sh(`mount -t tmpfs none ${box.folder}`);
    const node = new LoginNode(this, box, ++this.#ports);
    await node.setUp();
    return node;
  }

  async [Symbol.asyncDispose]() {
    await this.slurm[Symbol.asyncDispose]();
  }
}

class LoginNode {
  #server;

  constructor(readonly site, readonly box, readonly port) {
    this.base = `${site.slurm.folder}/sshd-${port}`;
    this.key = `${box.folder}/key`;
    this.sshConfig = `${box.folder}/ssh_config`;
    this.workdir = `/home/carol/scratch/${port}`;
    /** For `[clusters.NAME]`. */
    this.table = {
      command: [
        ...["nsenter", `--net=/proc/${site.slurm.pid}/ns/net`],
        ...["ssh", "-F", this.sshConfig, "login"],
      ],
      workdir: `$SCRATCH/${port}`,
      poll_interval_secs: 1,
    };
  }

  async setUp() {
    const { base, box, port, site } = this;
    await mustRun(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", this.key]);
    Deno.writeTextFileSync(`${base}.keys`, box.read(`${this.key}.pub`));
    const hostKey = `${site.slurm.folder}/host_key`;
    box.write(`${box.folder}/known_hosts`, `login ${Deno.readTextFileSync(`${hostKey}.pub`)}`);
    this.useKey(this.key);
    Deno.writeTextFileSync(
      `${base}.conf`,
      `ListenAddress 127.0.0.1:${port}\nHostKey ${hostKey}\nAuthorizedKeysFile ${base}.keys
      StrictModes no\nUsePAM no\nPidFile none\nLogLevel VERBOSE\nPasswordAuthentication no
      KbdInteractiveAuthentication no\nKexAlgorithms curve25519-sha256\n`,
    );
    await this.start();
  }

  /** The only key file that ssh offers. */
  useKey(path, more = "") {
    this.box.write(
      this.sshConfig,
      `HostName 127.0.0.1\nPort ${this.port}\nUser carol\nBatchMode yes\nIdentityFile ${path}
      HostKeyAlias login\nUserKnownHostsFile ${this.box.folder}/known_hosts\nUpdateHostKeys no
      ${more}\n`,
    );
  }

  async start() {
    const sshd = [findProgram("sshd"), "-D", "-f", `${this.base}.conf`, "-E", `${this.base}.log`];
    // With process ids of its own, so that its sessions end with it.
    const apart = ["unshare", "--pid", "--mount-proc", "--kill-child"];
    const [program, ...args] = [...this.site.enter, ...apart, ...sshd];
    this.#server = new Deno.Command(program, { args, stdin: "null", stdout: "null" }).spawn();
    await eventually("sshd to listen", () => this.#listens());
  }

  #listens() {
    const port = this.port.toString(16).toUpperCase().padStart(4, "0");
    const table = Deno.readTextFileSync(`/proc/${this.site.slurm.pid}/net/tcp`);
    return new RegExp(`:${port} 0+:0000 0A `).test(table);
  }

  /** Ends every session, and refuses new ones until `start`. */
  async cut() {
    if (!this.#server) return;
    // As when a cable is pulled, the programs of a session live to see that its connection has gone.
    const [listener] = childrenOf(this.#server.pid);
    Deno.kill(listener, "SIGSTOP");
    for (const pid of named("sshd", listener)) attempt(() => Deno.kill(pid, "SIGKILL"));
    await eventually("rsync to end there", () => named("rsync", listener).length === 0);
    this.#server.kill("SIGKILL");
    await this.#server.status;
    this.#server = undefined;
    await eventually("sshd to stop", () => !this.#listens());
  }

  log() {
    return Deno.readTextFileSync(`${this.base}.log`);
  }

  /** The MiB that have crossed the cluster's network, in either direction. */
  traffic() {
    return Number(/lo: *(\d+)/.exec(read(`/proc/${this.site.slurm.pid}/net/dev`))[1]) / 2 ** 20;
  }

  refusals() {
    return this.log().match(/Connection closed by authenticating user/g)?.length ?? 0;
  }

  /** The jobs' directories. */
  folders() {
    const names = [...Deno.readDirSync(this.site.path(`${this.workdir}/jobs`))];
    return names.map(({ name }) => name).filter((name) => name.startsWith("gflow-"));
  }

  /** Words for a job that runs there until `open`. */
  get gate() {
    return `until [ -e ${this.workdir}/open ]; do sleep 0.1; done`;
  }

  open() {
    Deno.writeTextFileSync(this.site.path(`${this.workdir}/open`), "");
  }

  async [Symbol.asyncDispose]() {
    await this.cut();
  }
}
