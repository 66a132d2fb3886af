"""Starting the coordination service of `--distributed`, and waiting for all processes to arrive there."""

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
_QUIET_SECONDS, _RETRY_SECONDS = 4.0, 0.05
# Process 0 keeps the service up so long for the others to read a refusal.
_TELLING_SECONDS = 2.0
_MOST_NAMED = 8
_CURE = "--peer-timeout sets the wait"


class Meeting(NamedTuple):
    coordinator: Address
    #: Where process 0 listens. An empty host means every interface.
    listening: Address
    processes: int
    process_id: int
    seconds: float


class Joined(NamedTuple):
    store: Store
    #: For each process, the random name by which it is told from another job's, and what it said as it arrived.
    tokens: list[str]
    greetings: list[Any]


def listening_address(coordinator: Address) -> Address:
    """A host's name may mean another interface on the host itself, so all are listened on, unless it is a loopback."""
    with suppress(ValueError):
        if coordinator.host == "localhost" or ipaddress.ip_address(coordinator.host).is_loopback:
            return coordinator
    return Address("", coordinator.port)


@contextmanager
def join(meeting: Meeting, greeting: Any, tell: Callable[[str], None]) -> Iterator[Joined]:
    """`greeting` is any JSON value. If the others take a while, `tell` is given what is awaited."""
    token = os.urandom(8).hex()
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
        with _timers(arrival, meeting.seconds, client, tell):
            start = arrival.awaited_start()
            if start["refusal"] is not None:
                arrival.take_leave(start["tokens"])
                raise InputError(start["refusal"])
        if token not in start["tokens"]:
            raise InputError(
                f"the processes at {meeting.coordinator} have begun without this one. If they are another job's, "
                "give --coordinator another port"
            )
        yield Joined(arrival.store, start["tokens"], start["greetings"])


def _started_service(address: Address) -> Child:
    has_ipv6 = socket.has_dualstack_ipv6()
    address = address._replace(host=address.host or ("::" if has_ipv6 else "0.0.0.0"))
    # gRPC would share a port that another job has, and each would get some of the other's callers.
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        socket.create_server(address, family=family, dualstack_ipv6=address.host == "::" and has_ipv6).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on port {address.port}: {cause}; give --coordinator another port") from None
    return Child(relay.SERVICE, str(address))


class _Arrival:
    """Each process announces itself. Process 0 posts the start once all are there, or a refusal."""

    def __init__(self, meeting: Meeting, store: Store, token: str, greeting: Any) -> None:
        self._meeting, self.store, self._token = meeting, store, token
        self._announcement = json.dumps([meeting.process_id, meeting.processes, greeting]).encode()
        self._has_announced, self._failure = False, ""
        #: In process 0, the announcements of those that are there, by their tokens.
        self._present: dict[str, list[Any]] = {}

    def awaited(self) -> str:
        coordinator, processes = self._meeting.coordinator, self._meeting.processes
        if self._meeting.process_id > 0:
            deed = "gather all processes" if self._has_announced else "answer"
            return f"process 0 to {deed} at {coordinator}{self._failure}"
        present = {process for process, *_ in self._present.values()}
        missing = [str(process) for process in range(1, processes) if process not in present]
        named = ", ".join(missing[:_MOST_NAMED]) + (", …" if len(missing) > _MOST_NAMED else "")
        return f"process{'es' * (len(missing) > 1)} {named} of {processes} to join at {coordinator}"

    def awaited_start(self) -> dict[str, Any]:
        """It has the processes' `tokens` and `greetings`, and a `refusal` or None."""
        seconds = self._meeting.seconds
        latest = time.monotonic() + seconds
        while (start := self._start()) is None and time.monotonic() < latest:
            time.sleep(_RETRY_SECONDS)
        return start or self._given_up(f"waited {seconds:g} s in vain for {self.awaited()}; {_CURE}")

    def _start(self) -> dict[str, Any] | None:
        """None if it is not there yet."""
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
        return None if posted is None else json.loads(posted)

    def take_leave(self, tokens: list[str]) -> None:
        """After a refusal. The service ends with process 0, so that waits until the others have read it."""
        with suppress(StoreGone):
            self.store.put(f"{GONE}/{self._token}", b"gone")
            latest = time.monotonic() + _TELLING_SECONDS * (self._meeting.process_id == 0)
            while time.monotonic() < latest and not self.store.listed(GONE).keys() >= set(tokens):
                time.sleep(_RETRY_SECONDS)

    def _given_up(self, refusal: str) -> dict[str, Any]:
        """In place of the start, when the time has run out. Process 0 tells those that did arrive."""
        with suppress(StoreGone):
            if self._meeting.process_id == 0:
                self._post_start(refusal)
        return {"refusal": refusal, "tokens": list(self._present)}

    def _post_start(self, refusal: str | None) -> None:
        tokens = sorted(self._present, key=lambda token: self._present[token][0])
        start = {"refusal": refusal, "tokens": tokens, "greetings": [self._present[token][2] for token in tokens]}
        self.store.put("start/start", json.dumps(start).encode())

    def _gather(self) -> None:
        arrived, gone, expected = self.store.listed("arrived"), self.store.listed(GONE), self._meeting.processes
        self._present = {
            token: json.loads(announcement) for token, announcement in arrived.items() if token not in gone
        }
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
def _timers(arrival: _Arrival, seconds: float, client: RelayedClient, tell: Callable[[str], None]) -> Iterator[None]:
    """A call to a stalled or foreign service never returns, so timers give the note and end the wait."""
    timers = [
        threading.Timer(_QUIET_SECONDS, lambda: tell(f"waiting up to {seconds:g} s for {arrival.awaited()}; {_CURE}")),
        threading.Timer(seconds + _TELLING_SECONDS, client.close),
    ]
    for timer in timers:
        timer.daemon = True
        timer.start()
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
