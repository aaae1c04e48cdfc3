/** Runs nvidia-smi, which can hang in the driver for ever and survive SIGKILL. */

import { parseSliceList, withSlices } from "./mig.ts";
import {
  GPU_FIELDS,
  type GpuField,
  mentionsLostGpu,
  OPTIONAL_FIELDS,
  type Output,
  parseReading,
  PROCESS_FIELDS,
} from "./parse.ts";
import {
  type Gpu,
  type GpuProcess,
  type GpuSource,
  type Reading,
  SMALL_PROCESS_MB,
} from "./reading.ts";
import type { ReportedGpu } from "./report.ts";
import { parseTopology } from "./topology.ts";

/** The second is WSL2's, which is seldom on a service's PATH. */
const PROGRAMS = ["nvidia-smi", "/usr/lib/wsl/lib/nvidia-smi"];
const FORMAT = "--format=csv,noheader,nounits";

/** For one call. Without persistence mode, each initialises every GPU, which takes seconds apiece. */
const TIMEOUT_MS = 90_000;

class Hang extends Error {}

export interface NvidiaSmiOptions {
  readonly timeoutMs?: number;
  readonly topology?: boolean;
  /** Whether it matters if the process is a desktop program. Asking is one more call. */
  readonly isStranger?: (pid: number) => boolean;
}

export class NvidiaSmi implements GpuSource {
  /** Calls that have not exited. No new one starts beside them. */
  readonly #children = new Set<Deno.ChildProcess>();
  #fields: readonly GpuField[] = GPU_FIELDS;
  #links?: number[][];
  #wantsTopology: boolean;
  /** By pid, for the small processes of the last reading. */
  #graphics = new Map<number | undefined, boolean>();

  constructor(readonly options: NvidiaSmiOptions = {}) {
    this.#wantsTopology = options.topology ?? false;
  }

  async read(): Promise<Reading> {
    const hung = { kind: "failed", problem: "nvidia-smi does not answer" } as const;
    if (this.#children.size > 0) return hung;
    try {
      const reading = await this.#query();
      if (reading.kind !== "gpus") return reading;
      // Once: GPUs are not rewired while the machine runs.
      if (this.#wantsTopology) {
        this.#wantsTopology = false;
        this.#links = parseTopology((await this.run(["topo", "-m"])).text);
      }
      return { ...reading, gpus: await this.#withDetails(reading.gpus), links: this.#links };
    } catch (error) {
      if (error instanceof Hang) return hung;
      if (error instanceof Deno.errors.NotFound) {
        return { kind: "none", problem: "nvidia-smi is not installed" };
      }
      return { kind: "failed", problem: `nvidia-smi cannot be run: ${(error as Error).message}` };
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
    const unknown = /Field "([\w.]+)" is not a valid field/.exec(gpus.text)?.[1];
    const refused = OPTIONAL_FIELDS.find((field) => field === unknown);
    if (refused && this.#fields.includes(refused)) {
      this.#fields = this.#fields.filter((field) => field !== refused);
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
    return parseReading(gpus, processes, this.#fields);
  }

  /** Adds MIG slices and the kinds of process, on the few machines and readings that need them. */
  async #withDetails(gpus: readonly Gpu[]): Promise<Gpu[]> {
    const { isStranger = () => false } = this.options;
    const isSmall = ({ pid, usedMb = Infinity }: GpuProcess): boolean =>
      pid !== undefined && usedMb <= SMALL_PROCESS_MB &&
      (this.#graphics.has(pid) || isStranger(pid));
    const small = gpus.flatMap(({ processes }) => processes.filter(isSmall)).map(({ pid }) => pid);
    const hasMig = gpus.some(({ slices }) => slices);
    const report = hasMig || small.some((pid) => !this.#graphics.has(pid))
      ? await this.#report()
      : [];
    const list = hasMig ? parseSliceList((await this.run(["-L"])).text) : undefined;

    const drawing = report.flatMap(({ processes }) => processes.filter((each) => each.hasGraphics));
    const draws = (pid: number | undefined): boolean =>
      this.#graphics.get(pid) ?? drawing.some((each) => each.pid === pid);
    this.#graphics = new Map(small.map((pid) => [pid, draws(pid)]));
    return gpus.map((gpu) => {
      const processes = gpu.processes.map((each) =>
        this.#graphics.get(each.pid) ? { ...each, hasGraphics: true } : each
      );
      if (!gpu.slices) return { ...gpu, processes };
      const own = report.find(({ uuid }) => uuid === gpu.uuid) ??
        report.find(({ busId }) => busId === gpu.busId);
      return withSlices({ ...gpu, processes }, list!.get(gpu.index), own);
    });
  }

  async #report(): Promise<ReportedGpu[]> {
    const { text } = await this.run(["-q", "-x"]);
    return (await import("./report.ts")).parseReport(text);
  }

  #ask(selection: string[]): Promise<[Output, Output]> {
    return Promise.all([
      this.run([`--query-gpu=${this.#fields.join(",")}`, FORMAT, ...selection]),
      this.run([`--query-compute-apps=${PROCESS_FIELDS.join(",")}`, FORMAT, ...selection]),
    ]);
  }

  /** Throws at the time-out, without waiting for the call to exit. */
  async run(args: string[]): Promise<Output> {
    const child = spawn(args);
    this.#children.add(child);
    const exited = child.output().finally(() => this.#children.delete(child));
    const { promise: timeout, reject } = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      this.close();
      reject(new Hang());
    }, this.options.timeoutMs ?? TIMEOUT_MS);
    try {
      const { code, stdout, stderr } = await Promise.race([exited, timeout]);
      const decoder = new TextDecoder();
      return { code, text: `${decoder.decode(stdout)}\n${decoder.decode(stderr)}` };
    } finally {
      clearTimeout(timer);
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
