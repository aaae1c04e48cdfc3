"""`bars.py tqdm|rich`: a progress bar that moves until the file "finish" exists."""

import os
import sys
import time

import rich.progress
import tqdm

steps = range(3000)
if sys.argv[1] == "tqdm":
    bar = tqdm.tqdm(steps, desc="epoch")
else:
    bar = rich.progress.track(steps, description="epoch")
for _ in bar:
    if os.path.exists("finish"):
        break
    time.sleep(0.02)
