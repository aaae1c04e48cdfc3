import assert from "node:assert/strict";
import { parseDependency } from "../../commands/slurm/dependency.ts";
import {
  exportedEnvironment,
  mailEvents,
  parseSignal,
  parseSlurmBegin,
} from "../../commands/slurm/option-values.ts";
import { overlayOptions, parseOptions, scriptOptions } from "../../commands/slurm/options.ts";
import { resourcesOf } from "../../commands/slurm/resources.ts";

const optionsOf = (line) => parseOptions(line.split(" ")).options;

Deno.test("#SBATCH lines are read as people write them, up to the first command", () => {
  const script = `#!/bin/bash
#SBATCH --job-name "two words"   # it's a comment
#SBATCH -p gpu -c4

  # a remark
###SBATCH --mem=1G
# SBATCH --mem=2G
#SBATCH\t--out='a#b.txt' --exclusive -t 1
#SBATCH --time=0-3
echo start
#SBATCH --nodes=2`;
  assert.deepEqual(scriptOptions(script, "job.sh"), {
    "job-name": "two words",
    partition: "gpu",
    "cpus-per-task": "4",
    output: "a#b.txt",
    exclusive: "",
    time: "0-3",
  });
  assert.equal(scriptOptions("cat <<E\n#SBATCH -N2\nE", "job.sh"), undefined);
});

Deno.test("a mistake in a #SBATCH line is named with its line", () => {
  for (
    const [line, message] of [
      ["--tiem=5", /job.sh, line 2: Unknown option '--tiem'. Did you mean --time/],
      ["--gpu=1", /ambiguous/],
      ["-J my job", /'job' is not an option/],
      ["--mem", /--mem needs a value/],
      ["-Z", /Unknown option '-Z'/],
    ]
  ) assert.throws(() => scriptOptions(`#!/bin/sh\n#SBATCH ${line}`, "job.sh"), message);
});

Deno.test("the script ends the options, and a later request replaces its rivals", () => {
  assert.deepEqual(parseOptions(["-HWn2", "--exclusive", "job.sh", "-h"]), {
    options: { hold: "", wait: "", ntasks: "2", exclusive: "" },
    rest: ["job.sh", "-h"],
  });
  assert.deepEqual(
    overlayOptions(optionsOf("--gpus=8 --mem=1G -t5"), optionsOf("--gres=gpu --mem-per-cpu=1")),
    { time: "5", gres: "gpu", "mem-per-cpu": "1" },
  );
});

Deno.test("resources are counted for one machine", () => {
  for (
    const [line, expected] of [
      ["--gres=gpu", { gpus: 1, tasks: 1, cpus: 1 }],
      ["--gres=gpu:2,tmp:10G", { gpus: 2, gpuType: undefined, otherGres: ["tmp:10G"] }],
      ["--gres=gpu:a100:4", { gpus: 4, gpuType: "a100" }],
      ["--gres=gpu:v100", { gpus: 1, gpuType: "v100" }],
      ["--gpus 2080:3 --mem-per-gpu=8gb", { gpus: 3, gpuType: "2080", memoryMb: 24576 }],
      ["--gpus-per-node=2 --mem=0 -N1-4", { gpus: 2, memoryMb: undefined }],
      ["--gpus-per-task=2 --ntasks-per-node=2", { gpus: 4, tasks: 2 }],
      ["--gpus=4 --gpus-per-task=1", { gpus: 4, tasks: 4 }],
      ["-n2 -c3 --mem-per-cpu=100", { cpus: 6, memoryMb: 600 }],
      ["--mem=64G", { memoryMb: 65536, variables: { SLURM_MEM_PER_NODE: "65536" } }],
    ]
  ) assert.partialDeepStrictEqual(resourcesOf(optionsOf(line)), expected, line);
  for (
    const [line, message] of [
      ["-N2", /needs 2 machines/],
      ["-n8 --ntasks-per-node=4", /several machines/],
      ["--gpus=many", /Invalid GPU count/],
      ["-n0", /--ntasks/],
    ]
  ) assert.throws(() => resourcesOf(optionsOf(line)), message);
});

Deno.test("signals, begin times and mail types have Slurm's meanings", () => {
  assert.deepEqual(parseSignal("SIGINT@90"), { number: 2, secs: 90, batch: false });
  assert.deepEqual(parseSignal("B:10"), { number: 10, secs: 60, batch: true });
  assert.throws(() => parseSignal("NOPE@1"), /--signal/);
  assert.equal(parseSlurmBegin("now+60", 0), 60_000);
  assert.equal(parseSlurmBegin("now+1hour", 0), 3_600_000);
  assert.deepEqual(mailEvents("begin,FAIL"), ["job_started", "job_failed", "job_timeout"]);
  assert.deepEqual(mailEvents("NONE"), []);
});

Deno.test("--export chooses the variables", () => {
  const caller = new Map([["HOME", "/h"], ["A", "1"], ["B", "2"]]);
  const exported = (text) => Object.fromEntries(exportedEnvironment(text, caller));
  assert.deepEqual(exported("ALL,A=3"), { HOME: "/h", A: "3", B: "2" });
  assert.deepEqual(exported("B,C='x,y'"), { HOME: "/h", B: "2", C: "x,y" });
  assert.equal(exportedEnvironment("NONE", caller), undefined);
});

Deno.test("a dependency list may mix kinds", () => {
  const read = (text) =>
    parseDependency(text).clauses.map((clause) => Object.values(clause).join(" ").trim());
  assert.deepEqual(read("afterok:1:2_3,4,after:5+10,aftercorr:6,singleton"), [
    "afterok 1",
    "afterok 2_3",
    "afterok 4",
    "after 5 10",
    "aftercorr 6",
    "singleton",
  ]);
  assert.deepEqual(read("7"), ["afterany 7"]);
  assert.equal(parseDependency("afternotok:1?afterok:2").oneIsEnough, true);
  for (const text of ["afterok:", "afterok:1+5", "after:1+5?after:2", "before:1", "1,2?3"]) {
    assert.throws(() => parseDependency(text), /Cannot wait/);
  }
});
