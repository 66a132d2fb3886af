"""The local devices, and which of them is free."""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class Devices:
    def __init__(self, devices: Sequence[Any]) -> None:
        self.all = list(devices)
        self._calls: Counter[Any] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def least_busy(self, preferred: Any) -> Iterator[Any]:
        """The device with the fewest blocks running. Among equals, `preferred` saves moving a chunk."""
        with self._lock:
            device = min(self.all, key=lambda device: (self._calls[device], device != preferred))
            self._calls[device] += 1
        try:
            yield device
        finally:
            with self._lock:
                self._calls[device] -= 1
