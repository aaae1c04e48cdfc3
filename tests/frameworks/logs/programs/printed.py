"""Loops that print lines, in the manner of well-known code bases. The argument names one."""

import sys
import time
from datetime import datetime, timedelta

from truth import Run


def now(form="%Y-%m-%d %H:%M:%S"):
    return datetime.now().strftime(form)


def eta(run, steps):
    return timedelta(seconds=int(steps * run.pause))


def nanogpt():
    run = Run(2000)
    print("tokens per iteration will be: 16,384\nnumber of parameters: 10.65M")
    for i in range(2000):
        loss = run.step()
        if i % 500 == 0:
            print(f"step {i}: train loss {loss:.4f}, val loss {loss + 0.1:.4f}")
            print("saving checkpoint to out")
        if i % 20 == 0:
            print(f"iter {i}: loss {loss:.4f}, time {run.pause * 1000:.2f}ms, mfu {33 + loss:.2f}%")


def timm():
    run = Run(3 * 1251, 24)
    print("Scheduled epochs: 3. LR stepped per epoch.")
    for epoch in range(3):
        for i in range(1251):
            loss = run.step()
            if i % 50 == 0:
                print(
                    f"Train: {epoch} [{i:>4d}/1251 ({100 * (i + 1) / 1251:>3.0f}%)]  "
                    f"Loss: {loss:.3g} ({loss + 0.1:.3g})  Time: {run.pause:.3f}s, "
                    f"{128 / run.pause:>7.2f}/s  LR: 1.000e-03  Data: 0.001 (0.002)"
                )
        for i in (0, 24, 48):
            time.sleep(0.4)
            print(f"Test: [{i:>4d}/48]  Time: 0.400  Loss: {loss:7.3f}  Acc@1: {80 - loss:7.3f}")


def torchvision():
    run = Run(3 * 2503, 24)
    print("Loading data\nCreating model\nStart training")
    for epoch in range(3):
        for i in range(2503):
            loss = run.step()
            if i % 100 == 0:
                print(
                    f"Epoch: [{epoch}]  [{i:4}/2503]  eta: {eta(run, 2503 - i)}  lr: 0.1  "
                    f"loss: {loss:.4f} ({loss + 0.1:.4f})  time: {run.pause:.4f}  data: 0.0001"
                )
        print(f"Epoch: [{epoch}] Total time: {eta(run, 2503)}")
        for i in (0, 100):
            print(f"Test:   [{i:3}/196]  eta: 0:00:01  loss: {loss:.4f}  acc1: {70 - loss:.4f}")
            time.sleep(0.5)


def megatron():
    run = Run(1500, 24)
    for i in range(1, 1501):
        loss = run.step()
        if i % 25 == 0:
            print(
                f" [{now()}] iteration {i:8}/{1500:8} | consumed samples: {i * 256:12} | "
                f"elapsed time per iteration (ms): {run.pause * 1000:.1f} | lm loss: {loss:.6E} | "
                "number of skipped iterations:   0 | number of nan iterations:   0 |"
            )
        if i % 500 == 0:
            for batch in range(1, 4):
                print(f"Evaluating iter {batch}/3")
                time.sleep(0.5)
            print(f"saving checkpoint at iteration {i:7} to checkpoints")


def mmengine_line(run, place, loss):
    print(
        f"{now('%m/%d %H:%M:%S')} - mmengine - INFO - {place}  lr: 2.0000e-02  "
        f"eta: {eta(run, run.total - run.done)}  time: {run.pause:.4f}  loss: {loss:.4f}"
    )


def mmengine_epochs():
    run = Run(3 * 1850)
    for epoch in range(1, 4):
        for i in range(1, 1851):
            loss = run.step()
            if i % 50 == 0:
                mmengine_line(run, f"Epoch(train)  [{epoch}][{i:4}/1850]", loss)


def mmengine_iterations():
    run = Run(4000, 24)
    for i in range(1, 4001):
        loss = run.step()
        if i % 50 == 0:
            mmengine_line(run, f"Iter(train) [{i:4}/4000]", loss)
        if i % 2000 == 0:
            for batch in range(50, 201, 50):
                time.sleep(0.5)
                print(f"{now('%m/%d %H:%M:%S')} - mmengine - INFO - Iter(val) [{batch:3}/200]")


def fairseq():
    run = Run(4 * 1101)
    for epoch in range(1, 5):
        print(f"{now()} | INFO | fairseq.trainer | begin training epoch {epoch}")
        for i in range(1, 1102):
            loss = run.step()
            if run.done % 100 == 0:
                print(
                    f"{now()} | INFO | train_inner | epoch {epoch:03}: {i:6} / 1101 "
                    f"loss={loss:.3f}, ppl={2**loss:.2f}, num_updates={run.done}, lr=0.0005"
                )
        print(f"{now()} | INFO | valid | epoch {epoch:03} | loss {loss:.3f}")


def from_zero():
    run = Run(5 * 300)
    for epoch in range(5):
        for i in range(300):
            loss = run.step()
            if i % 25 == 0:
                print(f"[{epoch}/5][{i}/300]\tLoss_D: {loss:.4f}\tLoss_G: {4 - loss:.4f}")


def to_last_index():
    run = Run(12 * 20)
    for epoch in range(12):
        print(f"Epoch {epoch}/11\n----------")
        losses = [run.step() for _ in range(20)]
        print(f"train Loss: {losses[-1]:.4f} Acc: {1 - losses[-1] / 4:.4f}\n")


globals()[sys.argv[1]]()
