"""Writes its setting to the output directory that Hydra gives it, once the file `go` exists."""

import os
import time
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig


@hydra.main(version_base=None)
def main(config):
    Path(HydraConfig.get().runtime.output_dir, "result").write_text(f"{list(config.layers)}\n")


Path(f"ready-{os.environ['GFLOW_JOB_ID']}").write_text("\n")
while not Path("go").exists():
    time.sleep(0.01)
main()
