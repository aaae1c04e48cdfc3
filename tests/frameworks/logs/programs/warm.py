"""`warm SCRIPT ARGS`: has warm_server.py run the script with this job's terminal."""

import json
import os
import socket
import sys

with socket.socket(socket.AF_UNIX) as server:
    server.connect(os.environ["WARM_SOCKET"])
    socket.send_fds(server, [b"."], [0, 1, 2])
    request = {"argv": sys.argv[1:], "cwd": os.getcwd(), "env": dict(os.environ)}
    server.sendall(json.dumps(request).encode() + b"\n")
    sys.exit(int(server.makefile().readline()))
