/** How a job stands that has been handed to a cluster, or may be. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { State } from "../../scheduler/state/state.ts";
import { loginAdvice } from "../contract/notices.ts";
import { formatUtc } from "../contract/text/times.ts";
import type { WireJob } from "../contract/wire.ts";
import type { Explanation } from "./explain.ts";

export function toWireRemote({ remote }: Job): WireJob["remote"] {
  if (!remote) return undefined;
  const { id = null, state = null, reason = null, nodes = null, settled, startsIn } = remote;
  return { job_id: id, state, reason, nodes, directory: settled === "safe" ? undefined : startsIn };
}

/** To follow the reason why a job waits. */
export function overflowRemark({ jobs }: State, job: Job): string {
  const at = job.spec.overflow && jobs.lanes.overflowsAt(job);
  if (at === undefined) return "";
  return ` If it has not started by ${formatUtc(at)}, it goes to ${job.spec.overflow!.cluster}.`;
}

function explainTrouble({ spec, status, remote }: Job<Running>): Explanation {
  const { id: slurmId, trouble, transfer, isLoginRefused } = remote!;
  const cluster = `the cluster ${spec.cluster}`;
  if (isLoginRefused) {
    const text = `The login to ${cluster} was refused: ${trouble}. ${loginAdvice(spec.cluster!)}`;
    return { label: "LoginRefused", text };
  }
  const aims = { sending: "send its files", fetching: "fetch its results" };
  const aim = transfer ? aims[transfer] : slurmId ? "learn how it stands" : "submit it";
  const text = `gflow keeps trying to ${status.stopping ? "cancel it" : aim}, ` +
    `but has no luck with ${cluster}: ${trouble}.`;
  return { label: status.stopping ? "Stopping" : "Unreachable", text };
}

export function explainRemote(job: Job<Running>): Explanation {
  const { id: slurmId, state, reason, nodes, trouble, transfer, settled } = job.remote!;
  const cluster = `the cluster ${job.spec.cluster}`;
  if (trouble) return explainTrouble(job);
  if (job.status.stopping) {
    return { label: "Stopping", text: `It is being cancelled on ${cluster}.` };
  }
  if (transfer === "sending") {
    return { label: "Sending", text: `Its files are being sent to ${cluster}.` };
  }
  if (transfer === "fetching" || settled) {
    return {
      label: "Fetching",
      text: `It has ended on ${cluster}, and its results are being fetched.`,
    };
  }
  if (!slurmId) return { label: "Submitting", text: `It is being submitted to ${cluster}.` };
  const what = `It is Slurm job ${slurmId} on ${cluster}`;
  if (state !== "PENDING") {
    return { text: `${what}, ${state ?? "started"} on ${nodes ?? "a node"}.` };
  }
  return {
    label: reason ? `Pending:${reason}` : "Pending",
    text: `${what}, and still waits there${reason ? ` (${reason})` : ""}.`,
  };
}
