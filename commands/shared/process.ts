import { attempt } from "../../daemon/contract/errors.ts";

/** When a process started, in clock ticks, and whether it has a terminal. Undefined once it has exited. */
export function processFacts(pid: number): { start: number; terminal: boolean } | undefined {
  const stat = attempt(() => Deno.readTextFileSync(`/proc/${pid}/stat`));
  const [state, , , , terminal, ...rest] = stat?.slice(stat.lastIndexOf(")") + 2).split(" ") ??
    ["X"];
  return "ZX".includes(state) ? undefined : { start: Number(rest[14]), terminal: terminal !== "0" };
}
