"""Waiting for all processes to arrive."""

import contextlib
import ipaddress
import json
import os
import socket
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.link.line import Line
from qap_jax.link.star import Star

_GREETING = "qap-jax"
_QUIET_SECONDS, _RETRY_SECONDS, _CONNECTING_SECONDS = 2.0, 0.05, 3.0
# A process that holds Python's lock, in a long call of C code, misses a few heartbeats.
_LEAST_PATIENCE = 15.0
_MOST_NAMED = 8
_CURE = "--peer-timeout sets the wait"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Meeting(NamedTuple):
    coordinator: Address
    #: Where process 0 listens. An empty host means every interface.
    listening: Address
    processes: int
    process_id: int
    seconds: float


def join(meeting: Meeting, tell: Callable[[str], None]) -> Star:
    """If the others take a while, `tell` is given what is awaited."""
    lines = _receive_all(meeting, tell) if meeting.process_id == 0 else [_call_the_first(meeting, tell)]
    return Star(meeting.process_id, meeting.processes, lines)


def listening_address(coordinator: Address) -> Address:
    """A host's name may mean another interface on the host itself, so all are listened on, unless it is a loopback."""
    with contextlib.suppress(ValueError):
        if coordinator.host == "localhost" or ipaddress.ip_address(coordinator.host).is_loopback:
            return coordinator
    return Address("", coordinator.port)


def _receive_all(meeting: Meeting, tell: Callable[[str], None]) -> list[Line]:
    callers: list[Line] = []
    joined: dict[int, Line] = {}

    def awaited() -> str:
        missing = [str(process) for process in range(1, meeting.processes) if process not in joined]
        named = ", ".join(missing[:_MOST_NAMED]) + (", …" if len(missing) > _MOST_NAMED else "")
        return f"process{'es' * (len(missing) > 1)} {named} of {meeting.processes} to join at {meeting.coordinator}"

    try:
        with _listening(meeting.listening) as server:
            for _ in _waiting(meeting.seconds, awaited, tell):
                with contextlib.suppress(TimeoutError, ConnectionError):
                    callers.append(Line(server.accept()[0], max(meeting.seconds, _LEAST_PATIENCE)))
                for line in callers:
                    _admit(line, meeting, joined)
                if len(joined) == meeting.processes - 1:
                    break
    except InputError as error:
        for line in callers:
            line.send(json.dumps({"refusal": str(error)}).encode())
            line.close()
        raise
    for line in joined.values():
        line.send(json.dumps({"refusal": None}).encode())
    return [joined[process] for process in sorted(joined)]


def _listening(address: Address) -> socket.socket:
    both = not address.host and socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both or ":" in address.host else socket.AF_INET
    try:
        server = socket.create_server(address, family=family, backlog=socket.SOMAXCONN, dualstack_ipv6=both)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on port {address.port}: {cause}; give --coordinator another port") from None
    server.settimeout(_RETRY_SECONDS)
    return server


def _admit(line: Line, meeting: Meeting, joined: dict[int, Line]) -> None:
    """Note the caller in `joined`, if it has greeted. Whatever else finds the port is ignored."""
    try:
        greeting, process, count = json.loads(line.poll() or b"")
    except (ValueError, TypeError):
        return
    if greeting != _GREETING:
        return
    if count != meeting.processes:
        raise InputError(f"--processes is {meeting.processes} in process 0, but {count} in process {process}")
    if process in joined and joined[process].is_alive:
        raise InputError(f"two processes have --process-id {process}")
    joined[process] = line


def _call_the_first(meeting: Meeting, tell: Callable[[str], None]) -> Line:
    line: Line | None = None
    failure = ""

    def awaited() -> str:
        return f"process 0 to {'answer' if line is None else 'gather all processes'} at {meeting.coordinator}{failure}"

    for _ in _waiting(meeting.seconds, awaited, tell):
        if line is None:
            try:
                connection = socket.create_connection(meeting.coordinator, _CONNECTING_SECONDS)
            except OSError as error:
                failure = f" ({error.strerror or error})"
                time.sleep(_RETRY_SECONDS)
                continue
            line, failure = Line(connection, max(meeting.seconds, _LEAST_PATIENCE)), ""
            line.send(json.dumps([_GREETING, meeting.process_id, meeting.processes]).encode())
        was_alive = line.is_alive
        if reply := line.poll(_RETRY_SECONDS):
            _raise_if_refused(reply, meeting)
            break
        if not was_alive:
            line.close()
            line = None
    assert line is not None
    return line


def _raise_if_refused(reply: bytes, meeting: Meeting) -> None:
    try:
        refusal = json.loads(reply)["refusal"]
    except (ValueError, TypeError, KeyError):
        refusal = f"another program listens at {meeting.coordinator}; give --coordinator another port"
    if refusal is not None:
        raise InputError(refusal)


def _waiting(seconds: float, awaited: Callable[[], str], tell: Callable[[str], None]) -> Iterator[None]:
    """A loop that the caller breaks out of, or else the time runs out."""
    began, told = time.monotonic(), False
    while (waited := time.monotonic() - began) < seconds:
        if waited > _QUIET_SECONDS and not told:
            tell(f"waiting up to {seconds:g} s for {awaited()}; {_CURE}")
            told = True
        yield
    raise InputError(f"waited {seconds:g} s in vain for {awaited()}; {_CURE}")
