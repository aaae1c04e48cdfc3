/** The real submitit, unmodified, takes gflow for Slurm. */

import assert from "node:assert/strict";
import { SLURM_PROGRAMS } from "../../commands/programs.ts";
import { BIN, test } from "../support/box.ts";
import { PYTHON } from "../support/python.ts";

const PROGRAM = `
import json, os, time, submitit

def until(condition):
    deadline = time.time() + 40
    while not condition():
        assert time.time() < deadline
        time.sleep(0.1)

def where():
    env = submitit.JobEnvironment()
    return [env.cluster, env.job_id, env.num_tasks, os.environ["CUDA_VISIBLE_DEVICES"].count(",") + 1]

def fail():
    raise ValueError("no such data")

def state(job):
    return job.watcher.get_state(job.job_id, mode="force")

executor = submitit.AutoExecutor(folder="runs/%j")
executor.update_parameters(timeout_min=5, gpus_per_node=2, slurm_partition="dev", slurm_array_parallelism=2)
single = executor.submit(where)
array = executor.map_array(pow, [2, 3, 4], [2, 2, 2])
failing = executor.submit(fail)
endless = executor.submit(time.sleep, 600)
seen = {"single": single.result(), "array": {job.job_id: job.result() for job in array}}
seen["failure"] = "ValueError: no such data" in str(failing.exception())
until(lambda: state(failing) == "FAILED" and state(array[2]) == "COMPLETED")
until(lambda: state(endless) == "RUNNING")
endless.cancel()
until(lambda: state(endless).startswith("CANCELLED"))
print(json.dumps(seen))
`;

test(
  "submitit gets results, sees a failure and cancels a job",
  { needs: ["GFLOW_TEST_PYTHON"] },
  async (box) => {
    for (const name of SLURM_PROGRAMS) Deno.symlinkSync(`${BIN}/gflow`, `${box.tools}/${name}`);
    assert.deepEqual(JSON.parse(await box.run(PYTHON, box.write("main.py", PROGRAM))), {
      single: ["slurm", "1", 1, 2],
      array: { "2_0": 4, "2_1": 9, "2_2": 16 },
      failure: true,
    });
    assert.deepEqual(await box.states(), [...Array(4).fill("Finished"), "Failed", "Cancelled"]);
  },
);
