/** Conda environments, with stand-ins that have the documented shell hook and `activate`. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";

/** Installs a tool with the environments e1 and e2, and returns its root. */
function install(box, tool, hookArguments) {
  const root = box.path(`my ${tool}`);
  for (const name of ["e1", "e2"]) {
    box.write(`${root}/envs/${name}/conda-meta/history`, "");
    box.write(
      `${root}/envs/${name}/bin/only-here`,
      `#!/bin/sh\necho "${name} $ACTIVATED_BY $1"\n`,
      0o755,
    );
  }
  box.write(
    `${root}/bin/${tool}`,
    `#!/bin/bash
[[ $* == "${hookArguments}" ]] || exit 2
cat <<'HOOK'
${tool}() {
  local prefix=$2
  [[ $prefix == */* ]] || prefix="${root}/envs/$2"
  [[ $1 == activate && -d $prefix ]] || return 1
  export CONDA_PREFIX=$prefix CONDA_DEFAULT_ENV=$2 PATH=$prefix/bin:$PATH ACTIVATED_BY=${tool}
}
HOOK
`,
    0o755,
  );
  return root;
}

const TOOLS = [["conda", "shell.bash hook", "CONDA_EXE"], [
  "micromamba",
  "shell hook --shell bash",
  "MAMBA_EXE",
]];

for (const [tool, hook, variable] of TOOLS) {
  test(`${tool} activates an environment by name or prefix, unknown to the daemon`, async (box) => {
    const root = install(box, tool, hook);
    const env = { [variable]: `${root}/bin/${tool}` };
    assert.equal(
      await box.output("--conda-env", "e1", "only-here", "a b", { env }),
      `e1 ${tool} a b\n`,
    );
    box.write("job.sh", `# GFLOW -c "${root}/envs/e2"\nonly-here script\n`);
    assert.equal(await box.output("job.sh", { env }), `e2 ${tool} script\n`);
    await box.refuses(
      ["gbatch", "-c", "invalid_env", "true", { env }],
      /Conda environment 'invalid_env' not found/,
    );
  });
}

test("a command takes the active environment, unless it names another; a script does not", async (box) => {
  const root = install(box, ...TOOLS[0]);
  const env = { CONDA_EXE: `${root}/bin/conda`, CONDA_DEFAULT_ENV: "e1" };
  assert.equal(await box.output("only-here", "x", { env }), "e1 conda x\n");
  assert.equal(await box.output("-c", "e2", "only-here", "x", { env }), "e2 conda x\n");
  await box.submit(box.write("job.sh", "true"), { env });
  assert.deepEqual((await box.get("/jobs")).map((job) => job.conda_env), ["e1", "e2", null]);
  await box.run("gjob", "redo", 1, "-e", "e2", { env });
  await box.until(4, "Finished");
  assert.equal(box.log(4), "e2 conda x\n");
});

test("a name that is not found is put to each installation once", async (box) => {
  const root = box.path("miniforge");
  for (const folder of ["bin", "condabin"]) {
    const program = `#!/bin/sh\necho asked >>${box.path("calls")}\nexit 1\n`;
    box.write(`${root}/${folder}/conda`, program, 0o755);
  }
  const env = { CONDA_EXE: `${root}/bin/conda`, PATH: `${root}/condabin:${box.env.PATH}` };
  await box.refuses(["gbatch", "-c", "absent", "true", { env }], /'absent' not found/);
  assert.equal(box.read("calls"), "asked\n");
});
