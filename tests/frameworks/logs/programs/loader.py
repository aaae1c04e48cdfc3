"""A data set whose thirteenth item goes wrong in a DataLoader worker. The argument says how."""

import os
import signal
import sys

import torch
from tqdm import tqdm

fault = sys.argv[1]


class Images(torch.utils.data.Dataset):
    def __len__(self):
        return 64

    def __getitem__(self, index):
        if index != 13:
            return torch.zeros(8)
        if fault == "label":
            return int("cat")
        if fault == "file":
            return open(f"data/train/{index:06}.jpg", "rb").read()
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        return torch.zeros(5)


for batch in tqdm(torch.utils.data.DataLoader(Images(), batch_size=4, num_workers=2)):
    batch.mean()
