"""Starts the coordination service of `--distributed`, and waits for all processes to arrive there."""

import ipaddress
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, NamedTuple

from qap_jax.errors import InputError
from qap_jax.run.cluster.distributed import relay
from qap_jax.run.cluster.distributed.store import Address, Child, RelayedClient, Store, StoreGone

_FOLDER = "qap-jax"
#: The folder in which a process that has ended is noted, under its token.
GONE = "gone"
# The user is told what this process waits for after so long.
_QUIET_SECONDS = 4.0
_RETRY_SECONDS = 0.05
# Process 0 keeps the service up so long for the others to read a refusal.
_TELLING_SECONDS = 2.0
_MOST_NAMED = 8
_HINT = "--peer-timeout sets the wait"


class Meeting(NamedTuple):
    """Where the processes meet, how many they are, and which of them this one is."""

    coordinator: Address
    #: Where process 0 listens. An empty host means every interface.
    listening: Address
    processes: int
    process_id: int
    #: How long this process waits for the others.
    seconds: float


class Joined(NamedTuple):
    store: Store
    #: For each process, the random name by which it is told from another job's, and what it said as it arrived.
    tokens: list[str]
    greetings: list[Any]


class _Announcement(NamedTuple):
    """What a process posts as it arrives."""

    process_id: int
    processes: int
    greeting: object


class _Start(NamedTuple):
    """What process 0 posts once all have arrived, or once it knows why they cannot begin."""

    refusal: str | None
    tokens: list[str]
    greetings: list[Any]


def listening_address(coordinator: Address) -> Address:
    """Listen on all interfaces, since a host's name may mean another on the host itself. A loopback stays as it is."""
    with suppress(ValueError):
        if coordinator.host == "localhost" or ipaddress.ip_address(coordinator.host).is_loopback:
            return coordinator
    return Address("", coordinator.port)


@contextmanager
def join(meeting: Meeting, greeting: object, tell: Callable[[str], None]) -> Iterator[Joined]:
    """Wait for all processes. `greeting` is any JSON value, and `tell` is given a message if the wait is long."""
    token, seconds = os.urandom(8).hex(), meeting.seconds
    with ExitStack() as children:
        service = _started_service(meeting.listening) if meeting.process_id == 0 else None
        if service is not None:
            children.callback(service.kill)
        client = children.enter_context(closing(RelayedClient(meeting.coordinator, f"{_FOLDER}/{GONE}/{token}")))
        if service is not None:
            try:
                service.answer()
            except EOFError:
                raise InputError(f"JAX's coordination service cannot start on port {meeting.listening.port}") from None
        arrival = _Arrival(meeting, Store(client, _FOLDER), token, greeting)
        # A call to a stalled or foreign service never returns, so timers give the note and end the wait.
        with (
            _timer(_QUIET_SECONDS, lambda: tell(f"waiting up to {seconds:g} s for {arrival.awaited()}; {_HINT}")),
            _timer(seconds + _TELLING_SECONDS, client.close),
        ):
            start = arrival.wait_for_start()
            if start.refusal is not None:
                arrival.leave(start.tokens)
                raise InputError(start.refusal)
        if token not in start.tokens:
            raise InputError(
                f"the processes at {meeting.coordinator} have begun without this one. If they are another job's, "
                "give --coordinator another port"
            )
        yield Joined(arrival.store, start.tokens, start.greetings)


def _started_service(address: Address) -> Child:
    has_ipv6 = socket.has_dualstack_ipv6()
    address = address._replace(host=address.host or ("::" if has_ipv6 else "0.0.0.0"))
    # The port is tried first. gRPC would share one that another job has, and each would get some of the other's calls.
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        socket.create_server(address, family=family, dualstack_ipv6=address.host == "::" and has_ipv6).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on port {address.port}: {cause}; give --coordinator another port") from None
    return Child(relay.SERVICE, str(address))


class _Arrival:
    """Each process announces itself. Process 0 posts the start once all are there, or a refusal."""

    def __init__(self, meeting: Meeting, store: Store, token: str, greeting: object) -> None:
        self._meeting, self.store, self._token = meeting, store, token
        self._announcement = json.dumps(_Announcement(meeting.process_id, meeting.processes, greeting)).encode()
        self._has_announced, self._failure = False, ""
        #: In process 0, the announcements of those that are there, by their tokens.
        self._present: dict[str, _Announcement] = {}

    def awaited(self) -> str:
        """Say what this process is waiting for."""
        coordinator, processes = self._meeting.coordinator, self._meeting.processes
        if self._meeting.process_id > 0:
            action = "gather all processes" if self._has_announced else "answer"
            return f"process 0 to {action} at {coordinator}{self._failure}"
        present = {announcement.process_id for announcement in self._present.values()}
        missing = [str(process) for process in range(1, processes) if process not in present]
        named = ", ".join(missing[:_MOST_NAMED]) + (", …" if len(missing) > _MOST_NAMED else "")
        return f"process{'es' * (len(missing) > 1)} {named} of {processes} to join at {coordinator}"

    def wait_for_start(self) -> _Start:
        """If the time runs out, the start is a refusal, which process 0 also posts for those that did arrive."""
        seconds = self._meeting.seconds
        latest = time.monotonic() + seconds
        while (start := self._poll()) is None and time.monotonic() < latest:
            time.sleep(_RETRY_SECONDS)
        if start is not None:
            return start
        refusal = f"waited {seconds:g} s in vain for {self.awaited()}; {_HINT}"
        if self._meeting.process_id == 0:
            with suppress(StoreGone):
                self._post_start(refusal)
        return _Start(refusal, list(self._present), [])

    def _poll(self) -> _Start | None:
        """Announce this process, and return the start if it has been posted."""
        try:
            # It is announced each time, since process 0 may have been started again, with an empty store.
            self.store.put(f"arrived/{self._token}", self._announcement)
            self._has_announced, self._failure = True, ""
            if self._meeting.process_id == 0:
                self._gather()
            posted = self.store.listed("start").get("start")
        except StoreGone as error:
            self._has_announced, self._failure = False, f" ({error})" if str(error) else self._failure
            return None
        return None if posted is None else _Start(*json.loads(posted))

    def leave(self, tokens: list[str]) -> None:
        """Leave after a refusal. The service ends with process 0, so that stays until the others have read it."""
        with suppress(StoreGone):
            self.store.put(f"{GONE}/{self._token}", b"gone")
            latest = time.monotonic() + _TELLING_SECONDS * (self._meeting.process_id == 0)
            while time.monotonic() < latest and not self.store.listed(GONE).keys() >= set(tokens):
                time.sleep(_RETRY_SECONDS)

    def _post_start(self, refusal: str | None) -> None:
        tokens = sorted(self._present, key=lambda token: self._present[token].process_id)
        start = _Start(refusal, tokens, [self._present[token].greeting for token in tokens])
        self.store.put("start/start", json.dumps(start).encode())

    def _gather(self) -> None:
        """In process 0, see who has arrived, and post the start if all have or if two of them disagree."""
        arrived, gone, expected = self.store.listed("arrived"), self.store.listed(GONE), self._meeting.processes
        self._present = {token: _Announcement(*json.loads(arrived[token])) for token in arrived if token not in gone}
        seen: set[int] = set()
        for process, count, _ in self._present.values():
            if count != expected:
                return self._post_start(f"--processes is {expected} in process 0, but {count} in process {process}")
            if process in seen:
                return self._post_start(f"two processes have --process-id {process}")
            seen.add(process)
        if len(seen) == expected:
            self._post_start(None)


@contextmanager
def _timer(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Call `action` on another thread if the `with` block lasts so many seconds."""
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
