"""Loads a checkpoint that has other "keys" and shapes, or that is "cut" short."""

import os
import sys

import torch

path = f"{sys.argv[1]}.pt"
torch.save(torch.nn.Linear(8, 10).state_dict(), path)
if sys.argv[1] == "cut":
    os.truncate(path, os.path.getsize(path) // 2)
print(f"=> loading checkpoint '{path}'")
torch.nn.Linear(8, 100).load_state_dict(torch.load(path))
