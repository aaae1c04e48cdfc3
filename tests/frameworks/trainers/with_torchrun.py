"""A loop for torchrun. The ranks agree to stop, and rank 0 saves.

The others wait for it, unless $LEAVE_WITH gives an exit code with which they go at once.
"""

import os
import sys

import plain
import torch
import torch.distributed as dist
import witness


def train():
    stop = plain.Stop()
    dist.init_process_group("gloo")
    model = plain.new_model()
    for step in range(witness.STEPS):
        loss = plain.learn(model, torch.randn(8, 4))
        if dist.get_rank() == 0 and step % 10 == 0:
            print(f"step {step}/{witness.STEPS} loss {loss:.4f}")
        witness.pace(step)
        votes = torch.tensor(int(stop.asked))
        dist.all_reduce(votes)
        if votes > 0:
            break
    if dist.get_rank() == 0:
        plain.save(model, step)
    if "LEAVE_WITH" in os.environ:
        sys.exit(int(os.environ["LEAVE_WITH"]))
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    witness.main(train, plain.load)
