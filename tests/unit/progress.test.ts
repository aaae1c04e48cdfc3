/** The whole job's progress, phases and the time left, from logs as they grow. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { describeProgress } from "../../daemon/contract/text/progress.ts";
import { GrowingLog, progressOf } from "../support/progress.ts";

const bar = (label, done, total, clock = "00:05<00:05") =>
  `\r${label}${label && ": "}${
    Math.round(100 * done / total)
  }%|## | ${done}/${total} [${clock}, 1it/s]`;
const nested = (...args) => `\n${bar(...args)}\x1b[A`;
const rich = (label, count) =>
  `\r\x1b[2K${label} ━━━╸━━ ${count} 0:00:05 • 0:00:05 1.00it/s loss: 1`;
const trainer = (epoch) => `\r{'loss': '3.4', 'epoch': '${epoch}'}\n`;

const shown = ({ percent, phase }) =>
  describeProgress({
    progress_percent: percent === undefined ? null : Math.round(percent * 100) / 100,
    phase: phase && { ...phase, percent: phase.percent ?? null },
  });

function assertShown(cases) {
  for (const [log, expected, command] of cases) {
    assert.equal(shown(progressOf(log, 10, command)), expected, JSON.stringify(log));
  }
}

Deno.test("the whole job's progress is read where the log shows its length", () => {
  assertShown([
    [bar("", 50, 1000), "5%"],
    ["step 250/1,000 loss 2\n", "25%"],
    [" iteration   5 of 20 | lr\n", "25%"],
    ["Epoch [3/10], Step [50/100]\n", "25%"],
    ["Epoch 3/10 loss 0.3\n", "30%"],
    ["Epoch 0/10\nEpoch 3/10\n", "30%"],
    ["Epoch 0/24\nEpoch 5/24\n", "20%"],
    [`Epoch 3/10\n${bar("", 5, 10)}`, "25%"],
    [
      `${bar("", 77, 77)}\nEpoch 1/4 loss 1\n${bar("", 0, 77)}${bar("", 77, 77)}\n${bar("", 3, 9)}`,
      "50%",
    ],
    [rich("Epoch 1/3", "20/40"), "37%"],
    ["Epoch 2/4\n\r20/40 ━━━━ 5s 2ms/step - loss: 1", "37%"],
    [bar("", 1, 4) + nested("", 20, 40), "37%"],
    [bar("", 41, 164) + trainer(1) + bar("", 41, 164) + nested("", 5, 15), "25%"],
    ["max_iters = 600\niter 150: loss 2\n", "25%"],
    ["Fold 2/5\nEpoch 1/2 loss 1\n", "30%"],
    ["epoch 1 step 50/400\nepoch 2 step 100/400\n", "25%"],
    [bar("Epoch 0", 1, 40) + bar("Epoch 1", 20, 40), "37%", "python t.py --trainer.max_epochs=4"],
    [trainer(0.75), "25%", "python t.py --num_train_epochs 3"],
  ]);
});

Deno.test("a phase is shown as one, and gives no time left", () => {
  const cases = [
    [bar("Loading checkpoint shards", 1, 4), "loading: 25%"],
    ["\rmodel.bin:  12%|#  | 1.20G/10.0G [00:10<1:01:20, 9MB/s]", "transfer: 12%"],
    [bar("Epoch 3", 4, 10), "epoch 3: 40%"],
    [bar("Epoch 3", 10, 10) + nested("Validation", 1, 2), "evaluation: 50%"],
    ["Train Epoch: 2 [640/2560 (25%)]\tLoss: 0.3\n", "epoch 2: 25%"],
    [bar("", 98, 391), "loop 1: 25%"],
    [`${bar("", 100, 100)}\n${bar("", 25, 100)}`, "loop 2: 25%"],
    [bar("", 25, 100), "loop 1: 25%", "python t.py --epochs 3"],
    [bar("Epoch 1", 1, 2), "epoch 1: 50%", "python t.py --warmup-epochs 3 --lr_epochs=2"],
    ["A new study created in memory\nTrial 0 finished with value: 1\nstep 1/4\n", "trial 1: 25%"],
    ["Epoch 9/9 loss 1\nEpoch 1/9 step 1/2\n", "epoch 1: 50%"],
    ["Epoch 1/4\n", "epoch 1"],
    [nested("", 5, 10), "inner loop: 50%"],
    [`${bar("Loading", 2, 2)}\nstarting\n`, undefined],
    ["12it [00:05, 2it/s]\n2024/10/12 rank 0/8 accuracy 9512/10000 /runs/step1/2\n", undefined],
  ];
  assertShown(cases);
  for (const [log, , command] of cases) {
    assert.equal(progressOf(log, 10, command).etaSecs, undefined);
  }
});

Deno.test("a script's numbered stages are not steps of training", () => {
  assertShown([
    ["Step 1/3: download the data\n", undefined],
    ["[Step 1/2] Preparing\n[Step 2/2] Training resnet50 for 90 epochs\n", undefined],
    [`=== Step 2 of 3 - train ===\n${bar("", 50, 1000)}`, "5%"],
    ["Step 2: train\n", undefined, "python t.py --max_steps 8"],
    ["Step 5/20: loss 0.3\n", "25%"],
    ["Step 5/20: reward=3\n", "25%"],
    ["step 5/20 done\n", "25%"],
    ["Step 500/2000: saved a checkpoint\n", "25%"],
  ]);
});

Deno.test("the best epoch so far is not the current one", () => {
  assertShown([
    ["Epoch 1/10 loss 1\nEpoch 4/10 loss 2\nBest loss 1 at epoch 1\n", "40%"],
    ["Epoch 1/10 loss 1\nEpoch 2/10 loss 2\nbest epoch: 1\nEpoch 3/10 loss 2\n", "30%"],
    ["Epoch 3/10 loss 2, best epoch 1\n", "30%"],
  ]);
});

Deno.test("a bar of an odd length is the job if it is very long, or could not run twice in time", () => {
  assert.equal(shown(progressOf(bar("", 98, 391, "30:00<1:30:00"), 1800)), "25%");
  const half = bar("", 98, 391, "05:00<15:00");
  assert.equal(shown(new GrowingLog("", 1800).write(half, 300)), "25%");
  assert.equal(shown(new GrowingLog("", 36_000).write(half, 300)), "loop 1: 25%");
  assert.equal(shown(progressOf(bar("", 25, 100), 30_000)), "loop 1: 25%");
});

Deno.test("the time left follows the recent rate, whatever the start-up or a resume", () => {
  const log = new GrowingLog();
  assert.equal(log.write("step 5000/10000\n", 600).etaSecs, undefined);
  let step = 5000;
  const go = (from, to, perSec) => {
    for (let secs = from + 2; secs <= to; secs += 2) {
      log.write(`step ${step += 2 * perSec}/10000\n`, secs);
    }
    return log.reader.progress(to).etaSecs;
  };
  assert.equal(go(600, 700, 10), 400);
  assert.equal(go(700, 1700, 1), 3000);
  // After a silence longer than that, it is no longer known.
  assert.deepEqual(log.reader.progress(9000), { percent: 70, etaSecs: undefined });
});

Deno.test("between rare lines, the progress goes on, but not past the next line", () => {
  const log = new GrowingLog();
  log.write("Epoch 1/4\n", 100);
  log.write("Epoch 2/4\n", 200);
  assert.deepEqual(log.reader.progress(250), { percent: 37.5, etaSecs: 250 });
  assert.ok(log.reader.progress(390).percent < 50);
});

Deno.test("an epoch's line is found in a flood of output, or else the progress is not claimed", () => {
  const flood = (lines) => "some chatter about nothing at all\n".repeat(lines);
  const log = new GrowingLog();
  log.write(`Epoch 1/10\n${flood(30_000)}`, 2);
  assert.equal(
    shown(log.write(`${flood(2000)}Epoch 4/10\n${flood(2000)}${bar("", 5, 10)}`, 4)),
    "35%",
  );
  assert.equal(log.write(`Epoch 5/10\n${flood(300_000)}${bar("", 1, 10)}`, 6).percent, undefined);
  assert.equal(shown(log.write(`\nEpoch 6/10\n${bar("", 0, 10)}`, 8)), "50%");
});

Deno.test("what a job states counts in place of its log", () => {
  const log = new GrowingLog();
  log.write("step 1/2\n", 1);
  for (const [line, expected] of [["120/1000", 12], ["30% done", 30], ["0.4", 40], ["55", 55]]) {
    log.reader.state(line, 1);
    assert.equal(log.reader.progress(1).percent, expected);
  }
  log.reader.state("3/2", 2);
  assert.match(shown(log.reader.progress(2)), /bad line in GFLOW_PROGRESS_FILE/);
});

Deno.test("any log gives a percent within bounds, or none", async () => {
  const count = fc.tuple(fc.nat(12), fc.nat(12));
  const label = fc.constantFrom("", "Epoch 2", "epochs", "val", "Fold 1/2", "Best trial: 0");
  const piece = fc.oneof(
    fc.tuple(label, count).map(([name, [done, total]]) =>
      bar(name, done, total, `00:0${done % 3}<00:0${total % 2}`)
    ),
    fc.tuple(label, count).map(([name, [done, total]]) => nested(name, done, total)),
    fc.tuple(label, count).map(([name, pair]) => `${rich(name, pair.join("/"))}\n`),
    fc.tuple(fc.constantFrom("Epoch", "step", "fold", "Trial"), count, fc.constantFrom("", " loss"))
      .map(([word, pair, end]) => `\n${word} ${pair.join("/")}${end}\n`),
    fc.nat(3).map(trainer),
  );
  await fc.assert(
    fc.property(fc.array(piece, { maxLength: 20 }), (pieces) => {
      const log = new GrowingLog();
      for (const [at, text] of pieces.entries()) {
        const { percent = 0, etaSecs = 0, phase } = log.write(text, 3 * at);
        for (const each of [percent, phase?.percent ?? 0]) {
          assert.ok(each >= 0 && each <= 100, `${each}`);
        }
        assert.ok(etaSecs >= 0 && etaSecs < Infinity, `${etaSecs}`);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
});
