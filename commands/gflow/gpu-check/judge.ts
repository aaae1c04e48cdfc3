/** What a probe's sights mean. GPUs are named by index, since a UUID identifies a machine. */

import { plural } from "../../../scheduler/model/units.ts";
import type { Finding, WireGpu } from "../../../daemon/contract/wire.ts";
import type { Sight } from "./probe.ts";

export type Verdict = Omit<Finding, "topic">;

export const REPORT_IT = "Please send this report to gflow's developers";

const digitsOf = (uuid: string): string => uuid.replace(/^(GPU|MIG)-|-/g, "").toLowerCase();

function describe(uuids: readonly string[], gpus: readonly WireGpu[]): string {
  const names = uuids.map((uuid) => {
    const gpu = gpus.find((gpu) => digitsOf(gpu.uuid) === uuid);
    return gpu ? `GPU ${gpu.index}` : "a GPU that gflow does not know";
  });
  return names.join(", ") || "no GPU";
}

/** `unbound` is the sight without `CUDA_VISIBLE_DEVICES`, where there is a fence to test. */
export function judge(
  own: WireGpu,
  gpus: readonly WireGpu[],
  plain: Sight,
  unbound: Sight | undefined,
): Verdict {
  const seesOwn = ({ uuids }: Sight): boolean => uuids.join() === digitsOf(own.uuid);
  const problem = (text: string, fix = REPORT_IT): Verdict => ({ level: "problem", text, fix });
  const visible = `CUDA_VISIBLE_DEVICES=${plain.visible?.replace(/(GPU|MIG)-[^,]+/g, "$1-...")}`;
  if (plain.failure) {
    const fix = unbound
      ? `Try again with daemon.isolate_gpus = false. If that helps: ${REPORT_IT}`
      : "Check that the NVIDIA driver and its libcuda are installed, and of one version";
    return problem(`with ${visible}, ${plain.failure}`, fix);
  }
  if (!seesOwn(plain)) return problem(`with ${visible}, CUDA shows ${describe(plain.uuids, gpus)}`);
  const fine = `CUDA shows only this GPU (${visible})`;
  if (!unbound) return { level: "ok", text: fine };

  const without = "without CUDA_VISIBLE_DEVICES";
  if (unbound.failure) return problem(`${fine}, but ${without}, ${unbound.failure}`);
  if (!seesOwn(unbound)) {
    return problem(`the fence leaks: ${without}, CUDA shows ${describe(unbound.uuids, gpus)}`);
  }
  const { openMinors = [] } = unbound;
  const nodes = openMinors.map((minor) => `/dev/nvidia${minor}`).join(", ");
  if (openMinors.length !== 1) {
    return problem(`the job can open ${plural(openMinors.length, "GPU node")}, not one. ${nodes}`);
  }
  return { level: "ok", text: `${fine}; the fence leaves only ${nodes}` };
}

/** `open` are the nodes that the caller's own process can open. */
export function judgeLogin(open: readonly number[], spare: number): Verdict {
  const text = `this shell can open ${plural(open.length, "GPU node")}, and gflow leaves ${
    plural(spare, "GPU")
  } to logins`;
  if (open.length <= spare) return { level: "ok", text };
  return { level: "problem", text, fix: "Run this in a login. If you did, see: gflow doctor" };
}
