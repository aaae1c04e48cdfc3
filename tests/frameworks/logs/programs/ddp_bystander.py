"""Rank 1 exits or raises. Rank 0 goes on printing, and takes its time to stop."""

import os
import signal
import sys
import time


def wind_down(*_):
    for part in range(150):
        print(f"[rank 0] flushing cache part {part}")
    print("[rank 0] upload failed (TimeoutError: no answer), keeping the local copy")
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)


def accuracy(hits):
    return sum(hits) / len(hits)


if os.environ["RANK"] == "1":
    time.sleep(3)
    if sys.argv[1] == "exit":
        sys.exit(3)
    print(accuracy([]))

if sys.argv[1] == "raise":
    signal.signal(signal.SIGTERM, wind_down)
for step in range(3000):
    print(f"[rank 0] step {step} loss {1 / (step + 1):.4f}")
    time.sleep(0.05)
