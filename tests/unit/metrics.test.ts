/** Metrics, as they are read from logs. */

import assert from "node:assert/strict";
import { DataFolder } from "../../daemon/contract/paths.ts";
import { readingsIn } from "../../daemon/observe/metrics/readings.ts";
import { readSaved, Scan } from "../../daemon/observe/metrics/scan.ts";
import { toWireMetric } from "../../daemon/observe/metrics/tally.ts";

Deno.test("named numbers are read in the usual forms, and nothing else is", () => {
  for (
    const [line, expected] of [
      ["step=10 loss=0.12, lr: 1e-04 acc = -3.", { step: 10, loss: 0.12, lr: 1e-4, acc: -3 }],
      ['{"loss": 0.5, "eval": {"f1": 1}, "tag": "x=1"}', { loss: 0.5, "eval/f1": 1 }],
      ['{"split": "validation", "loss": 0.5, "step": 3}', { val_loss: 0.5, step: 3 }],
      ['{"loss": NaN}', { loss: NaN }],
      ["{'loss': '3.429', 'eval_f1': 0.5, 'epoch': '1'}", { loss: 3.429, eval_f1: 0.5, epoch: 1 }],
      ["train:  50%|# | 5/10 [00:05<00:05, 1.0it/s, train/loss=0.3]", { "train/loss": 0.3 }],
      ["40/40 ━━ 14s 351ms/step - loss: 0.09 - val_loss: 0.06", { loss: 0.09, val_loss: 0.06 }],
      ["step 10: train loss 4.2, val loss 4.3", { train_loss: 4.2, val_loss: 4.3 }],
      ["Train Epoch: 1 [0/60 (0%)]\tLoss: 2.3", { Epoch: 1, Loss: 2.3 }],
      ["val Loss: 0.3 Acc@1: 89.5%", { val_loss: 0.3, "val_acc@1": 89.5 }],
      ["Test set: Average loss: 0.03, Accuracy: 99/100 (99%)", {
        test_loss: 0.03,
        test_accuracy: 0.99,
      }],
      ["loss:0.5 reward=tensor(1.5, grad_fn=<x>)", { loss: 0.5, reward: 1.5 }],
      ["│   test_acc    │    0.93    │", { test_acc: 0.93 }],
      ["val_loss: 0.5 (best val_loss: 0.2)", { val_loss: 0.5, best_val_loss: 0.2 }],
      ["Best val Acc: 0.9", { best_val_acc: 0.9 }],
      ["[1/9] D loss: 0.5 G loss: 2.5", { d_loss: 0.5, g_loss: 2.5 }],
      ["INFO loss: 0.5 | aux loss: 2.5", { loss: 0.5, aux_loss: 2.5 }],
      ["ppl: 1,234.5 loss=0.5,100.5", { loss: 0.5 }],
      ["|    ep_rew_mean     | -23.4     |", { ep_rew_mean: -23.4 }],
      ["| rollout/           |           |", {}],
      ["| resnet | 0.9 | 0.8 |", {}],
      ["loss (train): 0.2 loss (val): 0.3", { train_loss: 0.2, val_loss: 0.3 }],
      ["KeyError: 0", {}],
      ["Set the environment variable HYDRA_FULL_ERROR=1 for a complete stack trace.", {}],
      ["2026-01-02 10:11:12 t.py:204: on cuda:0 torch=2.1.0 eta: 0:10:00 time: 3s n: 1,000", {}],
      ["python t.py --lr=0.1 in runs/lr=0.1/x at info: inference Epoch: 3/9", {}],
    ]
  ) assert.deepEqual(Object.fromEntries(readingsIn(line)), expected, line);
});

