"""The child processes that hold JAX's coordination service and its clients for `--distributed`.

A client aborts its whole process when the service goes, so it must not be in the process that searches. This file is
run as a script, and imports nothing of the package. Requests and replies are pickles on its standard streams.
"""

import os
import pickle
import queue
import sys
import threading
from typing import NoReturn

SERVICE, CLIENT = "service", "client"

# All clients join as the one task of a recoverable service. So none waits for the others to join, and the service
# never ends one because another has gone. Only the store is used, and the service's own heartbeats are as good as off.
_TASKS, _TASK, _HEARTBEAT_SECONDS = 1, 0, 10**9
# Once its parent has gone, a client has this long to tell the service.
_FAREWELL_SECONDS = 1.0


def _reply(value: object, error: str | None = None) -> None:
    pickle.dump((value, error), sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _serve(address: str) -> NoReturn:
    """Hold the service until the parent has gone, which closes the standard input."""
    from jaxlib import _jax

    _service = _jax.get_distributed_runtime_service(address, _TASKS, _HEARTBEAT_SECONDS, recoverable=True)
    _reply(None)
    sys.stdin.buffer.read()
    os._exit(0)


def _relay(address: str, farewell_key: str) -> NoReturn:
    """Pass the parent's requests to the service. When the parent has gone, for whatever reason, set `farewell_key`."""
    requests: queue.SimpleQueue[tuple[str, tuple] | None] = queue.SimpleQueue()

    def carry_out() -> None:
        from jaxlib import _jax

        client = None
        while (request := requests.get()) is not None:
            try:
                if client is None:
                    client = _jax.get_distributed_runtime_client(address, _TASK, heartbeat_timeout=_HEARTBEAT_SECONDS)
                    client.connect()
                _reply(getattr(client, request[0])(*request[1]))
            except _jax.JaxRuntimeError as error:
                _reply(None, str(error))
            except OSError:
                break
        if client is not None:
            client.key_value_set_bytes(farewell_key, b"gone", True)
        os._exit(0)

    # A request may never return, and this process must end with its parent all the same.
    worker = threading.Thread(target=carry_out, daemon=True)
    worker.start()
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    except (EOFError, pickle.UnpicklingError):
        requests.put(None)
        worker.join(_FAREWELL_SECONDS)
        os._exit(0)


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # An abort is expected, and needs no core file.
    role, *arguments = sys.argv[1:]
    if role == SERVICE:
        _serve(*arguments)
    _relay(*arguments)
