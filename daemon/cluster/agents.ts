/** Finds a user's ssh agents. Only that user's processes open the sockets. */

import type { Job } from "../../scheduler/model/job.ts";
import { fromBinary } from "../contract/environment.ts";
import { isOwn } from "../os/accounts.ts";
import type { Blobs } from "../store/blobs.ts";
import { submittedEnvironment } from "./job-environment.ts";
import type { Agent } from "./login.ts";
import { quoteAll, type Shell } from "./shell.ts";

/** Each agent that is refused costs a failed login. */
const MOST_AGENTS = 3;
const MOST_SOCKETS = 8;

/** Those of the latest submissions, the latest first. */
export function socketsOf(jobs: readonly Job[], blobs: Blobs): string[] {
  const submissions = new Map(
    jobs.toReversed().map(({ spec }) => [spec.sshAgent ?? spec.environment, spec]),
  );
  return submissions.values().take(MOST_SOCKETS).map((spec) =>
    spec.sshAgent ?? fromBinary(submittedEnvironment(spec, blobs).get("SSH_AUTH_SOCK") ?? "")
  ).toArray();
}

/** Those that answer and have keys. A forwarded agent can hang once its connection is dead. */
export async function liveAgents(shell: Shell, sockets: readonly string[]): Promise<Agent[]> {
  const own = isOwn(shell.account) ? Deno.env.get("SSH_AUTH_SOCK") : undefined;
  const all = [...new Set([...sockets, own ?? ""])].filter((socket) => socket.startsWith("/"));
  if (all.length === 0) return [];
  const lines = await shell.here(`set -- ${quoteAll(all)}
    for ((n = 1; n <= $#; n++)); do
      keys=$(SSH_AUTH_SOCK=\${!n} timeout 3 ssh-add -l) && echo "gflow|$n|$(cksum <<<"$keys")"
    done`);
  return lines.slice(0, MOST_AGENTS).map(([n, keys]) => ({ socket: all[Number(n) - 1], keys }));
}
