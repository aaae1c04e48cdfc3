/** gctl cluster: tries a Slurm cluster, as the daemon would for this user. */

import type { Checkup } from "../../daemon/contract/wire.ts";
import { Client, openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { printFindings } from "../shared/terminal/findings.ts";
import { agentKeys } from "../submit/cluster.ts";

/** Each of its calls to the cluster may take a minute. */
const PATIENCE_MS = 10 * 60_000;

export function addCluster(gctl: AnyCommand): void {
  const cluster = gctl.command("cluster").description("check a Slurm cluster of gflow.toml");
  const check = cluster.command("check")
    .description("try the login, Slurm, the work directory and sbatch, and say how to fix them")
    .argument("<name>", "as in [clusters.NAME]")
    .action(async (name) => {
      const client = new Client((await openClient(gctl)).config, { timeoutMs: PATIENCE_MS });
      const path = `/clusters/${encodeURIComponent(name)}/check`;
      printFindings((await client.post<Checkup>(path, agentKeys())).findings);
    });
  for (const command of [cluster, check]) examples(command, ["gctl cluster check hpc"]);
}
