/** What a submission for a cluster has besides, and what is refused before it waits in vain. */

import { UsageError, UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import type { ClusterInfo } from "../../daemon/contract/wire.ts";
import { ApiError, type Client } from "../shared/client/client.ts";
import type { JobFlags } from "./flags.ts";
import { findWorkTree } from "./work-tree.ts";

export function isOnlyForCluster({ cluster, overflowAfter }: JobFlags): boolean {
  return cluster !== undefined && overflowAfter === undefined;
}

/** Undefined leaves a job's place as it is. */
export function placeKeys(
  { cluster, overflowAfter }:
    & { readonly cluster?: string | false }
    & Pick<JobFlags, "overflowAfter">,
): JobInput {
  if (overflowAfter === undefined) return { cluster: cluster === false ? null : cluster };
  if (!cluster) throw new UsageError("--overflow-after needs --cluster, to say where the job goes");
  return { overflow: { cluster, after_secs: overflowAfter } };
}

/** The daemon has no other way to learn of the agent in this shell. */
export function agentKeys(): JobInput {
  const socket = Deno.env.get("SSH_AUTH_SOCK");
  return socket?.startsWith("/") ? { ssh_agent: socket } : {};
}

/** True also for a name that is not known, which the daemon refuses in its own words. */
export async function sharesFiles(client: Client, name: string): Promise<boolean> {
  const all = await client.get<ClusterInfo[]>("/clusters").catch((error) => {
    // The daemon is an older one.
    if (error instanceof ApiError && error.status === 404) return [];
    throw error;
  });
  return all.find((each) => each.name === name)?.shares_files ?? true;
}

export function requireCodeToSend(name: string, directory: string): void {
  if (findWorkTree(directory)) return;
  throw new UserError(
    `The cluster ${name} gets a copy of the job's git work tree, and ${directory} is not in one. ` +
      "Change to one, or run git init.",
  );
}
