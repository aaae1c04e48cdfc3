/**
 * Denies character devices to a cgroup of version 2, with a BPF program. The program stays until the
 * cgroup is removed, binds root and all cgroups below, and leaves other programs there in force.
 */

import { MachineError } from "../contract/errors.ts";
import { cString, libc, O_CLOEXEC } from "./libc.ts";

export interface Device {
  readonly major: number;
  readonly minor: number;
}

const { syscall, __errno_location } = Deno.dlopen("libc.so.6", {
  syscall: { parameters: ["isize", "isize", "buffer", "usize"], result: "i32" },
  __errno_location: { parameters: [], result: "pointer" },
}).symbols;

const BPF_CALL = Deno.build.arch === "x86_64" ? 321n : 280n;
const COMMANDS = { load: 5n, attach: 8n, detach: 9n, open: 13n, describe: 15n, list: 16n };
const DEVICE_PROGRAM = 15;
const DEVICE_HOOK = 6;
const BESIDE_OTHERS = 2;
/** The kernel's limit for one cgroup. */
const MOST_PROGRAMS = 64;
/** By this a later daemon knows its own programs. `bpftool cgroup show` prints it too. */
const NAME = cString("gflow_fence");
const NAME_OFFSETS = { load: 48, describe: 64 };
const CHARACTER_DEVICE = 2;

const OPCODES = { read: 0x61, and: 0x57, set: 0xb7, ifEqual: 0x15, ifOther: 0x55, exit: 0x95 };
const REGISTERS = { verdict: 0, request: 1, type: 2, major: 3, minor: 4 };

interface Instruction {
  readonly op: keyof typeof OPCODES;
  readonly register?: keyof typeof REGISTERS;
  /** Of the word to read from the request; or how many instructions a jump skips. */
  readonly offset?: number | "to deny" | "to allow";
  readonly value?: number;
}

function instructionsFor(denied: readonly Device[]): Instruction[] {
  const tests = [...Map.groupBy(denied, ({ major }) => major)].flatMap(
    ([major, devices]): Instruction[] => [
      { op: "ifOther", register: "major", value: major, offset: devices.length },
      ...devices.map(({ minor }): Instruction => (
        { op: "ifEqual", register: "minor", value: minor, offset: "to deny" }
      )),
    ],
  );
  return [
    { op: "read", register: "type", offset: 0 },
    { op: "and", register: "type", value: 0xffff },
    { op: "read", register: "major", offset: 4 },
    { op: "read", register: "minor", offset: 8 },
    { op: "set", register: "verdict", value: 0 },
    { op: "ifOther", register: "type", value: CHARACTER_DEVICE, offset: "to allow" },
    ...tests,
    { op: "set", register: "verdict", value: 1 },
    { op: "exit" },
  ];
}

function assemble(instructions: readonly Instruction[]): Uint8Array<ArrayBuffer> {
  const view = new DataView(new ArrayBuffer(8 * instructions.length));
  instructions.forEach(({ op, register = "verdict", offset = 0, value = 0 }, n) => {
    const toLast = instructions.length - n - 2;
    const jumps = { "to deny": toLast, "to allow": toLast - 1 };
    const source = op === "read" ? REGISTERS.request : 0;
    view.setUint8(8 * n, OPCODES[op]);
    view.setUint8(8 * n + 1, source << 4 | REGISTERS[register]);
    view.setInt16(8 * n + 2, typeof offset === "number" ? offset : jumps[offset], true);
    view.setInt32(8 * n + 4, value, true);
  });
  return new Uint8Array(view.buffer);
}

/** A `union bpf_attr`, and room for what it points to. In one buffer, that stays alive with it. */
class Attributes {
  static readonly SIZE = 128;
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly words: Uint32Array;

