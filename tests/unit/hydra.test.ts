/** Which batches get the warning about Hydra's output directory. */

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { hydraWarning } from "../../commands/submit/hydra.ts";

const app = (configs) => `import hydra\n@hydra.main(config_path="${configs}")\ndef main(c): pass\n`;
const FILES = {
  "train.py": app("conf"),
  "pkg/train.py": app("conf"),
  "plain.py": "# Not with @hydra.main\nimport sys\n",
  "conf/own.yaml": "hydra: {run: {dir: 'runs/${hydra.job.override_dirname}'}}",
  "conf/by_lr.yaml": "hydra: {run: {dir: 'runs/${lr}/${now:%H-%M-%S}'}}",
  "conf/broken.yaml": "hydra: [",
  "timed.py": app("timed"),
  "timed/hydra/default.yaml": "run: {dir: '${paths.log_dir}/${now:%H-%M-%S}'}",
  "run.sh": '# python plain.py\npython train.py \\\n  "$@"\n',
};

const QUOTED = /same second.* 'hydra\.run\.dir=outputs\/\$GFLOW_JOB_ID'$/;
const IN_SHELL = / hydra\.run\.dir=outputs\/\$GFLOW_JOB_ID$/;
const CASES = {
  "python train.py lr={lr}": QUOTED,
  "A=1 uv run python -m pkg.train": QUOTED,
  "python -m torch.distributed.run --nproc-per-node 2 train.py": QUOTED,
  "python timed.py lr={lr}": QUOTED,
  "python train.py -cn broken": QUOTED,
  "python train.py -cn by_lr seed={lr}": QUOTED,
  "installed-trainer hydra.job.chdir=true": QUOTED,
  "python train.py -m seed=1,2": /'hydra\.sweep\.dir=multirun\/\$GFLOW_JOB_ID'$/,
  "python train.py hydra.run.dir=outputs/": /all these jobs the output directory outputs\/,/,
  "bash run.sh lr={lr}": IN_SHELL,
  "bash run.sh hydra.run.dir=o/$GFLOW_JOB_ID": undefined,
  "python train.py hydra.run.dir=o/{lr}": undefined,
  "python train.py hydra.run.dir=o/${oc.env:GFLOW_JOB_ID}": undefined,
  "python train.py hydra.run.dir=o/${now:%S-%f}": undefined,
  "python train.py --config-name=own lr={lr}": undefined,
  "python train.py -cn by_lr lr={lr}": undefined,
  "python plain.py model.lr={lr} +seed=1 --config-name x": undefined,
  "python plain.py train.py": undefined,
  "python -m pylint train.py": undefined,
  "python missing.py lr={lr}": undefined,
  "wc train.py": undefined,
};

Deno.test("only a Hydra program whose jobs would share a directory is warned of", async () => {
  const directory = Deno.makeTempDirSync();
  try {
    for (const [path, text] of Object.entries(FILES)) {
      Deno.mkdirSync(dirname(`${directory}/${path}`), { recursive: true });
      Deno.writeTextFileSync(`${directory}/${path}`, text);
    }
    const check = (payload) => hydraWarning(payload, directory, ["lr"]);
    for (const [line, expected] of Object.entries(CASES)) {
      const warning = await check({ kind: "argv", words: line.split(" ") });
      if (expected) assert.match(warning ?? "", expected, line);
      else assert.equal(warning, undefined, line);
    }
    assert.match(await check({ kind: "shell", text: "date && python 'train.py'" }), IN_SHELL);
    const script = { kind: "script", path: "run.sh", args: [], text: FILES["run.sh"] };
    assert.match(await check(script), IN_SHELL);
  } finally {
    Deno.removeSync(directory, { recursive: true });
  }
});
