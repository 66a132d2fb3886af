"""How many tasks an executor runs at a time. The standard interface does not tell, but the usual executors know."""

import contextlib
import threading
from concurrent.futures import Executor
from typing import Any

_ASKING_SECONDS, _LONGEST_FIRST_WAIT = 1.0, 5.0


class StatedCount:
    def __init__(self, executor: Executor) -> None:
        #: None if the executor does not say. Python's pools do, and those that are modelled on them.
        self.value: int | None = getattr(executor, "_max_workers", None)
        self._is_closed, has_answered = threading.Event(), threading.Event()
        self._dask_client = getattr(executor, "_client", None)
        if hasattr(self._dask_client, "nthreads"):
            # Workers come and go, and a scheduler that has stalled must not hold up the caller.
            threading.Thread(target=self._follow, args=(self._dask_client, has_answered), daemon=True).start()
            has_answered.wait(_LONGEST_FIRST_WAIT)

    @property
    def has_closed(self) -> bool:
        return getattr(self._dask_client, "status", None) == "closed"

    def close(self) -> None:
        self._is_closed.set()

    def _follow(self, dask_client: Any, has_answered: threading.Event) -> None:
        while True:
            with contextlib.suppress(Exception):  # The tasks fail too if the scheduler has gone, and that is reported.
                self.value = sum(dask_client.nthreads().values())
            has_answered.set()
            if self._is_closed.wait(_ASKING_SECONDS):
                return