  constructor(words: readonly number[], roomBytes = 0) {
    this.bytes = new Uint8Array(new ArrayBuffer(Attributes.SIZE + roomBytes));
    this.words = new Uint32Array(this.bytes.buffer, 0, Attributes.SIZE / 4);
    this.words.set(words);
  }

  get room(): Uint8Array<ArrayBuffer> {
    return this.bytes.subarray(Attributes.SIZE);
  }

  /** Puts an address within the room at this offset. */
  point(offset: number, within = 0): this {
    const start = Deno.UnsafePointer.value(Deno.UnsafePointer.of(this.bytes.buffer));
    const address = start + BigInt(Attributes.SIZE + within);
    new DataView(this.bytes.buffer).setBigUint64(offset, address, true);
    return this;
  }
}

function checked(what: string, call: () => number): number {
  const errno = new Deno.UnsafePointerView(__errno_location()!);
  const result = call();
  if (result >= 0) return result;
  const cause = Deno.UnsafePointerView.getCString(libc.strerror(errno.getInt32())!);
  throw new MachineError(`cannot ${what}: ${cause}`);
}

function bpf(command: keyof typeof COMMANDS, { bytes }: Attributes): number {
  const call = (): number => syscall(BPF_CALL, COMMANDS[command], bytes, BigInt(Attributes.SIZE));
  return checked(`${command} a BPF device program`, call);
}

interface Descriptor extends Disposable {
  readonly fd: number;
}

const owned = (fd: number): Descriptor => ({ fd, [Symbol.dispose]: () => void libc.close(fd) });

function openCgroup(directory: string): Descriptor {
  return owned(checked(`open ${directory}`, () => libc.open(cString(directory), O_CLOEXEC)));
}

function load(denied: readonly Device[]): Descriptor {
  const code = assemble(instructionsFor(denied));
  // The byte after the code is the licence: none, since the program calls nothing.
  const attributes = new Attributes([DEVICE_PROGRAM, code.length / 8], code.length + 1);
  attributes.room.set(code);
  attributes.bytes.set(NAME, NAME_OFFSETS.load);
  return owned(bpf("load", attributes.point(8).point(16, code.length)));
}

const openProgram = (id: number): Descriptor => owned(bpf("open", new Attributes([id])));

function isOwn(id: number): boolean {
  using program = openProgram(id);
  const size = NAME_OFFSETS.describe + 16;
  const attributes = new Attributes([program.fd, size], size).point(8);
  bpf("describe", attributes);
  return NAME.every((byte, n) => attributes.room[NAME_OFFSETS.describe + n] === byte);
}

function ownPrograms(cgroup: Descriptor): number[] {
  const words = [cgroup.fd, DEVICE_HOOK, 0, 0, 0, 0, MOST_PROGRAMS];
  const attributes = new Attributes(words, 4 * MOST_PROGRAMS).point(16);
  bpf("list", attributes);
  const count = attributes.words[words.length - 1];
  return [...new Uint32Array(attributes.bytes.buffer, Attributes.SIZE, count)].filter(isOwn);
}

function detach(cgroup: Descriptor, id: number): void {
  using program = openProgram(id);
  bpf("detach", new Attributes([cgroup.fd, program.fd, DEVICE_HOOK]));
}

/** Replaces an earlier filter. What both deny is denied throughout. */
export function setDeviceFilter(directory: string, denied: readonly Device[]): void {
  using cgroup = openCgroup(directory);
  using program = load(denied);
  const earlier = ownPrograms(cgroup);
  bpf("attach", new Attributes([cgroup.fd, program.fd, DEVICE_HOOK, BESIDE_OTHERS]));
  for (const id of earlier) detach(cgroup, id);
}

export function hasDeviceFilter(directory: string): boolean {
  using cgroup = openCgroup(directory);
  return ownPrograms(cgroup).length > 0;
}

export function removeDeviceFilter(directory: string): void {
  using cgroup = openCgroup(directory);
  for (const id of ownPrograms(cgroup)) detach(cgroup, id);
}
