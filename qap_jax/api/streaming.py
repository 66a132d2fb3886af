"""`solve_each`: results as they come, for any number of problems."""

import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

from qap_jax import interrupts
from qap_jax.api.outcomes import results_of
from qap_jax.api.result import Result
from qap_jax.errors import InputError
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run import hardware
from qap_jax.run.cluster import hosts
from qap_jax.run.driver import search_jobs
from qap_jax.run.planning.request import Job, Request, checked, is_one_for_all, problem_source
from qap_jax.run.planning.windows import Windows

_NO_MORE = object()


class Window(NamedTuple):
    results: list[Result]
    #: Whether a signal or the loss of a host ended its search, and the signal's number or 0.
    was_interrupted: bool
    signal_number: int


def solve_each(
    problems: Iterable[Problem],
    method: str | Method = "auto",
    *,
    iterations: int | None = None,
    target: float | str | Iterable[float | str | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    start: Iterable[Any] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: Iterable[Any] | None = None,
    keep: int = 1,
) -> Generator[Result, None, None]:
    """Solve the problems of any iterable, however long, and give `solve_many`'s results one by one, in order.

    It reads a window of problems ahead, about a second's work, and searches only when it is asked for a result that it
    does not have. So leaving the loop stops the work. The arguments are `solve_many`'s, but for those that bound or
    save a whole call. `start`, `prior` and `target` may be iterables too, which are read in step with `problems`.

    Raises:
        InputError: For a bad problem, after the results of all before it. The message gives its position, from 0.
        KeyboardInterrupt: After Ctrl-C, once the answers that had been found are given. SIGTERM and SIGHUP raise
            SystemExit.

    Example:
        >>> problems = (Problem([[0, k], [1, 0]], [[0, 2], [3, 0]]) for k in itertools.count(2))
        >>> [result.cost for result in itertools.islice(solve_each(problems, "md-2opt", iterations=1), 3)]
        [7, 9, 11]
    """
    request = Request(None, iterations, runs, seed, None, progress, chunk_size, keep=keep)
    given = {"start": start, "target": target, "prior": prior}
    return _one_by_one(solve_in_windows(problems, get_method(method), request, given))


def solve_in_windows(
    problems: Iterable[Problem], method: Method, request: Request, given: dict[str, Any]
) -> Iterator[Window]:
    """Each window's results. `given` has the start, the target and the prior: each one for all, or one for each."""
    columns = {name: itertools.repeat(value) if is_one_for_all(value) else iter(value) for name, value in given.items()}
    return _searched_windows(_jobs(iter(problem_source(problems)), method, columns), request)


def _one_by_one(windows: Iterator[Window]) -> Generator[Result, None, None]:
    for results, was_interrupted, signal_number in windows:
        yield from itertools.takewhile(lambda result: result.searched, results) if was_interrupted else results
        # Ending quietly would look like the end of the problems.
        if signal_number:
            interrupts.unwind(signal_number)
        hosts.raise_if_lost()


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


def _searched_windows(jobs: Iterator[Job], request: Request) -> Iterator[Window]:
    hardware.start()
    windows, position = Windows(jobs, request), 0
    while True:
        window: list[Job] = []
        try:
            windows.fill(window)
        except Exception:
            yield from _searched(window, position, request, windows)
            raise
        if not window:
            return
        yield from _searched(window, position, request, windows)
        position += len(window)


def _searched(jobs: list[Job], position: int, request: Request, windows: Windows) -> Iterator[Window]:
    """A window that is refused is halved until the problem at fault is alone. A refusal comes before any search."""
    if not jobs:
        return
    try:
        searched = search_jobs(jobs, request)
    except InputError as error:
        if len(jobs) == 1:
            raise _at_position(position, error) from error
    else:
        windows.note(searched.seconds)
        window = Window(results_of(searched), searched.was_interrupted, searched.signal_number)
        del searched  # It holds the device forms and the states, which the caller's loop should not keep alive.
        yield window
        return
    half = len(jobs) // 2
    yield from _searched(jobs[:half], position, request, windows)
    yield from _searched(jobs[half:], position + half, request, windows)


def _at_position(position: int, error: InputError) -> InputError:
    return InputError(f"the problem at position {position}: {error}")
