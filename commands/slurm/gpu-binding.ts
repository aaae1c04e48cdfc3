/** `--gpu-bind`: which of a step's GPUs each of its tasks sees. */

import { UserError } from "../../daemon/contract/errors.ts";
import type { SlurmOptions } from "./options.ts";

/** The positions of a task's GPUs, among the `count` of its step. */
export type Binding = (task: number, count: number) => number[];

const upTo = (length: number): number[] => Array.from({ length }, (_, n) => n);

export const UNBOUND: Binding = (_, count) => upTo(count);

export const perTask = (each: number): Binding => (task) => upTo(each).map((n) => task * each + n);

export const single = (tasksEach: number): Binding => (task, count) => [
  Math.floor(task / tasksEach) % count,
];

/** `0*2,1`, which starts again when it runs out. Undefined if an item does not match. */
function listed(text: string, item: RegExp, read: (item: string) => number[]): Binding | undefined {
  const items = text.split(",").map((each) => /^([^*]+)(?:\*([1-9]\d{0,3}))?$/.exec(each));
  if (!items.every((match) => match && item.test(match[1]))) return undefined;
  const choices = items.flatMap((match) => upTo(Number(match![2] ?? 1)).map(() => read(match![1])));
  return (task) => choices[task % choices.length];
}

function bitsOf(hex: string): number[] {
  const mask = parseInt(hex, 16);
  return upTo(32).filter((bit) => mask >>> bit & 1);
}

export function parseBinding(text: string): Binding {
  const [, kind, value = ""] = /^(?:verbose(?:,|$))?([^:]*)(?::(.*))?$/s.exec(text.toLowerCase())!;
  const number = /^[1-9]\d{0,3}$/.test(value) ? Number(value) : undefined;
  // Tasks are not tied to CPUs, so every GPU is as close as any other.
  if (["", "none", "closest"].includes(kind)) return UNBOUND;
  const binding = kind === "single" && number && single(number) ||
    kind === "per_task" && number && perTask(number) ||
    kind === "map_gpu" && listed(value, /^\d{1,4}$/, (id) => [Number(id)]) ||
    kind === "mask_gpu" && listed(value, /^(0x)?(?!0+$)[\da-f]{1,8}$/, bitsOf);
  if (binding) return binding;
  throw new UserError(
    `Invalid value '${text}' for --gpu-bind. ` +
      "Use none, closest, single:N, per_task:N, map_gpu:LIST or mask_gpu:LIST.",
  );
}

/** The value of `--gpu-bind`, which newer Slurms also take as a part of `--tres-bind`. */
export function bindingText(options: SlurmOptions): string | undefined {
  const text = options["gpu-bind"] ??
    /(?:^|\+)gres\/gpu:([^+]*)/.exec(options["tres-bind"] ?? "")?.[1];
  if (text !== undefined) parseBinding(text);
  return text;
}
