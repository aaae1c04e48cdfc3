/** Which device numbers a fence denies, by what the NVIDIA driver says in /proc. */

import type { Card } from "../../../scheduler/model/machine.ts";
import { causeOf, MachineError } from "../../contract/errors.ts";
import { GPU_MAJOR, GPU_MINORS } from "../../contract/gpu-nodes.ts";
import type { Device } from "../../os/device-filter.ts";

const READ_TIMEOUT_MS = 3000;

/** `00000000:3B:00.0` is `0000:3b:00.0` to the kernel. */
const kernelBusId = (busId: string): string => busId.toLowerCase().replace(/^0+(?=\w{4}:)/, "");

export class GpuDevices {
  /** A hung driver then takes one thread for each file, and not one for each try. */
  readonly #reading = new Map<string, Promise<string>>();

  constructor(readonly proc: string = "/proc") {}

  /** Every GPU but these, also those that gflow does not know, and their GPUs' other slices. */
  async allBut(cards: readonly Card[]): Promise<Device[]> {
    const minors = await Promise.all(cards.map((card) => this.#minorOf(card)));
    const gpus = Array.from({ length: GPU_MINORS }, (_, minor) => ({ major: GPU_MAJOR, minor }));
    const others = gpus.filter(({ minor }) => !minors.includes(minor));
    return [...others, ...await this.#otherSlices(cards, minors)];
  }

  /** Asked each time, since a reload of the driver or a change of MIG mode can change it. */
  async #minorOf({ index, busId }: Card): Promise<number> {
    if (!busId) throw new MachineError(`the driver gives no bus id for GPU ${index}`);
    const file = `driver/nvidia/gpus/${kernelBusId(busId)}/information`;
    const minor = /^Device Minor:\s*(\d+)\s*$/m.exec(await this.#read(file))?.[1];
    if (minor === undefined) throw new MachineError(`${this.proc}/${file} has no device minor`);
    return Number(minor);
  }

  /** A slice takes its GPU's node, and two capabilities: its GPU and its compute instance's. */
  async #otherSlices(cards: readonly Card[], minors: readonly number[]): Promise<Device[]> {
    if (!cards.some(({ slice }) => slice)) return [];
    const major = Number(/^ *(\d+) nvidia-caps$/m.exec(await this.#read("devices"))?.[1]);
    if (!major) throw new MachineError(`${this.proc}/devices does not list nvidia-caps`);
    const table = await this.#read("driver/nvidia-caps/mig-minors");
    const denied = new Map<string, number>();
    for (const [, name, gpu, minor] of table.matchAll(/^(gpu(\d+)\/\S+)\/access +(\d+)/gm)) {
      if (minors.includes(Number(gpu))) denied.set(name, Number(minor));
    }
    const needed = cards.flatMap(({ index, slice }, n) => {
      if (!slice) return [];
      const instance = `gpu${minors[n]}/gi${slice.gpuInstance}`;
      const names = [instance, `${instance}/ci${slice.computeInstance}`];
      if (names.every((name) => denied.has(name))) return names;
      throw new MachineError(`the driver names no device for the MIG slice that is GPU ${index}`);
    });
    for (const name of needed) denied.delete(name);
    return Array.from(denied.values(), (minor) => ({ major, minor }));
  }

  async #read(file: string): Promise<string> {
    const path = `${this.proc}/${file}`;
    const reading = this.#reading.get(path) ??
      Deno.readTextFile(path).finally(() => this.#reading.delete(path));
    this.#reading.set(path, reading);
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(() => late.reject("the driver does not answer"), READ_TIMEOUT_MS);
    try {
      return await Promise.race([reading, late.promise]);
    } catch (error) {
      throw new MachineError(`cannot read ${path}: ${causeOf(error)}`);
    } finally {
      clearTimeout(timer);
    }
  }
}
