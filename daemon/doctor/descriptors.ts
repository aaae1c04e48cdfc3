/** How near a daemon is to its limit on open files. */

import type { DataFolder } from "../contract/paths.ts";
import { listFolder } from "../os/files.ts";
import { gflowd } from "./patient.ts";
import { problem, type Verdict, warning } from "./verdict.ts";

const NEAR_SHARE = 0.8;
/** With fewer than this left, a launch or a request may fail at any moment. */
const LEAST_SPARE = 8;

/** Says nothing while there are plenty. */
export function checkDescriptors(pid: number, folder: DataFolder): Verdict[] {
  const limits = Deno.readTextFileSync(`/proc/${pid}/limits`);
  const limit = Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  const open = listFolder(`/proc/${pid}/fd`).length;
  const text = `gflowd has ${open} files open, and its limit is ${limit}`;
  const fix = `Raise ulimit -Hn (LimitNOFILE under systemd), then: ${gflowd(folder, "restart")}`;
  if (limit - open < LEAST_SPARE) return [problem(text, fix)];
  return open >= NEAR_SHARE * limit ? [warning(text, fix)] : [];
}
