/** A machine of a test's own: home, port, tmux server, stand-in GPUs and the installed programs. */

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { stringify } from "smol-toml";
import { attempt } from "../../daemon/contract/errors.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { Sandbox } from "../../scripts/sandbox.ts";
import { FakeGpus } from "./fake-gpus.ts";
import { eventually, isAlive } from "./wait.ts";

export const BIN = Deno.env.get("GFLOW_TEST_BIN");
export const EXECUTORS = ["tmux", "process"];

const ENDED = ["Finished", "Failed", "Cancelled", "Timeout"];
const COMMAND_TIMEOUT_MS = 60_000;

export class Box extends Sandbox {
  /** Where commands run. */
  work = `${this.folder}/work`;
  /** First on PATH. */
  tools = `${this.folder}/tools`;
  data = `${this.folder}/.local/share/gflow`;
  configFile = `${this.folder}/.config/gflow/gflow.toml`;
  gpus;

  /** `gpus: null` is a machine whose nvidia-smi finds none. */
  constructor({ gpus = 4, config = {}, executor } = {}) {
    assert.ok(BIN, "Run the tests with: deno task test");
    super(`${BIN}/gflow`);
    for (const path of [this.work, this.tools]) Deno.mkdirSync(path);
    this.env.PATH = `${this.tools}:${BIN}:${this.env.PATH}`;
    this.gpus = new FakeGpus(this.tools, gpus ?? 0);
    if (gpus === null) this.gpus.before("echo 'No devices were found'; exit 6");
    this.configure({ ...config, ...(executor && { executor: { type: executor } }) });
  }

  configure(config) {
    if (Object.keys(config).length > 0) this.write(this.configFile, stringify(config));
  }

  path(path) {
    return path.startsWith("/") ? path : `${this.work}/${path}`;
  }

  write(path, content, mode = 0o644) {
    Deno.mkdirSync(dirname(this.path(path)), { recursive: true });
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
    Deno.writeFileSync(this.path(path), bytes, { mode });
    return this.path(path);
  }

  /** Undefined if there is no such file. */
  read(path) {
    return attempt(() => Deno.readTextFileSync(this.path(path)));
  }

  /** Waits for a job to write a whole line to a file, and returns the text without the line end. */
  async written(path) {
    await eventually(`${path} to be written`, () => this.read(path)?.endsWith("\n"));
    return this.read(path).trimEnd();
  }