function withLog(body) {
  const folder = new DataFolder(Deno.makeTempDirSync());
  folder.create(folder.logs);
  const write = (text) => Deno.writeTextFileSync(folder.jobLog(1), text, { append: true });
  const scanOf = () => new Scan(folder, 1, 0, readSaved(folder, 1, true));
  const shown = (scan, hasEnded, withSeries = false) => {
    assert.ok(scan.advance(hasEnded, Infinity));
    return Object.fromEntries(
      scan.result.metrics.map((each) => [each.name, toWireMetric(each, withSeries)]),
    );
  };
  try {
    body({ write, scanOf, shown });
  } finally {
    Deno.removeSync(folder.path, { recursive: true });
  }
}

Deno.test("every value counts, the series stays short, and a later daemon goes on from there", () =>
  withLog(({ write, scanOf, shown }) => {
    const lines = (from, to) =>
      Array.from({ length: to - from }, (_, n) => `loss=${from + n === 7777 ? -1 : from + n}\n`)
        .join("");
    write(`${lines(0, 20_000)}loss=2`);
    const first = scanOf();
    assert.deepEqual(shown(first, false).loss, { last: 19_999, min: -1, max: 19_999 });
    first.save();
    write(`0000\n${lines(20_001, 30_000)}loss=nan`);
    const { series, ...figures } = shown(scanOf(), true, true).loss;
    assert.deepEqual(figures, { last: null, min: -1, max: 29_999 });
    assert.ok(series.length > 32 && series.length <= 64);
    assert.deepEqual(series.pop(), [30_001, null]);
    for (const [n, value] of series) assert.equal(value, n - 1);
  }));

Deno.test("of Keras, an epoch's result counts, and not its running mean or a later evaluate", () =>
  withLog(({ write, scanOf, shown }) => {
    const scan = scanOf();
    write("Epoch 1/1\n\r1/2 ━━ 1s 1ms/step - loss: 0.2\r1/2 ━━ 1s - loss: 0.1\r2/2 ━━ 0s");
    assert.deepEqual(shown(scan, false), { loss: { last: 0.2, min: 0.2, max: 0.2 } });
    write(" 1ms/step - loss: 0.5\n\r1/1 ━━ 0s 1ms/step - loss: 0.7\n");
    assert.deepEqual(shown(scan, true), {
      loss: { last: 0.5, min: 0.5, max: 0.5 },
      eval_loss: { last: 0.7, min: 0.7, max: 0.7 },
    });
  }));

Deno.test("results that are indented under a heading such as Test: are kept apart", () =>
  withLog(({ write, scanOf, shown }) => {
    write("loss: 2.5\nTest Error: \n Accuracy: 45.5%, Avg loss: 0.5\n\nloss: 1.5\n  loss: 1.4\n");
    write("Validation:\n  step 9 loss: 1.25\n");
    assert.deepEqual(shown(scanOf(), true), {
      loss: { last: 1.25, min: 1.25, max: 2.5 },
      test_accuracy: { last: 45.5, min: 45.5, max: 45.5 },
      test_loss: { last: 0.5, min: 0.5, max: 0.5 },
    });
  }));

Deno.test("a number that the window's edge has cut is left out", () =>
  withLog(({ write, scanOf, shown }) => {
    write("\r 50%|# | 5/10 [00:05<00:05, 1it/s, loss=0.31, val_loss=1.2\n");
    assert.deepEqual(Object.keys(shown(scanOf(), true)), ["loss"]);
  }));

Deno.test("settings give way to results, and too many results are owned up to", () =>
  withLog(({ write, scanOf, shown }) => {
    const names = (stem) => Array.from({ length: 200 }, (_, n) => `${stem}${n}=1\n`).join("");
    const scan = scanOf();
    write(`custom=1\ncustom=2\n${names("setting")}test_acc=0.9\n`);
    const metrics = shown(scan, false);
    assert.ok(metrics.custom && metrics.test_acc && !scan.result.isPartial);
    write(names("loss"));
    assert.equal(Object.keys(shown(scan, true)).length, 64);
    assert.ok(scan.result.isPartial);
  }));
