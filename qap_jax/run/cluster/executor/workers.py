"""Gets tasks done although a worker dies or stalls. Every task can be repeated, so it is simply sent again."""

import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from typing import TypeVar

from qap_jax.errors import InputError, ProcessLost
from qap_jax.run.cluster.executor.sending import Answer, Attempt, qap_jax_task

T = TypeVar("T")

# The caller waits this long for an answer before it looks at the clock and for signals again.
_POLL_SECONDS = 0.05
# A task that fails so often, through no error of its own, is probably what kills its workers.
_MOST_FAILURES = 3
# An executor that does not say how many workers it has gets so many tasks for each that has answered, to find the rest.
_TASKS_FOR_A_KNOWN_WORKER = 2
# Dask is asked this often how many workers it has, and its first answer is awaited for at most this long.
_ASKING_SECONDS, _LONGEST_FIRST_WAIT = 1.0, 5.0


class Task(Future[T]):
    """Work that may be sent several times. The first answer to come back is its result."""

    def __init__(self, work: Callable[[], T], patience: Callable[[], float]) -> None:
        """If no answer has come after `patience()` seconds, a copy goes to a free worker, and the wait is doubled."""
        super().__init__()
        self.work, self._patience = work, patience
        self.copies, self.failures, self.last_sent = 0, 0, 0.0

    @property
    def is_overdue(self) -> bool:
        return not self.done() and time.perf_counter() - self.last_sent > self._patience() * 2**self.copies


class Workers:
    """The workers of one executor, and the tasks that they have been sent."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        #: Each attempt's task. An attempt that another has beaten stays here until it ends, as its worker is not free.
        self._sent: dict[Future[Answer], Task] = {}
        #: Why a task could not be sent. Whoever waits later must hear that too, or would wait for ever.
        self._refusal: Exception | None = None
        self._seen: set[Hashable] = set()
        #: The standard interface does not say how many workers there are, but Python's pools and Dask's client know.
        self._stated_count: int | None = getattr(executor, "_max_workers", None)
        self._dask_client, self._is_closed = getattr(executor, "_client", None), threading.Event()
        if ask_dask := getattr(self._dask_client, "nthreads", None):
            # Workers come and go. A thread keeps asking, so that a scheduler that has stalled cannot hold up the call.
            has_answered = threading.Event()
            threading.Thread(target=self._keep_counting, args=(ask_dask, has_answered), daemon=True).start()
            has_answered.wait(_LONGEST_FIRST_WAIT)

    @property
    def count(self) -> int:
        return max(len(self._seen) if self._stated_count is None else self._stated_count, 1)

    @property
    def capacity(self) -> int:
        """The most tasks that are out at a time. None should wait in a queue, since its time runs once it is sent."""
        return self.count * (_TASKS_FOR_A_KNOWN_WORKER if self._stated_count is None else 1)

    @property
    def has_room(self) -> bool:
        """Several tasks may be stuck on one stalled worker, so there is always room for one that is not overdue."""
        return len(self._sent) < self.capacity or all(task.done() or task.is_overdue for task in self._sent.values())

    def send(self, task: Task) -> None:
        """Send one attempt at the task. This raises `ProcessLost` if the executor takes no more."""
        try:
            with warnings.catch_warnings():
                # Dask's advice to scatter the data does not apply, since each shard's arrays are needed by one task.
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self._executor.submit(qap_jax_task, Attempt(task.work))
        except Exception as error:  # Each executor has its own error for having been closed.
            self._refusal = _input_error_behind(error) or _loss(error)
            raise self._refusal from error
        self._sent[future], task.last_sent = task, time.perf_counter()

    def repeat_overdue(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            if task.is_overdue and self.has_room:
                task.copies += 1
                self.send(task)

    def poll(self) -> None:
        """Wait a moment for an answer, and complete the tasks that have one.

        Raises:
            ProcessLost: If the executor can do no more.
        """
        if self._refusal is not None:
            raise self._refusal
        if not self._sent:
            time.sleep(_POLL_SECONDS)
        wait(self._sent, _POLL_SECONDS, FIRST_COMPLETED)
        # Answers are taken in before failures, which may end the call.
        for future in sorted((future for future in self._sent if future.done()), key=_has_failed):
            task = self._sent.pop(future)
            if _has_failed(future):
                self._note_failure(task, None if future.cancelled() else future.exception())
                continue
            worker, value, error = future.result()
            self._seen.add(worker)
            if not task.done() and error is None:
                task.set_result(value)
            elif not task.done():
                task.set_exception(error)
        # A Dask client that has given up on its scheduler leaves its futures pending.
        if getattr(self._dask_client, "status", None) == "closed":
            raise ProcessLost("the executor has failed (its scheduler has gone)")

    def close(self) -> None:
        """Cancel the tasks that have not begun. The others cannot be stopped, but end by themselves within a turn."""
        self._is_closed.set()
        for future in self._sent:
            future.cancel()

    def _note_failure(self, task: Task, error: BaseException | None) -> None:
        """Send the task again, unless another attempt has answered or still may."""
        if input_error := _input_error_behind(error):
            raise input_error
        if task.done() or task in self._sent.values():
            return
        task.failures += 1
        if task.failures == _MOST_FAILURES or isinstance(error, BrokenExecutor):
            raise _loss(error) from error
        self.send(task)

    def _keep_counting(self, threads_by_worker: Callable[[], dict[str, int]], has_answered: threading.Event) -> None:
        while True:
            with suppress(Exception):  # If the scheduler has gone the tasks fail too, and that is reported.
                self._stated_count = sum(threads_by_worker().values())
            has_answered.set()
            if self._is_closed.wait(_ASKING_SECONDS):
                return


def _has_failed(future: Future[Answer]) -> bool:
    return future.cancelled() or future.exception() is not None


def _input_error_behind(error: BaseException | None) -> InputError | None:
    """Find the error that pickling a method has raised, which an executor may have wrapped in its own."""
    while error is not None and not isinstance(error, InputError):
        error = error.__cause__ or error.__context__
    return error


def _loss(error: BaseException | None) -> ProcessLost:
    cause = "it cancels its tasks" if error is None else f"{type(error).__name__}: {error}".splitlines()[0]
    return ProcessLost(f"the executor has failed ({cause})")
