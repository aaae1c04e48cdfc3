"""Rank 1 runs out of data while rank 0 waits for it in a collective."""

import torch
import torch.distributed as dist

dist.init_process_group("gloo")
shard = [torch.ones(2)] * (20 - 14 * dist.get_rank())
for step in range(20):
    gradient = shard[step].clone()
    dist.all_reduce(gradient)
    print(f"rank {dist.get_rank()} step {step}")
