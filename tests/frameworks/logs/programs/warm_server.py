"""Imports the frameworks once, and forks for each job that warm.py asks for."""

import gc
import json
import os
import socket
import sys
import types

import datasets
import keras
import lightning
import optuna
import torch.distributed.run
from transformers import GPT2LMHeadModel, Trainer


def serve():
    """Returns only in a forked process, with the job's files, directory and variables."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(os.environ["WARM_SOCKET"])
    listener.listen(64)
    gc.freeze()
    print("ready", flush=True)
    while True:
        client, _ = listener.accept()
        if os.fork() == 0:
            break
        client.close()
    _, files, _, _ = socket.recv_fds(client, 1, 3)
    request = json.loads(client.makefile().readline())
    if os.fork() != 0:
        code = os.waitstatus_to_exitcode(os.wait()[1])
        client.sendall(b"%d\n" % (code if code >= 0 else 128 - code))
        os._exit(0)
    # A session of its own, as every job has.
    os.setsid()
    for number, file in enumerate(files):
        os.dup2(file, number)
    sys.stdout.reconfigure(line_buffering=os.isatty(1))
    os.chdir(request["cwd"])
    os.environ.update(request["env"])
    return request["argv"]


sys.argv = serve()
script = types.ModuleType("__main__")
script.__file__ = os.path.abspath(sys.argv[0])
sys.modules["__main__"] = script
with open(script.__file__) as source:
    code = compile(source.read(), script.__file__, "exec")
try:
    exec(code, vars(script))
except Exception as error:
    # The traceback starts in the script, as it does under plain python.
    error.__traceback__ = error.__traceback__.tb_next
    sys.excepthook(type(error), error, error.__traceback__)
    sys.exit(1)
