/** A job starts as it would by hand: conda, nohup, launchers' variables, and code that changes. */

import assert from "node:assert/strict";
import { finalBackgroundLine } from "../../commands/submit/background.ts";
import { test, testBoth } from "../support/box.ts";
import { labTest } from "../support/lab.ts";

const COMMIT = "git add -A; git -c user.name=t -c user.email=t@example.org commit -qm x";
const KEPT =
  "[gflow: the conda environment set CUDA_VISIBLE_DEVICES=3. This job keeps CUDA_VISIBLE_DEVICES=0.]\n";

/** Stand-ins that print shell commands, as the real tools do. `e3` sets the GPU when activated. */
function installConda(box) {
  const root = box.path("my forge");
  Deno.chmodSync(box.write("calls", ""), 0o666);
  for (const name of ["e1", "e3"]) {
    box.write(`${root}/envs/${name}/conda-meta/history`, "");
    const program = `#!/bin/sh\necho "${name} on $CUDA_VISIBLE_DEVICES"\n`;
    box.write(`${root}/envs/${name}/bin/where`, program, 0o755);
  }
  box.write(`${root}/envs/e3/etc/conda/activate.d/gpu.sh`, "export CUDA_VISIBLE_DEVICES=3\n");
  box.write(
    `${root}/etc/profile.d/conda.sh`,
    `__conda_hashr() { \\hash -r; }
    conda() { eval "$("${root}/bin/conda" shell.posix "$@")"; __conda_hashr; }\n`,
  );
  const tool = `#!/bin/bash
    echo "$*" >>"${box.path("calls")}"
    case "\${0##*/} $*" in
      "conda shell.bash hook") exec cat "${root}/etc/profile.d/conda.sh" ;;
      "conda shell.posix activate "* | *"mamba shell activate "*" --shell bash") ;;
      *) echo "\${0##*/} ran $*"; exit 1 ;;
    esac
    prefix="${root}/envs/\${3##*/}"
    [[ -d $prefix ]] || exit 1
    echo "export CONDA_PREFIX='$prefix' PATH='$prefix/bin:$PATH'"
    for file in "$prefix"/etc/conda/activate.d/*; do [[ ! -f $file ]] || echo ". '$file'"; done`;
  for (const name of ["conda", "mamba", "micromamba"]) {
    box.write(`${root}/bin/${name}`, tool, 0o755);
  }
  return root;
}

async function release(box, id) {
  await box.run("gjob", "release", id);
  await box.until(id, "Finished");
  return box.log(id);
}

