/**
 * A Debian machine with systemd as pid 1, in a container. Its accounts are admin (with sudo), alice
 * (also in the group vision) and bob. The gflow under test is ~admin/dist/gflow, not yet installed.
 * What it writes goes to an overlay of its own, which lasts from one boot to the next.
 */

import assert from "node:assert/strict";
import { quoteWord } from "../../../daemon/contract/text/shell-text.ts";
import { mustRun } from "../../../scripts/run.ts";
import { eventually } from "../../support/wait.ts";
import { Control, MachineOff } from "./control.ts";
import { debianTree } from "./tree.ts";

export const README_INSTALL = "sudo dist/gflow install && sudo gflowd service install --system";

const HERE = import.meta.dirname;
const GUEST_FILES = ["prepare.sh", "command-server.py", "request.sh"];
const ENDED = ["Finished", "Failed", "Cancelled", "Timeout"];

export class Machine {
  static needs = ["root", "mmdebstrap", "systemd-nspawn"];

  /** The longest that a command, a boot or a wait may take. */
  seconds = 120;
  directory = Deno.makeTempDirSync({ prefix: "gflow-machine-" });
  #tree;
  #process;
  #control;

  /** Makes the machine's files. `start` boots it. */
  async create() {
    const executable = Deno.env.get("GFLOW_TEST_EXECUTABLE");
    assert.ok(executable, "Run these tests with: deno task system");
    this.#tree = await debianTree();
    for (const name of ["changes/opt/lab", "work", "root", "shared"]) {
      await Deno.mkdir(`${this.directory}/${name}`, { recursive: true });
    }
    const lab = `${this.directory}/changes/opt/lab`;
    await mustRun(["install", ...GUEST_FILES, lab], { cwd: HERE });
    await mustRun(["install", executable, `${lab}/gflow`]);
    await mustRun(this.withFiles("chroot", "root", "bash", "/opt/lab/prepare.sh"));
  }

  /** A command that runs in `directory` with the machine's files at root/. No other sees the mount. */
  withFiles(...command) {
    const script = `cd "$1"
      mount -t overlay -o "lowerdir=$2,upperdir=changes,workdir=work" overlay root
      exec "\${@:3}"`;
    return [
      "unshare",
      "--mount",
      "bash",
      "-ec",
      script,
      "-",
      this.directory,
      this.#tree,
      ...command,
    ];
  }

  /** It must end when its standard input closes. */
  bootCommand() {
    return this.withFiles("bash", `${HERE}/container.sh`, this.directory);
  }

