"""An exchange among all processes. Each has a line to process 0, which passes their messages on."""

import itertools
import json

from qap_jax.errors import ProcessLost
from qap_jax.link.line import Line


class Star:
    def __init__(self, index: int, count: int, lines: list[Line]) -> None:
        """Process 0 has the `lines` to processes 1, 2, …, and each of those has one to process 0."""
        self.index, self.count, self._lines = index, count, lines

    def exchange(self, message: bytes) -> list[bytes]:
        """Every process's `message`, which must not be empty."""
        return self._pass_on(message) if self.index == 0 else self._ask(message)

    def close(self) -> None:
        for line in self._lines:
            line.close()

    def _pass_on(self, own: bytes) -> list[bytes]:
        messages = [own]
        for process, line in enumerate(self._lines, 1):
            message = line.receive()
            if message is None:
                self._tell_all({"lost": process}, [])
                raise ProcessLost(process)
            messages.append(message)
        self._tell_all({"lengths": list(map(len, messages))}, messages)
        return messages

    def _tell_all(self, header: dict[str, object], messages: list[bytes]) -> None:
        reply = b"".join([json.dumps(header).encode(), b"\n", *messages])
        for line in self._lines:
            line.send(reply)

    def _ask(self, own: bytes) -> list[bytes]:
        (line,) = self._lines
        line.send(own)
        reply = line.receive()
        if reply is None:
            raise ProcessLost(0)
        first_line, _, messages = reply.partition(b"\n")
        header = json.loads(first_line)
        if "lost" in header:
            raise ProcessLost(header["lost"])
        borders = itertools.accumulate(header["lengths"], initial=0)
        return [messages[start:end] for start, end in itertools.pairwise(borders)]
