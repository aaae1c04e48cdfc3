/** dask-jobqueue and parsl, which submit jobs as workers and cancel them at the end. */

import assert from "node:assert/strict";
import { eventually } from "../../support/wait.ts";
import { clientTest } from "./support.ts";

const DASK = `
import json, os
from dask.distributed import Client
from dask_jobqueue import SLURMCluster

def where():
    return [os.environ["SLURM_JOB_ID"], os.environ["CUDA_VISIBLE_DEVICES"]]

if __name__ == "__main__":
    with SLURMCluster(
        cores=1, memory="2GB", walltime="00:10:00", queue="main", account="lab",
        job_extra_directives=["--gres=gpu:1"],
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host", "127.0.0.1", "--no-dashboard"],
    ) as cluster, Client(cluster) as client:
        cluster.scale(jobs=2)
        client.wait_for_workers(2)
        total = sum(client.gather(client.map(pow, range(10), [2] * 10)))
        print(json.dumps([total, sorted(client.run(where).values())]))
`;

const PARSL = `
import json, parsl
from parsl.config import Config
from parsl.executors import HighThroughputExecutor
from parsl.launchers import SrunLauncher
from parsl.providers import SlurmProvider

@parsl.python_app
def square(n):
    import os
    return [n * n, os.environ["SLURM_JOB_ID"], os.environ["CUDA_VISIBLE_DEVICES"]]

if __name__ == "__main__":
    provider = SlurmProvider(
        partition="main", walltime="00:10:00", launcher=SrunLauncher(), max_blocks=1,
        scheduler_options="#SBATCH --gres=gpu:1", exclusive=EXCLUSIVE,
    )
    executor = HighThroughputExecutor(address="127.0.0.1", max_workers_per_node=1, provider=provider)
    with parsl.load(Config(executors=[executor])):
        print(json.dumps([future.result() for future in [square(2), square(3)]]))
`;

function allEnded(box) {
  return eventually(
    "the workers' jobs to end",
    async () => (await box.states()).every((state) => state !== "Running"),
    60_000,
  );
}

clientTest("dask-jobqueue computes on workers that each have a GPU", {}, async (box, run) => {
  const [total, workers] = JSON.parse((await run("python", box.write("main.py", DASK))).stdout);
  assert.equal(total, 285);
  assert.deepEqual(workers.map(([id]) => id), ["1", "2"]);
  assert.deepEqual(workers.map(([, gpu]) => gpu).sort(), ["0", "1"]);
  await allEnded(box);
});

for (const [exclusive, gpus] of [["True", 4], ["False", 1]]) {
  clientTest(`parsl runs apps under srun, with exclusive=${exclusive}`, {}, async (box, run) => {
    const { stdout } = await run(
      "python",
      box.write("main.py", PARSL.replace("EXCLUSIVE", exclusive)),
    );
    assert.deepEqual(JSON.parse(stdout), [[4, "1", "0"], [9, "1", "0"]]);
    await allEnded(box);
    assert.deepEqual([await box.states(), (await box.job(1)).gpus], [["Cancelled"], gpus]);
  });
}
