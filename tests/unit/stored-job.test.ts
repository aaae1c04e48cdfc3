/** The names that the state files keep where the core has general ones. */

import assert from "node:assert/strict";
import { fromStoredJob, toStoredJob } from "../../daemon/store/stored-job.ts";

const plain = (value) => JSON.parse(JSON.stringify(value));

Deno.test("a Slurm job and a cluster's job are stored under the names of format 1", () => {
  const batch = { name: "a", cpus: 2, tasks: 1 };
  const slurm = { ...batch, arrayJobId: 4, after: "notok", requeue: true, restarts: 2 };
  const general = { batch, arrayId: 4, dependencyOutcome: "failed", requeue: true, restarts: 2 };
  const pairs = [
    [{ spec: { gpus: 1, slurm } }, { spec: { gpus: 1, ...general } }],
    [{ spec: {}, remote: { token: "t", slurmId: "7" } }, {
      spec: {},
      remote: { token: "t", id: "7" },
    }],
  ];
  for (const [stored, job] of pairs) {
    assert.deepEqual(plain(fromStoredJob(stored)), job);
    assert.deepEqual(plain(toStoredJob(job)), stored);
  }
});