  /** Boots. With `wait: false` it returns once commands can run, while units may still start. */
  async start({ wait = true } = {}) {
    const socket = `${this.directory}/shared/control.sock`;
    await mustRun(["rm", "-f", socket]);
    this.#process = new Deno.Command("bash", {
      args: ["-c", 'exec "$@" >>console.log 2>&1', "-", ...this.bootCommand()],
      cwd: this.directory,
      stdin: "piped",
    }).spawn();
    let isOff = false;
    this.#process.status.then(() => isOff = true);
    this.#control = await this.eventually("the machine to boot", () => {
      if (isOff) assert.fail(`The machine did not boot:\n${this.console()}`);
      return Control.open(socket);
    });
    await this.#inTime("boot", this.#control.greeted);
    if (wait) await this.try("systemctl is-system-running --wait");
  }

  /** An orderly shutdown. */
  async stop() {
    try {
      await this.try("systemctl poweroff");
    } catch (error) {
      if (!(error instanceof MachineOff)) throw error;
    }
    await this.#inTime("shut down", this.#process.status);
    await this.kill();
  }

  /** The next boot has a new boot id. */
  async reboot(options) {
    await this.stop();
    await this.start(options);
  }

  /** Ends every process of the machine at once. */
  async kill() {
    await this.#process?.stdin.close();
    await this.#process?.status;
    this.#control?.close();
    this.#process = undefined;
  }

  async [Symbol.asyncDispose]() {
    await this.kill();
    await Deno.remove(this.directory, { recursive: true });
  }

  async #inTime(verb, promise) {
    const late = Promise.withResolvers();
    const giveUp = () => late.reject(new Error(`The machine did not ${verb}:\n${this.console()}`));
    const timer = setTimeout(giveUp, (this.seconds + 30) * 1000);
    try {
      return await Promise.race([promise, late.promise]);
    } finally {
      clearTimeout(timer);
    }
  }

  /** The end of what the machine has printed. */
  console() {
    return Deno.readTextFileSync(`${this.directory}/console.log`).slice(-3000);
  }

  /** Runs shell text as root, or with `user` in an ssh login. Returns `{code, stdout, stderr}`. */
  try(text, { user, stdin = "", seconds = this.seconds } = {}) {
    const login = `ssh -o BatchMode=yes ${user}@127.0.0.1 ${quoteWord(`set -e; ${text}`)}`;
    const answer = this.#control.ask({ text: user ? login : text, stdin, seconds });
    return this.#inTime(`answer to ${text}`, answer);
  }

  /** Must succeed. Returns standard output, without the last line end. */
  async run(text, options) {
    const { code, stdout, stderr } = await this.try(text, options);
    assert.equal(code, 0, `${text} exited with ${code}: ${stderr}${stdout}`);
    return stdout.trimEnd();
  }

  /** A real login and logout, through PAM and logind. */
  ssh(user, text, options) {
    return this.run(text, { ...options, user });
  }

  async put(path, text, { mode = "644", owner = "root" } = {}) {
    const install = `install -D -m ${mode} -o ${owner} -g ${owner} /dev/stdin ${quoteWord(path)}`;
    await this.run(install, { stdin: text });
  }

  /** Copies a program from the host into the container. */
  async putProgram(path, source) {
    await Deno.copyFile(source, `${this.directory}/shared/program`);
    await this.run(`install -D /run/host/lab/program ${quoteWord(path)}`);
  }

  /** Undefined if there is no such file. */
  async read(path) {
    const { code, stdout } = await this.try(`cat ${quoteWord(path)}`);
    return code === 0 ? stdout : undefined;
  }

  eventually(what, probe) {
    return eventually(what, probe, this.seconds * 1000);
  }

  /** Waits for shell text to succeed. */
  async waitFor(text) {
    await this.run(`until ${text}; do sleep 0.5; done`);
  }

  /** The README's two sudo commands. `flags` go to `gflowd service install`. */
  install(flags = "") {
    return this.ssh("admin", `${README_INSTALL} ${flags}`);
  }

  /** Runs gbatch over ssh, and returns the id. */
  async submit(user, words) {
    return Number(await this.ssh(user, `gbatch --parsable ${words}`));
  }

  /** `{status, body}` from the daemon's API, without the cost of starting a client. */
  async http(method, path, json, user = "root") {
    const asUser = `setpriv --reuid=${user} --regid=${user} --init-groups`;
    const request = `${asUser} bash /opt/lab/request.sh ${method} ${quoteWord(path)}`;
    const answer = await this.run(request, { stdin: JSON.stringify(json) });
    const end = answer.indexOf("\r\n\r\n");
    const isJson = /^content-type: .*json/im.test(answer.slice(0, end));
    const text = answer.slice(end + 4);
    return { status: Number(answer.split(" ")[1]), body: isJson ? JSON.parse(text) : text };
  }

  async get(path) {
    const { status, body } = await this.http("GET", path);
    assert.equal(status, 200, `GET ${path}: ${JSON.stringify(body)}`);
    return body;
  }

  job(id) {
    return this.get(`/jobs/${id}`);
  }

  /** Waits for the job to be in `state`, and fails at once if it ends in another. */
  until(id, state) {
    return this.eventually(`job ${id} to be ${state}`, async () => {
      const job = await this.job(id);
      if (job.state === state) return job;
      assert.ok(!ENDED.includes(job.state), `job ${id} is ${job.state}: ${job.explanation}`);
    });
  }

  /** Waits for a queued job to give a reason that matches, and fails if it is not Queued. */
  waitsBecause(id, pattern) {
    return this.eventually(`job ${id} to wait because of ${pattern}`, async () => {
      const { state, explanation } = await this.job(id);
      assert.equal(state, "Queued", `job ${id} is ${state}: ${explanation}`);
      return pattern.test(explanation);
    });
  }

  /** `wait` is shell text for a job, which ends once `open` has been called. */
  gate() {
    const path = `/run/gate-${crypto.randomUUID()}`;
    const wait = `until [ -e ${path} ]; do sleep 0.5; done`;
    return { wait, open: () => this.run(`touch ${path}`) };
  }

  /** The end of the daemon's log. */
  async journal() {
    return (await this.try("journalctl --no-pager -o cat -n 40 -u 'gflow*'")).stdout;
  }
}
