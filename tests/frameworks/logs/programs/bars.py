"""Hand-written loops with tqdm. The argument names one."""

import sys
import time

from tqdm import tqdm, trange
from truth import Run


def nested():
    run = Run(4 * 1500)
    for _ in trange(4, desc="Epochs"):
        for _ in trange(1500, desc="Batches", leave=False):
            run.step()


def per_epoch():
    run = Run(3 * 2400)
    for epoch in range(3):
        with tqdm(range(2400), unit="batch") as bar:
            bar.set_description(f"Epoch [{epoch + 1}/3]")
            for _ in bar:
                bar.set_postfix(loss=run.step(), refresh=False)


def leave_false():
    run = Run(6 * 90)
    for epoch in range(6):
        losses = [run.step() for _ in trange(90, desc=f"ep {epoch}", leave=False, ncols=80)]
        tqdm.write(f"ep {epoch} done, mean loss {sum(losses) / 90:.3f}, correct {400 + epoch}/500")


def with_validation():
    run = Run(4 * 150, 22)
    for epoch in range(1, 5):
        for _ in trange(150, desc=f"Train {epoch}/4"):
            loss = run.step()
        for _ in trange(30, desc="Validating"):
            time.sleep(0.06)
        print(f"val_loss={loss:.4f} val_acc={100 - 20 * loss:.1f}%")


def resumed():
    run = Run(50_000, done=47_000)
    print("Resuming from checkpoint-47000")
    for _ in tqdm(range(47_000, 50_000), initial=47_000, total=50_000, desc="Steps"):
        run.step()


def tokens():
    run = Run(600)
    with tqdm(total=600 * 4096, unit="tok", unit_scale=True, desc="pretrain") as bar:
        for _ in range(600):
            run.step()
            bar.update(4096)


def epoch_before():
    run = Run(4 * 1100)
    for epoch in range(4):
        print(f"\nEpoch {epoch + 1} of 4\n{'-' * 20}")
        for _ in trange(1100):
            run.step()


def epoch_after():
    run = Run(6 * 1000)
    for epoch in range(6):
        for _ in trange(1000):
            loss = run.step()
        print(f"Epoch: {epoch + 1:02}/06 | Train Loss: {loss:.3f} | Val. Acc: {90 - loss:.2f}%")


def slows_down():
    run = Run(400, 16)
    for step in trange(400, ascii=True):
        if step == 200:
            tqdm.write("Unfreezing the backbone")
            run.pause *= 3.5
        run.step()


def download():
    print("Downloading images.tar.gz to ./data")
    with tqdm(total=170 << 20, unit="B", unit_scale=True, unit_divisor=1024) as bar:
        for _ in range(170):
            time.sleep(0.025)
            bar.update(1 << 20)
    print("Extracting ./data/images.tar.gz")
    run = Run(100, 22)
    losses = [run.step() for _ in range(100)]
    print(f"Final loss {losses[-1]:.3f}")


def folds():
    run = Run(5 * 3 * 40, 30)
    for fold in range(5):
        print(f"===== Fold {fold + 1}/5 =====")
        for epoch in range(3):
            for _ in trange(40, desc=f"Epoch {epoch + 1}/3", ncols=100):
                loss = run.step()
        print(f"AUC: {1 - loss / 10:.4f}")


globals()[sys.argv[1]]()
