/** Runs nvidia-smi, which can hang in the driver for ever and survive SIGKILL. */

import {
  GPU_FIELDS,
  type GpuField,
  mentionsLostGpu,
  type Output,
  parseReading,
  PROCESS_FIELDS,
} from "./parse.ts";
import type { GpuSource, Reading } from "./reading.ts";
import { parseTopology } from "./topology.ts";

/** The second is WSL2's, which is seldom on a service's PATH. */
const PROGRAMS = ["nvidia-smi", "/usr/lib/wsl/lib/nvidia-smi"];
const FORMAT = "--format=csv,noheader,nounits";

/** Without persistence mode every call initialises every card, at about 1.5 s each. */
const TIMEOUT_MS = 20_000;

export class NvidiaSmi implements GpuSource {
  /** Calls that have not exited. No new one starts beside them. */
  readonly #children = new Set<Deno.ChildProcess>();
  #fields: readonly GpuField[] = GPU_FIELDS;

  #links?: number[][];
  readonly timeoutMs: number;
  #wantsTopology: boolean;

  constructor({ timeoutMs = TIMEOUT_MS, topology = false } = {}) {
    [this.timeoutMs, this.#wantsTopology] = [timeoutMs, topology];
  }

  async read(): Promise<Reading> {
    const hung = { kind: "failed", problem: "nvidia-smi does not answer" } as const;
    if (this.#children.size > 0) return hung;
    let timer;
    const timeout = new Promise<Reading>((resolve) => {
      timer = setTimeout(() => {
        this.close();
        resolve(hung);
      }, this.timeoutMs);
    });
    try {
      return await Promise.race([this.#query(), timeout]);
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) {
        return { kind: "none", problem: "nvidia-smi is not installed" };
      }
      return { kind: "failed", problem: `nvidia-smi cannot be run: ${(error as Error).message}` };
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    for (const child of this.#children) {
      try {
        Deno.kill(-child.pid, "SIGKILL");
      } catch {
        // It has just exited.
      }
    }
  }

  async #query(): Promise<Reading> {
    let [gpus, processes] = await this.#ask([]);
    // A driver from before MIG refuses the whole query for that one field.
    if (this.#fields === GPU_FIELDS && /mig\.mode\.current.* not a valid field/.test(gpus.text)) {
      this.#fields = GPU_FIELDS.filter((field) => field !== "mig.mode.current");
      return this.#query();
    }
    // Some drivers stop at a lost card. `-L` still lists the others, and `-i` reaches them.
    if ([gpus, processes].some(({ code, text }) => code !== 0 && mentionsLostGpu(text))) {
      const { text } = await this.run(["-L"]);
      const indices = text.match(/(?<=^GPU )\d+(?=:)/gm) ?? [];
      const answers = [];
      for (const index of indices) answers.push(await this.#ask(["-i", index]));
      const sound = answers.filter((pair) => pair.every(({ code }) => code === 0));
      if (sound.length > 0) {
        gpus = { code: 0, text: [text, ...sound.map(([each]) => each.text)].join("\n") };
        processes = { code: 0, text: sound.map(([, each]) => each.text).join("\n") };
      }
    }
    const reading = parseReading(gpus, processes, this.#fields);
    if (reading.kind !== "gpus") return reading;
    // Once: cards are not rewired while the machine runs.
    if (this.#wantsTopology) {
      this.#wantsTopology = false;
      this.#links = parseTopology((await this.run(["topo", "-m"])).text);
    }
    return { ...reading, links: this.#links };
  }

  #ask(selection: string[]): Promise<[Output, Output]> {
    return Promise.all([
      this.run([`--query-gpu=${this.#fields.join(",")}`, FORMAT, ...selection]),
      this.run([`--query-compute-apps=${PROCESS_FIELDS.join(",")}`, FORMAT, ...selection]),
    ]);
  }

  async run(args: string[]): Promise<Output> {
    const child = spawn(args);
    this.#children.add(child);
    try {
      const { code, stdout, stderr } = await child.output();
      const decoder = new TextDecoder();
      return { code, text: `${decoder.decode(stdout)}\n${decoder.decode(stderr)}` };
    } finally {
      this.#children.delete(child);
    }
  }
}

/** With pipes, which stay open for as long as even a wrapper script's child is stuck. */
function spawn(args: string[]): Deno.ChildProcess {
  for (const program of PROGRAMS) {
    try {
      // In its own process group, so that a wrapper script's children can be killed with it.
      const streams = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
      return new Deno.Command(program, { args, detached: true, ...streams }).spawn();
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
  throw new Deno.errors.NotFound("nvidia-smi");
}
