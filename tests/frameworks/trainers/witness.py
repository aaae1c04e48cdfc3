"""What the trainers share: their pace, and a record of what happened to them, in events.jsonl.

`python TRAINER.py` trains until it is stopped, or for $STEPS steps. `python TRAINER.py load` reads
directories from its input. It loads the checkpoint of each into a new model, and answers in JSON.
"""

import contextlib
import json
import os
import signal
import sys
import threading
import time
import traceback

STEPS = int(os.environ.get("STEPS", 100_000))
STEP_SECONDS = 0.1
SAVE_SECONDS = float(os.environ.get("SAVE_SECONDS", 1.5))


def record(event, **details):
    rank = int(os.environ.get("LOCAL_RANK", 0))
    with open("events.jsonl", "a") as events:
        events.write(json.dumps({"event": event, "rank": rank, "at": time.time(), **details}) + "\n")


def watch_signals():
    """Records each signal that has a handler, and leaves the framework's handlers as they are."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))

    def listen():
        while True:
            number = os.read(reader, 1)[0]
            if number != signal.SIGCHLD:
                record("signal", name=signal.Signals(number).name)

    threading.Thread(target=listen, daemon=True).start()


def pace(step):
    """Takes the time of a real step."""
    if step == 2:
        record("training")
    time.sleep(STEP_SECONDS)


def slow_disk():
    """Takes the time of a real save, in which a second signal or a lost worker does its harm."""
    time.sleep(SAVE_SECONDS)


def examine(directory, load):
    os.chdir(directory)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            step, path = load()
        return {"step": step, "at": os.path.getmtime(path)}
    except Exception:
        return {"error": traceback.format_exc()}


def main(train, load):
    """`load` returns the checkpoint's step and file."""
    if sys.argv[1:] == ["load"]:
        for line in sys.stdin:
            print(json.dumps(examine(line.rstrip("\n"), load)), flush=True)
    else:
        watch_signals()
        train()