  spawn([program, ...args], { env = {}, cwd = this.work, stdin } = {}) {
    const whole = Object.entries({ ...this.env, ...env }).filter(([, value]) =>
      value !== undefined
    );
    const child = new Deno.Command(findProgram(program, this.env.PATH) ?? program, {
      args: args.map(String),
      cwd,
      env: Object.fromEntries(whole),
      clearEnv: true,
      stdin: stdin === undefined ? "null" : "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    if (stdin !== undefined) new Blob([stdin]).stream().pipeTo(child.stdin).catch(() => {});
    return child;
  }

  /** `{code, stdout, stderr}`. The last argument may be `{env, cwd, stdin}`. */
  async try(...words) {
    const child = this.spawn(words, typeof words.at(-1) === "object" ? words.pop() : {});
    const timer = setTimeout(() => child.kill("SIGKILL"), COMMAND_TIMEOUT_MS);
    const { code, stdout, stderr } = await child.output();
    clearTimeout(timer);
    return {
      code,
      stdout: new TextDecoder().decode(stdout),
      stderr: new TextDecoder().decode(stderr),
    };
  }

  /** Must succeed. Returns standard output. */
  async run(...words) {
    const { code, stdout, stderr } = await this.try(...words);
    assert.equal(code, 0, `${words.join(" ").slice(0, 200)} exited with ${code}: ${stderr}`);
    return stdout;
  }

  /** Must exit with `code` and one line of error that matches. */
  async refuses(words, pattern, code = 1) {
    const result = await this.try(...words);
    assert.match(
      result.stderr,
      /^Error: .*\n$/,
      `${words.join(" ").slice(0, 200)}: ${result.stderr}`,
    );
    assert.match(result.stderr, pattern);
    assert.equal(result.code, code, result.stderr);
  }

  /** Shell text, as a user would type it. */
  sh(text, options = {}) {
    return this.run("bash", "-ec", text, options);
  }

  up(...flags) {
    return this.run("gflowd", "up", ...flags);
  }

  daemonPid() {
    return parseInt(this.read(`${this.data}/gflowd.lock`));
  }

  async killDaemon() {
    const pid = this.daemonPid();
    Deno.kill(pid, "SIGKILL");
    await eventually("the daemon to die", () => !isAlive(pid));
  }

  /** Runs gbatch, and returns the ids. */
  async submitAll(...words) {
    return (await this.run("gbatch", "--parsable", ...words)).trim().split("\n").map(Number);
  }

  async submit(...words) {
    return (await this.submitAll(...words))[0];
  }

  /** `{status, headers, body}` over TCP. The body is parsed if it is JSON. */
  async http(method, path, json, headers = {}) {
    const response = await fetch(`http://127.0.0.1:${this.port}${path}`, {
      method,
      body: json === undefined ? undefined : JSON.stringify(json),
      // A connection that is kept would fail its first use after a restart of the daemon.
      headers: { "content-type": "application/json", connection: "close", ...headers },
    });
    const text = await response.text();
    const isJson = response.headers.get("content-type")?.includes("json");
    return {
      status: response.status,
      headers: response.headers,
      body: isJson ? JSON.parse(text) : text,
    };
  }

  async get(path) {
    const { status, body } = await this.http("GET", path);
    assert.equal(status, 200, `GET ${path}: ${JSON.stringify(body)}`);
    return body;
  }

  /** Listens to /events. `seen` fills as they come. */
  async events() {
    const response = await fetch(`http://127.0.0.1:${this.port}/events`);
    const seen = [];
    (async () => {
      let rest = "";
      for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
        const messages = (rest + text).split("\n\n");
        rest = messages.pop();
        for (const message of messages) {
          seen.push(JSON.parse(/^data: (.*)$/m.exec(message)?.[1] ?? "{}"));
        }
      }
    })().catch(() => {});
    return seen;
  }

  job(id) {
    return this.get(`/jobs/${id}`);
  }

  async states() {
    return (await this.get("/jobs")).map((job) => job.state);
  }

  /** Waits for the job to be in `state`, and fails at once if it ends in another. */
  until(id, state) {
    return eventually(`job ${id} to be ${state}`, async () => {
      const job = await this.job(id);
      if (job.state === state) return job;
      assert.ok(
        !ENDED.includes(job.state),
        `job ${id} is ${job.state}, not ${state}: ${job.explanation}\n${this.log(id)}`,
      );
    });
  }

  log(id) {
    return this.read(`${this.data}/logs/${id}.log`);
  }

  /** Submits a job, waits for it to finish, and returns its log. */
  async output(...words) {
    const id = await this.submit(...words);
    await this.until(id, "Finished");
    return this.log(id);
  }

  /** Words for a job that runs until `open(name)`. */
  gate(name = "gate") {
    return ["sh", "-c", `until [ -e ${this.work}/${name}.open ]; do sleep 0.05; done`];
  }

  open(name = "gate") {
    this.write(`${name}.open`, "");
  }
}

/** Why a test cannot run here, if so. `needs` holds program names, GFLOW_TEST_* variables, and "root". */
function lacking(needs) {
  const has = (need) =>
    need === "root"
      ? Deno.uid() === 0
      : need.startsWith("GFLOW_TEST_")
      ? Deno.env.get(need)
      : findProgram(need);
  const missing = needs.filter((need) => !has(need));
  return missing.length > 0 ? `needs ${missing.join(" and ")}` : undefined;
}

/** A test that is skipped for want of `needs`, but fails for that in CI. */
export function testIfPresent(name, needs, body) {
  const reason = lacking(needs);
  Deno.test({
    name: reason ? `${name} (${reason})` : name,
    ignore: reason !== undefined && !Deno.env.get("CI"),
    sanitizeOps: false,
    sanitizeResources: false,
    async fn() {
      assert.equal(reason, undefined);
      await body();
    },
  });
}

/**
 * A test with a box of its own, whose daemon is up unless `up: false`. The other options are Box's,
 * and `needs`: what is skipped for want of it is a failure in CI.
 */
export function test(name, options, body) {
  if (!body) [options, body] = [{}, options];
  const { needs = [], up = true, executor } = options;
  testIfPresent(name, executor === "tmux" ? ["tmux", ...needs] : needs, async () => {
    await using box = new Box(options);
    if (up) await box.up();
    await body(box);
    assert.doesNotMatch(box.read(`${box.data}/gflowd.log`) ?? "", / ERROR /);
  });
}

/** The same test under each executor. */
export function testBoth(name, options, body) {
  if (!body) [options, body] = [{}, options];
  for (const executor of EXECUTORS) test(`${name} [${executor}]`, { ...options, executor }, body);
}
