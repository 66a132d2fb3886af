"""Cutting a stream of jobs into windows, each long enough to keep the devices busy and small enough to hold."""

import math
import time
from collections.abc import Callable, Iterator

from qap_jax.kernels.dense.padding import padded_size
from qap_jax.run.estimates import dense_move_seconds
from qap_jax.run.planning.limits import default_seconds
from qap_jax.run.request import Job, Request

# A window is to be searched for about this long, and waits no longer for a slow source.
_WINDOW_SECONDS = 1.0
# Each process gets a share of each window. With more than these, windows last longer, so that shares stay few a second.
_PROCESSES_FOR_SHORT_WINDOWS = 100
# Each run holds several padded matrices and some Python objects. These keep a window under 200 MB for each process.
_MOST_CELLS, _MOST_JOBS = 2**22, 2**13
# With fewer runs for each worker than this, workers would idle at each window's end.
_RUNS_FOR_A_WORKER = 2
_MOST_GROWTH = 16


class Windows:
    """Reads a stream of jobs a window at a time. No result depends on where a window ends."""

    def __init__(
        self, jobs: Iterator[Job], request: Request, workers: int, *, processes: Callable[[], int], must_agree: bool
    ) -> None:
        """Begin reading `jobs`.

        Args:
            jobs: The stream.
            request: The call's settings.
            workers: The workers in each process.
            processes: Returns how many processes search a window, which may change.
            must_agree: Whether several processes each cut the same stream, and so may not look at their clocks.
        """
        self._jobs, self._request, self._workers = jobs, request, workers
        self._processes, self._must_agree, self._seconds = processes, must_agree, _WINDOW_SECONDS
        #: The expected work, in seconds of one core, that a worker does in a second. It follows the measured pace.
        self._pace = 1.0
        self._was_full_of_work = False
        self._work_by_size: dict[int, float] = {}

    def fill(self, window: list[Job]) -> None:
        """Add the next jobs to an empty list. If the source raises, those before the fault are in it."""
        processes = self._processes()
        self._seconds = _WINDOW_SECONDS * max(processes / _PROCESSES_FOR_SHORT_WINDOWS, 1)
        workers = self._workers * processes
        most_work = self._pace * self._seconds * workers
        latest = math.inf if self._must_agree else time.perf_counter() + self._seconds
        runs, work, cells = self._request.runs, 0.0, 0
        for job in self._jobs:
            window.append(job)
            size = job.problem.size
            work += runs * self._expected_work(job, size)
            cells += runs * padded_size(size) ** 2
            self._was_full_of_work = work >= most_work and len(window) * runs >= _RUNS_FOR_A_WORKER * workers
            fills_the_memory = cells >= _MOST_CELLS * processes or len(window) >= _MOST_JOBS * processes
            if self._was_full_of_work or fills_the_memory or time.perf_counter() > latest:
                return

    def note(self, seconds: float) -> None:
        """Adjust the pace, given that the last window took so long. Powers of two keep the windows' lengths steady."""
        factor = min(2.0 ** int(math.log2(self._seconds / max(seconds, 1e-6))), _MOST_GROWTH)
        if factor < 1 or self._was_full_of_work:
            self._pace *= factor

    def _expected_work(self, job: Job, size: int) -> float:
        """Return the seconds that one core would take for one run of the job."""
        if size not in self._work_by_size:
            iterations = self._request.iterations
            iteration_seconds = job.method.expected_moves(size) * dense_move_seconds(padded_size(size) ** 2)
            self._work_by_size[size] = default_seconds(size) if iterations is None else iterations * iteration_seconds
        return self._work_by_size[size]