const ROWS = {
  async conda(box) {
    const root = installConda(box);
    const env = { CONDA_EXE: `${root}/bin/conda` };
    const run = (...words) => box.output("-g1", ...words, { env });
    await run(box.write("plain.sh", "true"));
    assert.equal(box.read("calls"), "");

    box.write("e1.sh", "set -eu\nconda activate e1\nwhere\n");
    assert.equal(await run("e1.sh"), "e1 on 0\n");
    assert.equal(await run("timeout", "60", "bash", "e1.sh"), "e1 on 0\n");
    assert.equal(await run("mamba activate e1 && where"), "e1 on 0\n");
    assert.equal(await run("conda activate no || conda list || :"), "conda ran list\n");
    for (const tool of ["mamba", "micromamba"]) {
      const env = { MAMBA_EXE: `${root}/bin/${tool}` };
      assert.equal(await box.output(`${tool} activate e1; where`, { env }), "e1 on \n");
    }

    assert.equal(await run("-c", "e3", "where"), `${KEPT}e3 on 0\n`);
    const load = `. "${root}/etc/profile.d/conda.sh"`;
    for (const first of ["#!/bin/bash", "#!/bin/sh", `set -eu; ${load}`]) {
      const script = box.write("e3.sh", `${first}\nconda activate e3\nwhere\n`);
      assert.equal(await run(script), `${KEPT}e3 on 0\n`, first);
    }
    assert.equal(await run("-c", "e1", "CUDA_VISIBLE_DEVICES=2", "where"), "e1 on 2\n");
    for (const first of [":", load]) {
      const text = `${first}; export CUDA_VISIBLE_DEVICES=2; conda activate e1; where`;
      assert.equal(await run(text), "e1 on 2\n");
    }
  },

  async workers(box) {
    const byHand = { RANK: "0", WORLD_SIZE: "2", MASTER_ADDR: "here", MASTER_PORT: "7" };
    const show = "echo $MASTER_PORT; env | grep -cE 'RANK=|_SIZE=|^TORCHELASTIC|^MASTER_ADDR' || :";
    assert.equal(await box.output(show, { env: byHand }), "7\n3\n");
    for (const mark of ["TORCHELASTIC_RUN_ID", "CROSS_RANK", "LOCAL_RANK"]) {
      const env = { ...byHand, LOCAL_WORLD_SIZE: "2", [mark]: "0" };
      assert.match(await box.output(show, { env }), /^\d{4,5}\n0\n$/);
    }
  },

  async nohup(box) {
    assert.equal(await box.output("nohup", "echo", "hello"), "hello\n");
    const text = "nohup sh -c 'kill -HUP $$; echo $$' & wait; echo $!";
    for (const payload of [text, box.write("nohup.sh", text)]) {
      assert.match(await box.output(payload), /^(\d+)\n\1\n$/);
    }
    assert.equal(await box.output("nohup echo mine >mine 2>&1 </dev/null"), "");
    assert.equal(box.read("mine"), "mine\n");
    assert.equal(box.read("nohup.out"), undefined);
  },

  async overwritten(box) {
    box.write("sub/lib.sh", 'echo "${BASH_SOURCE[*]}"\n');
    const bash = `#!/usr/bin/env bash
      echo "$0 \${BASH_SOURCE[*]} $# $1"
      . "$(dirname "$0")/lib.sh"; bash "$(dirname "$0")/lib.sh"
      f() { echo "\${FUNCNAME[*]} \${BASH_SOURCE[0]} $LINENO"; no-such-program; }; f
      (return 0 2>/dev/null) && echo sourced
      read -r line; echo "read $? $line"
      trap 'echo "error at $LINENO"' ERR; trap 'echo "exit $?"; exit 0' EXIT; set -e
      OVERWRITE
      false
      echo not reached\n`;
    const sh = '#!/bin/sh\nOVERWRITE\necho "$0 $1"\n';
    const strict = `OVERWRITE\necho "$0 $1 $-"\ntrap 'exit 0' EXIT; false\necho not reached\n`;
    const cases = [
      ["bash", bash],
      ["bash", bash, "bash"],
      ["bash -eu", strict, "bash", "-eu"],
      ["sh", sh],
    ];
    for (const [shell, text, ...words] of cases) {
      const path = box.write("sub/run.sh", text.replace("OVERWRITE", ":"));
      const byHand = await box.sh(`${shell} ${path} 'a b' 2>&1`);
      box.write(path, text.replace("OVERWRITE", `yes 'echo mixed' | head -n 999 >"$0"`), 0o666);
      assert.equal(await box.output("--no-input", ...words, path, "a b"), byHand);
      assert.match(box.read(path), /^echo mixed/);
    }
  },

  async large(box) {
    const text = `echo "a\rb" | wc -c; exit\n${"#é\n".repeat(700_000)}#`;
    assert.equal(await box.output(box.write("large.sh", text)), "4\n");
  },

  async changed(box) {
    await box.sh(`mkdir tree; cd tree; git init -q; echo 'echo 1' >job.sh; echo 1 >lib; ${COMMIT}`);
    const cwd = box.path("tree");
    const sh = (text) => box.sh(`cd ${cwd}; ${text}`);
    const hold = (words) => sh(`gbatch --parsable --hold ${words} 2>&1`);
    const change = async (id) => /CodeChanged.(.*)/.exec(await box.run("gjob", "show", id))?.[1];

    const same = Number(await hold("job.sh"));
    await sh("echo 'echo 1' >job.sh; echo >output");
    const [script, command, edited] = [await hold("job.sh"), await hold("true"), await hold("true")]
      .map(Number);
    await release(box, same);
    assert.equal(await change(same), undefined);

    await sh("echo 2 >lib");
    await release(box, edited);
    assert.match(await change(edited), /submitted: 1 file was modified\./);

    const head = (await sh(`echo 'echo 2' >job.sh; ${COMMIT}; git rev-parse HEAD`)).trim();
    for (const words of ["job.sh", "bash job.sh"]) {
      assert.match(await hold(words), RegExp(`job ${script} .*gbatch - < job.sh, or --snapshot`));
    }
    assert.match(await hold("- <job.sh"), /^\d+\n$/);
    assert.equal(await release(box, script), "2\n");
    assert.match(await change(script), RegExp(`another text; it ran commit ${head}, not `));
    await release(box, command);
    assert.match(await change(command), RegExp(`submitted: it ran commit ${head}, not `));
  },
};

async function allRows(box) {
  await Promise.all(Object.values(ROWS).map((row) => row(box)));
}

