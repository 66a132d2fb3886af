"""The key-value store of JAX's coordination service, reached directly or through a child process."""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, NamedTuple, cast

import jax

from qap_jax.run.cluster.distributed import relay
from qap_jax.xla.coordination import users_client

# A long value goes in pieces, so that heartbeats pass between them.
_PIECE_BYTES = 2**22
_CONNECTING_SECONDS = 3.0

#: Of the methods of JAX's client that are used here, one returns a folder's keys and values, and the others nothing.
Reply = list[tuple[str, bytes]] | None


class StoreGone(ConnectionError):
    """The service does not answer. The message says why, if that is known."""


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Store:
    """The keys in one folder. Each method may raise `StoreGone`, or block for as long as the service is stalled."""

    def __init__(self, call: Callable[..., Reply], folder: str) -> None:
        """`call` takes the name of a method of JAX's client, and its arguments."""
        self._call, self._folder = call, folder

    def put(self, key: str, value: bytes) -> None:
        self._call("key_value_set_bytes", f"{self._folder}/{key}", value, True)

    def listed(self, folder: str) -> dict[str, bytes]:
        """Return the values in a folder, by the last part of their keys."""
        entries = self._call("key_value_dir_get_bytes", f"{self._folder}/{folder}")
        return {key.rpartition("/")[2]: value for key, value in entries or ()}

    def put_long(self, key: str, value: bytes) -> None:
        for number, first in enumerate(range(0, len(value), _PIECE_BYTES)):
            self.put(f"{key}/{number}/piece", value[first : first + _PIECE_BYTES])

    def get_long(self, key: str) -> bytes:
        """Return a value that `put_long` has finished storing."""
        pieces: list[bytes] = []
        while piece := self.listed(f"{key}/{len(pieces)}").get("piece"):
            pieces.append(piece)
        return b"".join(pieces)

    def clear(self) -> None:
        self._call("key_value_delete", self._folder)


def through_the_users_client(name: str, *arguments: object) -> Reply:
    """Make a `Store`'s call with the client of a program that has initialized `jax.distributed` itself."""
    try:
        return getattr(users_client(), name)(*arguments)
    except jax.errors.JaxRuntimeError as error:
        raise StoreGone from error


class Child:
    """A process that runs `relay.py`. It ends when this one does."""

    def __init__(self, *arguments: str, variables: dict[str, str] | None = None) -> None:
        # A terminal or a scheduler signals all of a job's processes, but this one needs the child to tell the others.
        # Signals that are blocked here stay blocked there.
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]) if mask else None
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", relay.__file__, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | (variables or {}),
            )
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)

    def answer(self, request: object = None) -> tuple[Reply, str | None]:
        """Send any `request`, and return the next reply and its error message. EOFError means that it has ended."""
        requests, replies = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)
        try:
            if request is not None:
                pickle.dump(request, requests)
                requests.flush()
            return pickle.load(replies)
        except (OSError, ValueError, pickle.UnpicklingError) as error:
            raise EOFError from error

    def kill(self) -> None:
        # Leaving the block closes the pipes and waits. A request that was never read makes the closing fail.
        with contextlib.suppress(OSError), self._process:
            self._process.kill()


class RelayedClient:
    """Makes a `Store`'s calls through a child process, and replaces a child that aborts while the service is there."""

    def __init__(self, address: Address, farewell_key: str) -> None:
        """The child sets `farewell_key` if this process dies."""
        self._address, self._farewell_key = address, farewell_key
        # Statuses and runs are sent from different threads, and each must read the reply to its own request.
        self._lock, self._is_closed = threading.Lock(), False
        self._child: Child | None = self._new_child()
        self._has_connected = False

    def __call__(self, name: str, *arguments: object) -> Reply:
        with self._lock:
            while not self._is_closed:
                if not self._has_connected:
                    self._require_a_listener()
                child = self._child = self._child or self._new_child()
                # Two clients that join at the same moment can abort one another, as a stranger's can one of ours.
                with contextlib.suppress(EOFError):
                    value, error = child.answer((name, arguments))
                    if error is None:
                        self._has_connected = True
                        return value
                child.kill()
                self._child, self._has_connected = None, False
        raise StoreGone

    def close(self) -> None:
        """End the child. This takes no lock, so that it also ends a call that is stuck on another thread."""
        self._is_closed = True
        if (child := self._child) is not None:
            child.kill()

    def _new_child(self) -> Child:
        # gRPC would send even this traffic through a proxy that is meant for the web.
        direct = {"no_grpc_proxy": self._address.host}
        return Child(relay.CLIENT, str(self._address), self._farewell_key, variables=direct)

    def _require_a_listener(self) -> None:
        """Fail at once if nothing listens. JAX's client would try for minutes, and never say why it fails."""
        try:
            socket.create_connection(self._address, _CONNECTING_SECONDS).close()
        except OSError as error:
            raise StoreGone(error.strerror or str(error)) from None
