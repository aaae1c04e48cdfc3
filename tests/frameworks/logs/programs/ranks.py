"""Two ranks that both print, one a little behind the other."""

import os
import time

from truth import Run

rank = int(os.environ["RANK"])
time.sleep(0.4 * rank)
run = Run(3 * 400)
for epoch in range(1, 4):
    for step in range(1, 401):
        loss = run.step()
        if step % 20 == 0:
            print(f"[GPU{rank}] rank {rank}/2 epoch {epoch}/3 step {step}/400 loss {loss:.4f}")
