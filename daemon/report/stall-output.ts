/** A job that cannot go on, in words: which processes, their state, and how to get it going. */

import type { Insight } from "../contract/wire.ts";
import { printable } from "../contract/text/text.ts";
import type { Stall } from "../observe/stall.ts";

const MOST_NAMED = 3;

export function toWireStall(id: number, { kind, processes }: Stall): NonNullable<Insight["stall"]> {
  const names = processes.slice(0, MOST_NAMED)
    .map(({ name, pid, state }) => `${printable(name)} (pid ${pid}, state ${state})`);
  const more = processes.length - names.length;
  const who = names.join(", ") + (more > 0 ? ` and ${more} more` : "");
  const pids = processes.map(({ pid }) => pid);
  const words = {
    stopped: {
      summary: `stopped by a signal: ${who}`,
      next_step: `Let it go on with: kill -CONT ${pids.join(" ")}`,
    },
    output_paused: {
      summary: `blocked because its terminal is paused (Ctrl-S): ${who}`,
      next_step: `Press Ctrl-Q in: gjob attach ${id}`,
    },
    unkillable: {
      summary: `stuck in the kernel after SIGKILL: ${who}`,
      next_step: "It keeps its GPUs until the disk, network file system or driver that it waits " +
        `for answers, or until a reboot. See which with: sudo cat /proc/${pids[0]}/stack`,
    },
  };
  return { kind, processes: [...processes], ...words[kind] };
}
