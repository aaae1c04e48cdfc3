"""Runs inside a test machine, and gives the tests a root shell that is no login.

Each line in is JSON: {id, text, stdin, seconds}. Each line out: {id, code, stdout, stderr}.
"""

import json
import os
import socket
import subprocess
import tempfile
import threading
import time

SOCKET = "/run/host/lab/control.sock"
SERIAL_PORT = "/dev/virtio-ports/lab"
# The server is safe from the OOM killer, and what it starts must not be.
AS_USUAL = ["choom", "-n", "0", "--"]

writing = threading.Lock()


def send(line, message):
    data = (json.dumps(message) + "\n").encode()
    with writing:
        while data:
            data = data[os.write(line, data):]


def text_of(file):
    file.seek(0)
    return file.read().decode(errors="replace")


def answer(line, request):
    # Files and not pipes, so that a process left in the background does not delay the answer.
    with tempfile.TemporaryFile(dir="/run") as out, tempfile.TemporaryFile(dir="/run") as err:
        limit = ["timeout", "--verbose", "--kill-after=5", str(request["seconds"])]
        command = AS_USUAL + limit + ["bash", "-ec", request["text"]]
        done = subprocess.run(command, input=request["stdin"].encode(), stdout=out, stderr=err)
        output = {"stdout": text_of(out), "stderr": text_of(err)}
        send(line, {"id": request["id"], "code": done.returncode, **output})


def connect():
    if os.path.isdir(os.path.dirname(SOCKET)):
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(SOCKET)
        listener.listen()
        return listener.accept()[0].detach()
    while not os.path.exists(SERIAL_PORT):
        time.sleep(0.2)
    return os.open(SERIAL_PORT, os.O_RDWR)


line = connect()
send(line, {"id": 0})
for text in os.fdopen(line, "rb"):
    threading.Thread(target=answer, args=(line, json.loads(text))).start()
