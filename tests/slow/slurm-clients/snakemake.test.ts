/** Snakemake with snakemake-executor-plugin-slurm. */

import assert from "node:assert/strict";
import { clientTest } from "./support.ts";

const SNAKEFILE = `
rule report:
    input: "model"
    output: "report"
    shell: "cat {input} > {output}; echo reported by $SLURM_JOB_ID >> {output}"

rule train:
    output: "model"
    resources: gpu=2, runtime=5, mem_mb=2000
    shell: "echo on $CUDA_VISIBLE_DEVICES > {output}"

rule broken:
    output: "never"
    shell: "exit 1"
`;

const SNAKEMAKE = [
  ...["snakemake", "--executor", "slurm", "--jobs", 2, "--latency-wait", 1],
  ...["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1],
];

const REQUIRED = { projects: { known_projects: ["vision"], require_project: true } };

for (
  const [name, config, flags, account] of [
    ["without an account", {}, [], null],
    ["with any account", {}, ["--default-resources", "slurm_account=lab"], "lab"],
    [
      "with a required project as its account, asking squeue",
      REQUIRED,
      ["--default-resources", "slurm_account=vision", "--slurm-status-command", "squeue"],
      "vision",
    ],
  ]
) {
  clientTest(`Snakemake runs a workflow ${name}`, { config }, async (box, run) => {
    box.write("Snakefile", SNAKEFILE);
    await run(...SNAKEMAKE, ...flags);
    assert.equal(box.read("report"), "on 0,1\nreported by 2\n");
    assert.deepEqual(
      (await box.get("/jobs")).map(({ state, gpus, slurm }) => [state, gpus, slurm.account]),
      [["Finished", 2, account], ["Finished", 0, account]],
    );
  });
}

clientTest("Snakemake sees that a job has failed", {}, async (box, run) => {
  box.write("Snakefile", SNAKEFILE);
  await assert.rejects(run(...SNAKEMAKE, "--", "never"), /SLURM-job '1' failed, .* 'FAILED'/);
  assert.deepEqual(await box.states(), ["Failed"]);
});
