"""Steps that sleep in place of computing, and record the true progress in the file $TRUTH."""

import json
import math
import os
import random
import time


class Run:
    def __init__(self, total, seconds=26, done=0):
        self.total = total
        self.done = done
        self.pause = seconds / (total - done)
        self.file = open(os.environ["TRUTH"], "a", buffering=1)

    def step(self):
        """Takes one step, and returns a loss."""
        time.sleep(self.pause * random.uniform(0.7, 1.3))
        self.done += 1
        if os.environ.get("RANK", "0") == "0":
            record = {"at": time.time(), "done": self.done, "total": self.total}
            self.file.write(json.dumps(record) + "\n")
        return 0.3 + 2 * math.exp(-3 * self.done / self.total) + random.random() / 10
