/** gctl prune-snapshots. The client removes them, since they are the user's files. */

import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { requireWorkTree, snapshotsOf } from "../submit/snapshot.ts";
import type { Client } from "../shared/client/client.ts";

/** Returns how many of this work tree's snapshots were removed. */
export async function pruneSnapshots(client: Client, before: number): Promise<number> {
  const folder = snapshotsOf(requireWorkTree("prune-snapshots"));
  const live = await client.get<WireJob[]>("/jobs", { state: "Queued,Hold,Running", brief: true });
  const needed = new Set(live.map((job) => job.snapshot));
  const unused = (attempt(() => [...Deno.readDirSync(folder)]) ?? [])
    .map(({ name }) => `${folder}/${name}`)
    .filter((path) => !needed.has(path) && Deno.statSync(path).mtime!.getTime() <= before);
  for (const path of unused) {
    try {
      // Half a snapshot must never pass for a whole one.
      Deno.renameSync(path, `${path}.old`);
      Deno.removeSync(`${path}.old`, { recursive: true });
    } catch (error) {
      throw new UserError(`Cannot remove ${path}: ${causeOf(error)}`);
    }
  }
  return unused.length;
}
