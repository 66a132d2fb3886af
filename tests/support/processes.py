"""Waiting for other processes, which meet on loopback."""

import socket
import time
from pathlib import Path


def finish(process):
    out, err = process.communicate(timeout=300)
    return process.returncode, out, err


def wait_for(path, process):
    while not Path(path).exists():
        assert process.poll() is None, process.stderr and process.stderr.read()
        time.sleep(0.01)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
