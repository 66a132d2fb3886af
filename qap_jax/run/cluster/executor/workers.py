"""Tasks that get done although a worker dies or stalls. Each is repeatable, so it is simply sent again."""

import os
import platform
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

from qap_jax.errors import InputError, ProcessLost
from qap_jax.run.cluster.executor.counting import StatedCount
from qap_jax.run.cluster.executor.sending import sendable

# A task that fails so often through no error of its own is probably what kills its workers.
_MOST_FAILURES = 3
# An executor that does not say how many workers it has gets so many tasks for each that has answered, to find the rest.
_TASKS_FOR_A_KNOWN_WORKER = 2


@dataclass(eq=False)
class Task:
    work: Callable[[], Any]
    #: If no answer has come after so many seconds, a copy goes to a free worker. The wait doubles with each copy.
    patience: Callable[[], float]
    is_done: bool = False
    value: Any = None
    error: Exception | None = None
    copies: int = 0
    failures: int = 0
    last_sent: float = 0

    @property
    def is_overdue(self) -> bool:
        return time.perf_counter() - self.last_sent > self.patience() * 2**self.copies

    def result(self) -> Any:
        """That of a task which is done. It raises whatever the work has raised."""
        if self.error is not None:
            raise self.error
        return self.value


class _Answer(NamedTuple):
    worker: Hashable
    value: Any
    error: Exception | None


class _Attempt:
    """One sending of a task. It is a plain object, since Dask would search a tuple's or a list's entries."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work, self._token = work, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Dask would otherwise hash all the arrays, and take a copy for the task that it has already."""
        return self._token


def _qap_jax_task(attempt: _Attempt) -> _Answer:
    """On a worker. The work's own error is a part of the answer, so that any other tells of the worker's loss."""
    worker = platform.node(), os.getpid(), threading.get_ident()
    try:
        return _Answer(worker, attempt.work(), None)
    except Exception as error:
        return _Answer(worker, None, sendable(error))


class Workers:
    def __init__(self, executor: Executor) -> None:
        self._executor, self._stated = executor, StatedCount(executor)
        self._seen: set[Hashable] = set()
        #: A copy that has lost its race stays here until it ends, since its worker is not free.
        self._sent: dict[Future[_Answer], Task] = {}
        #: Why a task could not be sent. Whoever waits for it later must hear that too.
        self._refusal: Exception | None = None

    @property
    def count(self) -> int:
        return max(len(self._seen) if self._stated.value is None else self._stated.value, 1)

    @property
    def capacity(self) -> int:
        """The most tasks that are out at a time. None should wait in a queue, since a turn's time is counted here."""
        return self.count * (_TASKS_FOR_A_KNOWN_WORKER if self._stated.value is None else 1)

    @property
    def has_room(self) -> bool:
        """Several tasks may be stuck on one stalled worker, so there is always room for one that is not overdue."""
        return len(self._sent) < self.capacity or all(task.is_done or task.is_overdue for task in self._sent.values())

    def submit(self, work: Callable[[], Any], patience: Callable[[], float], copies: int = 1) -> Task:
        task = Task(work, patience)
        for _ in range(copies):
            self._send(task)
        return task

    def repeat_overdue(self, tasks: list[Task]) -> None:
        for task in tasks:
            if not task.is_done and task.is_overdue and self.has_room:
                task.copies += 1
                self._send(task)

    def wait(self, seconds: float) -> None:
        """Until an answer has come, or for so long. It marks the tasks that are done.

        Raises:
            ProcessLost: If the executor can do no more.
        """
        if self._refusal is not None:
            raise self._refusal
        if not self._sent:
            time.sleep(seconds)
        wait(self._sent, seconds, FIRST_COMPLETED)
        # Answers are taken in before failures, which may end the call.
        for future in sorted((future for future in self._sent if future.done()), key=_has_failed):
            task = self._sent.pop(future)
            if _has_failed(future):
                self._note_failure(task, None if future.cancelled() else future.exception())
                continue
            worker, value, error = future.result()
            self._seen.add(worker)
            if not task.is_done:
                task.is_done, task.value, task.error = True, value, error
        # A Dask client that has given up on its scheduler leaves its futures pending.
        if self._stated.has_closed:
            raise ProcessLost("the executor has failed (its scheduler has gone)")

    def close(self) -> None:
        """A task that has begun cannot be stopped, but it ends by itself within its turn."""
        self._stated.close()
        for future in self._sent:
            future.cancel()

    def _send(self, task: Task) -> None:
        try:
            with warnings.catch_warnings():
                # Dask's advice to scatter the data does not apply: each shard's arrays are needed by one task.
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self._executor.submit(_qap_jax_task, _Attempt(task.work))
        except Exception as error:  # Each executor has its own error for having been closed.
            self._refusal = _refusal_behind(error) or _loss(error)
            raise self._refusal from error
        self._sent[future], task.last_sent = task, time.perf_counter()

    def _note_failure(self, task: Task, error: BaseException | None) -> None:
        if refusal := _refusal_behind(error):
            raise refusal
        if task.is_done or task in self._sent.values():
            return
        task.failures += 1
        if task.failures == _MOST_FAILURES or isinstance(error, BrokenExecutor):
            raise _loss(error) from error
        self._send(task)


def _has_failed(future: Future[_Answer]) -> bool:
    return future.cancelled() or future.exception() is not None


def _refusal_behind(error: BaseException | None) -> InputError | None:
    """An executor may wrap the error that pickling a method has raised."""
    while error is not None and not isinstance(error, InputError):
        error = error.__cause__ or error.__context__
    return error


def _loss(error: BaseException | None) -> ProcessLost:
    cause = "it cancels its tasks" if error is None else f"{type(error).__name__}: {error}".splitlines()[0]
    return ProcessLost(f"the executor has failed ({cause})")
