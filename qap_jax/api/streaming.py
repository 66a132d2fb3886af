"""`solve_each`: results as they come, for any number of problems."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from qap_jax.api.outcomes import results_of
from qap_jax.api.result import Result
from qap_jax.errors import InputError
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run import hardware
from qap_jax.run.cluster.distributed import hosts
from qap_jax.run.driver import Call, Searched, search_jobs, shard_schedule
from qap_jax.run.engine.one_process import Ending
from qap_jax.run.planning.windows import Windows
from qap_jax.run.program import programs
from qap_jax.run.request import Job, Request, checked, is_one_for_all, problem_source
from qap_jax.system import interrupts

_NO_MORE = object()
#: It plans the search of some jobs, and gives the function that carries it out.
_Planner = Callable[[list[Job]], Callable[[], Searched]]


class Window(NamedTuple):
    results: list[Result]
    ending: Ending


def solve_each(
    problems: Iterable[Problem],
    method: str | Method = "auto",
    *,
    iterations: int | None = None,
    target: float | str | Iterable[float | str | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    start: Iterable[Any] | None = None,
    max_moves: int | Iterable[int | None] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: Iterable[Any] | None = None,
    keep: int = 1,
    executor: Executor | None = None,
) -> Generator[Result, None, None]:
    """Solve the problems of any iterable, however long, and give `solve_many`'s results one by one, in order.

    It reads a window of problems ahead, about a second's work, and searches only when it is asked for a result that it
    does not have. So leaving the loop stops the work. The arguments are `solve_many`'s, but for those that bound or
    save a whole call. Those that have an entry for each problem may be iterables, which are read in step. With an
    `executor`, its workers search one window ahead.

    Raises:
        InputError: For a bad problem, after the results of all before it. The message gives its position, from 0.
        KeyboardInterrupt: After Ctrl-C, once the answers that had been found are given. SIGTERM and SIGHUP raise
            SystemExit.

    Example:
        >>> problems = (Problem([[0, k], [1, 0]], [[0, 2], [3, 0]]) for k in itertools.count(2))
        >>> [result.cost for result in itertools.islice(solve_each(problems, "md-2opt", iterations=1), 3)]
        [7, 9, 11]
    """
    request = Request(None, iterations, runs, seed, None, progress, chunk_size, keep=keep, executor=executor)
    given = {"start": start, "target": target, "prior": prior, "max_moves": max_moves}
    return _one_by_one(solve_in_windows(problems, get_method(method), request, given))


def solve_in_windows(
    problems: Iterable[Problem], method: Method, request: Request, given: dict[str, Any]
) -> Generator[Window, None, None]:
    """Each window's results. `given` has further fields of the jobs: each one for all, or one for each."""
    columns = {name: itertools.repeat(value) if is_one_for_all(value) else iter(value) for name, value in given.items()}
    return _searched_windows(_jobs(iter(problem_source(problems)), method, columns), request)


def _one_by_one(windows: Generator[Window, None, None]) -> Generator[Result, None, None]:
    with closing(windows):
        for results, ending in windows:
            yield from (
                itertools.takewhile(lambda result: result.searched, results) if ending.was_interrupted else results
            )
            # Ending quietly would look like the end of the problems.
            if ending.signal_number:
                interrupts.unwind(ending.signal_number)
            if ending.loss is not None:
                raise ending.loss


def _jobs(problems: Iterator[Problem], method: Method, columns: dict[str, Iterator[Any]]) -> Iterator[Job]:
    position = 0
    try:
        for problem in problems:
            own: dict[str, Any] = {name: next(column, _NO_MORE) for name, column in columns.items()}
            for name, value in own.items():
                if value is _NO_MORE:
                    raise InputError(f"{name} has no entry for it")
            yield checked(Job(problem, method, **own))
            position += 1
    except InputError as error:
        raise _at_position(position, error) from error
    except Exception as error:
        error.add_note(f"This happened while solve_each read the problem at position {position}.")
        raise
    for name, column in columns.items():
        if not isinstance(column, itertools.repeat) and next(column, _NO_MORE) is not _NO_MORE:
            raise InputError(f"{name} has more entries than the {position} problems")


def _searched_windows(jobs: Iterator[Job], request: Request) -> Generator[Window, None, None]:
    hardware.start()
    if request.executor is None:
        windows = Windows(
            jobs, request, hardware.default().workers, processes=hosts.count, must_agree=hosts.count() > 1
        )
        yield from _in_turn(windows, lambda window: partial(search_jobs, window, request), ahead=0)
        return
    with shard_schedule(request) as shards:

        def planned(window: list[Job]) -> Callable[[], Searched]:
            with programs.settings():
                return programs.settings()(Call(window, request, shards=shards).search)

        workers = shards.machine.default.workers
        windows = Windows(jobs, request, workers, processes=lambda: shards.workers.capacity, must_agree=False)
        # The workers go on with the next window while this one's results are made and used.
        yield from _in_turn(windows, planned, ahead=1)


def _in_turn(windows: Windows, planned: _Planner, ahead: int) -> Iterator[Window]:
    """So many windows are `planned` ahead of the one that is searched. An error waits for the results before it."""
    waiting: deque[Iterator[Window]] = deque()
    position = 0
    while True:
        window: list[Job] = []
        fault = None
        try:
            windows.fill(window)
        except Exception as error:
            fault = error
        if window:
            waiting.append(_begun(window, position, planned, windows))
            position += len(window)
        is_last = fault is not None or not window
        while len(waiting) > (0 if is_last else ahead):
            yield from waiting.popleft()
        if fault is not None:
            raise fault
        if is_last:
            return


def _begun(jobs: list[Job], position: int, planned: _Planner, windows: Windows) -> Iterator[Window]:
    """It is planned at once, and searched when its results are asked for."""
    try:
        return _searched(planned(jobs), jobs, position, planned, windows)
    except InputError as error:
        return _halved(error, jobs, position, planned, windows)


def _searched(
    search: Callable[[], Searched], jobs: list[Job], position: int, planned: _Planner, windows: Windows
) -> Iterator[Window]:
    try:
        searched = search()
    except InputError as error:
        yield from _halved(error, jobs, position, planned, windows)
        return
    windows.note(searched.ending.seconds)
    window = Window(results_of(searched), searched.ending)
    del search, searched  # They hold the device forms and the states, which the caller's loop should not keep alive.
    yield window


def _halved(
    refusal: InputError, jobs: list[Job], position: int, planned: _Planner, windows: Windows
) -> Iterator[Window]:
    """A window that is refused is halved until the problem at fault is alone. A refusal comes before any search."""
    if len(jobs) == 1:
        raise _at_position(position, refusal) from refusal
    half = len(jobs) // 2
    yield from _begun(jobs[:half], position, planned, windows)
    yield from _begun(jobs[half:], position + half, planned, windows)


def _at_position(position: int, error: InputError) -> InputError:
    return InputError(f"the problem at position {position}: {error}")
