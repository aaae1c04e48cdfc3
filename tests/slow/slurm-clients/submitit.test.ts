/** The real submitit, unmodified, takes gflow for Slurm. */

import assert from "node:assert/strict";
import { clientTest } from "./support.ts";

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

clientTest("submitit gets results, sees a failure and cancels a job", {}, async (box, run) => {
  const { stdout } = await run("python", box.write("main.py", PROGRAM));
  assert.deepEqual(JSON.parse(stdout), {
    single: ["slurm", "1", 1, 2],
    array: { "2_0": 4, "2_1": 9, "2_2": 16 },
    failure: true,
  });
  assert.deepEqual(await box.states(), [...Array(4).fill("Finished"), "Failed", "Cancelled"]);
});

// It needs 70 s of work, and has a minute at a time, of which it is warned after 20 s.
const CHECKPOINTABLE = `
import json, os, time, submitit

class Counter(submitit.helpers.Checkpointable):
    def __init__(self):
        self.steps = 0
        self.starts = []

    def __call__(self):
        job_id = submitit.JobEnvironment().job_id
        self.starts.append([job_id, os.environ.get("SLURM_RESTART_COUNT"), self.steps])
        while self.steps < 700:
            time.sleep(0.1)
            self.steps += 1
        return self.starts

executor = submitit.AutoExecutor(folder="runs/%j", slurm_max_num_timeout=20)
executor.update_parameters(timeout_min=1, gpus_per_node=1, slurm_signal_delay_s=40)
jobs = [executor.submit(Counter()), *executor.submit_array([Counter(), Counter()])]
print(json.dumps({job.job_id: job.result() for job in jobs}))
`;

clientTest("a Checkpointable that needs more than its time limit resumes", {}, async (box, run) => {
  const results = JSON.parse((await run("python", box.write("main.py", CHECKPOINTABLE))).stdout);
  assert.deepEqual(Object.keys(results), ["1", "2_0", "2_1"]);
  for (const [id, starts] of Object.entries(results)) {
    assert.ok(starts.length >= 3, JSON.stringify(starts));
    for (const [n, [seenId, restarts, steps]] of starts.entries()) {
      assert.deepEqual([seenId, restarts], [id, n === 0 ? null : `${n}`]);
      assert.ok(n === 0 || steps > starts[n - 1][2], "it goes on from its checkpoint");
    }
  }
  await box.run("gjob", "wait", "1-3");
  assert.equal(
    await box.run("sacct", "-nPX", "-j", "1,2", "-o", "State"),
    "COMPLETED\n".repeat(3),
  );
});
