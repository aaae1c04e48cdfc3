/** `npm start`: a throw-away daemon, real jobs that compete for its GPUs, a sweep, and the clean-up. */

import { quoteCommand } from "../daemon/contract/text/shell-text.ts";
import { ROOT } from "./run.ts";
import { Sandbox } from "./sandbox.ts";

const TRAIN = `#!/bin/bash
echo "$GFLOW_JOB_NAME has GPUs $CUDA_VISIBLE_DEVICES"
for step in 1 2 3 4; do
  sleep 0.5
  echo "step $step/4"
done
`;

/** Fits y = 3x by gradient descent, which is too slow at a low rate and diverges at a high one. */
const FIT = `#!/bin/bash
awk -v lr="$1" -v decay="$2" 'BEGIN {
  for (epoch = 1; epoch <= 20; epoch++) {
    w -= lr * (2 * (w - 3) + decay * w)
    printf "epoch %d/20 loss=%.5f\\n", epoch, (w - 3) ^ 2
  }
}'
`;

async function demonstrate(sandbox: Sandbox): Promise<void> {
  const show = async (...words: string[]): Promise<void> => {
    console.log(`\n$ ${quoteCommand(words)}`);
    const output = (await sandbox.run(...words)).trimEnd();
    if (output) console.log(output);
  };
  await Deno.writeTextFile(`${sandbox.folder}/train.sh`, TRAIN);
  await Deno.writeTextFile(`${sandbox.folder}/fit.sh`, FIT);

  // The machine's own GPUs, if any is idle.
  await sandbox.run("gflowd", "up");
  const idle = (await sandbox.run("gctl", "show-gpus")).match(/\tavailable/g)?.length ?? 0;
  await sandbox.run("gflowd", "down");
  await show("gflowd", "up", ...idle > 0 ? [] : ["--simulate-gpus", "4"]);

  const all = idle || 4;
  const half = String(Math.ceil(all / 2));
  await show("gbatch", "--gpus", half, "--name", "baseline", "train.sh");
  await show("gbatch", "--gpus", half, "--name", "ablation", "train.sh");
  await show("gbatch", "--gpus", "1", "--name", "small", "train.sh");
  await show("gbatch", "--gpus", String(all), "--priority", "50", "--name", "urgent", "train.sh");
  await show("gqueue");
  await show("ginfo");
  await show("gjob", "wait", "--all", "--timeout", "60");
  await show("gqueue", "--all");
  await show("gjob", "log", "4");

  const grid = ["--param", "lr=0.01,0.1,1.1", "--param", "decay=0,0.1"];
  await show("gbatch", "--gpus", "1", ...grid, "fit.sh", "{lr}", "{decay}");
  await show("gjob", "wait", "--all", "--timeout", "60");
  await show("gjob", "compare", "@", "--sort", "loss");
}

{
  await using sandbox = new Sandbox(`${ROOT}/dist/gflow`);
  const interrupt = (): Promise<void> => sandbox[Symbol.asyncDispose]().then(() => Deno.exit(130));
  Deno.addSignalListener("SIGINT", interrupt);
  await demonstrate(sandbox);
  Deno.removeSignalListener("SIGINT", interrupt);
}

console.log(`
The demo's daemon and files are gone. To install gflow and use it:

  dist/gflow install
  gflowd up
  gbatch --gpus 1 python train.py

dist/gflow is all that another machine needs: copy it there and run ./gflow install.`);
