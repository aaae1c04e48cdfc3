/** How a job stands that has been handed to a cluster. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { WireJob } from "../contract/wire.ts";
import type { Explanation } from "./explain.ts";

export function toWireRemote({ remote }: Job): WireJob["remote"] {
  if (!remote) return undefined;
  const { id = null, state = null, reason = null, nodes = null } = remote;
  return { job_id: id, state, reason, nodes };
}

export function explainRemote({ spec, status, remote }: Job<Running>): Explanation {
  const { id: slurmId, state, reason, nodes, trouble } = remote!;
  const cluster = `the cluster ${spec.cluster}`;
  if (trouble) {
    const aim = status.stopping ? "cancel it" : slurmId ? "learn how it stands" : "submit it";
    const text = `gflow keeps trying to ${aim}, but has no luck with ${cluster}: ${trouble}.`;
    return { label: status.stopping ? "Stopping" : "Unreachable", text };
  }
  if (status.stopping) return { label: "Stopping", text: `It is being cancelled on ${cluster}.` };
  if (!slurmId) return { label: "Submitting", text: `It is being submitted to ${cluster}.` };
  const job = `It is Slurm job ${slurmId} on ${cluster}`;
  if (state !== "PENDING") {
    return { text: `${job}, ${state ?? "started"} on ${nodes ?? "a node"}.` };
  }
  return {
    label: reason ? `Pending:${reason}` : "Pending",
    text: `${job}, and still waits there${reason ? ` (${reason})` : ""}.`,
  };
}
