/** Which clusters there are, and whether the caller can use one. */

import * as v from "valibot";
import { Rejection } from "../access/rejection.ts";
import { jobInput } from "../contract/job/input.ts";
import type { Checkup, ClusterInfo } from "../contract/wire.ts";
import { checkCluster } from "../doctor/cluster.ts";
import type { App, Services } from "./context.ts";
import { readBody } from "./request.ts";

export const checkInput = v.pick(jobInput, ["ssh_agent"]);

export function clusterRoutes(app: App, { clusters }: Services): void {
  app.get("/clusters", (call) =>
    call.json(
      Object.entries(clusters.config).map(([name, { workdir }]): ClusterInfo => ({
        name,
        shares_files: workdir === undefined,
      })),
    ));

  app.post("/clusters/:name/check", async (call) => {
    const name = call.req.param("name");
    const { ssh_agent } = await readBody(call, checkInput);
    if (!clusters.configOf(name)) {
      const known = Object.keys(clusters.config);
      const hint = known.length > 0
        ? `Known clusters: ${known.join(", ")}.`
        : "Add a [clusters.NAME] table to gflow.toml, then run: gflowd reload";
      throw new Rejection(404, `Unknown cluster '${name.slice(0, 80)}'. ${hint}`);
    }
    const findings = await checkCluster(clusters, name, call.var.caller, ssh_agent ?? undefined);
    return call.json({ findings } satisfies Checkup);
  });
}
