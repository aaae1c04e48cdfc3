/** The real conda, mamba and micromamba. GFLOW_TEST_CONDA is a directory that has the first two. */

import assert from "node:assert/strict";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { test } from "../support/box.ts";

const ROOT = Deno.env.get("GFLOW_TEST_CONDA");
const KEPT =
  "[gflow: the conda environment set CUDA_VISIBLE_DEVICES=3. This job keeps CUDA_VISIBLE_DEVICES=0.]\n";

/** What each tool's `init` puts in a user's ~/.bashrc. */
const HOOKS = {
  conda: `eval "$(${ROOT}/bin/conda shell.bash hook)"`,
  mamba: `export MAMBA_EXE=${ROOT}/bin/mamba; eval "$($MAMBA_EXE shell hook --shell bash)"`,
  micromamba: `export MAMBA_EXE=${findProgram("micromamba")}
    eval "$($MAMBA_EXE shell hook --shell bash)"`,
};

for (const [tool, hook] of Object.entries(HOOKS)) {
  const needs = [tool === "micromamba" ? tool : "GFLOW_TEST_CONDA"];
  test(`the real ${tool} activates a job's environment, which keeps its GPU`, {
    needs,
  }, async (box) => {
    const envs = box.path("forge/envs");
    const env = { CONDA_ENVS_PATH: envs, MAMBA_ROOT_PREFIX: box.path("forge") };
    const shell = (text) => box.run("bash", "-c", `${hook}\n${text}`, { env });
    await shell(
      `${tool} create -qy --offline -p ${envs}/e1 && ${tool} create -qy --offline -p ${envs}/e3`,
    );
    for (const name of ["e1", "e3"]) {
      const program = `#!/bin/sh\necho "${name} on $CUDA_VISIBLE_DEVICES$HOOKED"\n`;
      box.write(`${envs}/${name}/bin/where`, program, 0o755);
    }
    box.write(`${envs}/e1/etc/conda/activate.d/mark.sh`, "export HOOKED=', hooked'\n");
    // As `conda env config vars set` writes it.
    box.write(`${envs}/e3/conda-meta/state`, '{"env_vars": {"CUDA_VISIBLE_DEVICES": "3"}}');
    box.write("job.sh", `#!/bin/bash\nset -e\n${tool} activate e1\nwhere\n`);
    box.write("posix.sh", `#!/bin/sh\n${tool} activate e3\nwhere\n`);
    box.write("loads.sh", `#!/bin/bash\n${hook}\n${tool} activate e1\nwhere\n`);

    const logs = {
      "gbatch -g1 --conda-env e1 where": "e1 on 0, hooked\n",
      [`gbatch -g1 --conda-env ${envs}/e3 where`]: `${KEPT}e3 on 0\n`,
      [`${tool} activate e1; gbatch -g1 where`]: "e1 on 0, hooked\n",
      [`${tool} activate e3; gbatch -g1 where`]: "e3 on 0\n",
      [`gbatch -g1 '${tool} activate e3 && where'`]: `${KEPT}e3 on 0\n`,
      "gbatch -g1 job.sh": "e1 on 0, hooked\n",
      "gbatch -g1 posix.sh": `${KEPT}e3 on 0\n`,
      "gbatch -g1 loads.sh": "e1 on 0, hooked\n",
    };
    const seen = {};
    for (const typed of Object.keys(logs)) {
      const id = Number(await shell(typed.replace("gbatch", "gbatch --parsable")));
      await box.try("gjob", "wait", id);
      // The tools warn of the variable too, each in its own words.
      seen[typed] = box.log(id).replace(/^.*overwriting.*\n/gim, "");
    }
    assert.deepEqual(seen, logs);
    await assert.rejects(shell("gbatch -c absent where"), /Conda environment 'absent' not found/);
  });
}

test("a program under conda run saves when it is stopped, and its output is kept", {
  needs: ["GFLOW_TEST_CONDA", "perl"],
}, async (box) => {
  box.write("e1/conda-meta/history", "");
  box.write(
    "train.pl",
    `$| = 1; my $stop; $SIG{INT} = sub { $stop++ };
    print "training\\n"; system "echo >$ARGV[0].began";
    select undef, undef, undef, 0.05 until $stop && -e "gate.open";
    print "saving\\n"; system "echo $stop >$ARGV[0].saved";`,
  );
  const run = ["run", "-p", box.path("e1"), "perl", "train.pl"];
  const ids = {
    path: await box.submit(`${ROOT}/bin/conda`, ...run, "path"),
    name: await box.submit("env", `${ROOT}/bin/conda`, ...run, "name"),
  };
  for (const name in ids) await box.written(`${name}.began`);
  await box.run("gcancel", "--all");
  box.open();
  for (const [name, id] of Object.entries(ids)) {
    await box.until(id, "Cancelled");
    assert.equal(box.read(`${name}.saved`), "1\n", name);
    assert.match(box.log(id), /^training\nsaving$/m);
  }
});