testBoth("jobs start as they would by hand", { needs: ["git"] }, allRows);
labTest(
  "jobs start as they would by hand, in system mode",
  { needs: ["git"] },
  ({ ann }) => allRows(ann),
);

test("gbatch refuses an empty script, and warns of likely mistakes", { up: false }, async (box) => {
  await box.refuses(["gbatch", box.write("empty.sh", " \n")], /empty\.sh is empty/);
  const warnings = async (...words) => (await box.try("gbatch", "--dry-run", ...words)).stderr;
  box.write("job.sh", "# gflow --gpus 2\n  # GFLOW -g 1\n## GFLOW -g 1\n# gflow runs it\nx &\n");
  assert.deepEqual((await warnings("job.sh")).match(/line \d+( is ignored|: the script ends)/g), [
    "line 1 is ignored",
    "line 2 is ignored",
    "line 5: the script ends",
  ]);
  assert.match(await warnings("nohup python train.py > log &"), /background.*add wait/);
  assert.match(await warnings("bash", "-c", "x &"), /background/);
  assert.equal(await warnings(box.write("job.py", "#!/usr/bin/python3\nx &\n")), "");
});

Deno.test("a final & is told from other uses of the sign", () => {
  const lines = {
    "a >log 2>&1 & # go\necho $! >pid\ndisown": 1,
    "for i in 1 2; do\n  a \\\n 'b\nc' &\ndone\n": 4,
    "a & wait": undefined,
    "a &\nb": undefined,
    "a &\npid=$!\necho x && wait $pid": undefined,
    "trap wait EXIT; a &": undefined,
    "a && echo 2>&1 &>x": undefined,
    "echo 'a &' \\& # b &": undefined,
  };
  for (const [text, line] of Object.entries(lines)) {
    assert.equal(finalBackgroundLine(text), line, text);
  }
});

/** A build backend in the project itself, so that uv needs no network. */
const BACKEND = `import os, zipfile
def build_editable(folder, *_, **__):
    name = "demo-1-py3-none-any.whl"
    with zipfile.ZipFile(f"{folder}/{name}", "w") as wheel:
        wheel.writestr("demo.pth", os.path.abspath("src"))
        wheel.writestr("demo-1.dist-info/METADATA", "Metadata-Version: 2.1\\nName: demo\\nVersion: 1\\n")
        wheel.writestr("demo-1.dist-info/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\n")
        wheel.writestr("demo-1.dist-info/RECORD", "demo.pth,,\\n")
    return name
`;

async function uvRow(box) {
  // Other users may not be able to reach the installed one.
  Deno.copyFileSync(Deno.env.get("GFLOW_TEST_UV"), `${box.tools}/uv`);
  const env = { UV_OFFLINE: "1", UV_PYTHON: "/usr/bin/python3", PYTHONDONTWRITEBYTECODE: "1" };
  box.write("parts/backend.py", BACKEND);
  box.write(
    "parts/pyproject.toml",
    `project = { name = "demo", version = "1" }
    build-system = { requires = [], build-backend = "backend", backend-path = ["."] }\n`,
  );
  await box.sh("cp -r parts demo; cd demo; git init -q; mkdir src; echo 'import demo' >t.py");
  const sh = (text) => box.sh(`cd demo; ${text}`, { env });
  const frozen = async (words) => {
    await sh(`echo 'print("frozen")' >src/demo.py`);
    const id = Number(await sh(`gbatch --parsable --hold --snapshot ${words}`));
    await sh(`echo 'print("live")' >src/demo.py`);
    return await release(box, id);
  };
  assert.match(await frozen("uv run python t.py"), /environment of its own.*frozen\n$/s);
  assert.equal(await sh("ls -d .venv .git/gflow/runs/* 2>/dev/null || :"), "");

  const listing = "find .venv -type f -printf '%p %T@\\n' | sort";
  const before = await sh(`uv sync -q; ${listing}`);
  assert.match(await frozen("uv run python t.py"), /does not sync it\.\]\nfrozen\n$/);
  assert.match(await frozen("'uv sync && uv run python t.py'"), /frozen\n$/);
  assert.equal(await sh(listing), before);
  assert.equal(await sh(".venv/bin/python t.py"), "live\n");
}

const UV = "uv runs a snapshot's code, and leaves the real .venv alone";
const needs = ["git", "python3", "GFLOW_TEST_UV"];
test(UV, { needs, executor: "process" }, uvRow);
labTest(`${UV}, in system mode`, { needs, executor: "tmux" }, ({ ann }) => uvRow(ann));
