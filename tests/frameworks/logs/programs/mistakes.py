"""Failures that need no framework. The argument names one."""

import argparse
import json
import logging
import math
import resource
import subprocess
import sys
import threading
import warnings

logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")


def train(steps=8):
    for step in range(1, steps + 1):
        print(f"step {step}/100 loss {2 / step:.4f}")


def settings():
    try:
        json.loads('{"lr": 0.1,}')
    except ValueError as error:
        raise RuntimeError("cannot read the settings of run 7") from error


def vocabulary():
    ids = {"the": 0}
    try:
        return ids["zebra"]
    except KeyError:
        return ids.unk_id


def metrics():
    try:
        raise RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB")
    except RuntimeError:
        logging.exception("Batch size 64 does not fit, trying 32")
    train()
    json.dumps({"classes": {1, 2}})


def attention():
    try:
        import xformers
    except ImportError as error:
        logging.warning("%r; using plain attention", error)
    train()
    batch, length, width = (8, 128)


def gives_up():
    warnings.warn("`resume_download` is deprecated", FutureWarning)
    train()
    warnings.warn("Precision is NaN for a class without samples", RuntimeWarning)
    sys.exit(4)


def refuses():
    logging.info("Seed 3")
    sys.exit("runs/seed3 already has results; pass --overwrite")


def splits():
    shared = set(range(80)) & set(range(70, 100))
    assert not shared, f"train and test overlap in {len(shared)} samples"


def batches():
    batch_size, world_size = 30, 4
    assert batch_size % world_size == 0


def columns():
    train(30)
    row = {"text": "fine", "target": 1}
    return row["label"]


def shards():
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    return [open(f"shard-{number:04}.bin", "wb") for number in range(100)]


def explodes():
    weight = 2.0
    for step in range(100):
        weight -= weight * weight * weight
        print(f"step {step} loss {abs(weight):.4g}")
        if math.isnan(weight):
            print("Loss is nan, stopping training")
            sys.exit(1)


def saves():
    train()
    with open("/dev/full", "wb") as checkpoint:
        checkpoint.write(bytes(1 << 20))


def uploads():
    def report():
        raise ConnectionError("the tracking server does not answer")

    thread = threading.Thread(target=report)
    thread.start()
    thread.join()
    train()
    schedular.step()


def options():
    parser = argparse.ArgumentParser()
    parser.add_argument("--optimizer", choices=["sgd", "adam"])
    parser.parse_args(sys.argv[2:])


def stages():
    subprocess.run([sys.executable, __file__, "columns"], check=True)


globals()[sys.argv[1]]()
