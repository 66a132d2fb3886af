"""`solve_each` gives results as they come, for any number of problems, by searching a window of them at a time."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from qap_jax.api.arguments import Target, request_from
from qap_jax.api.outcomes import results_of
from qap_jax.api.result import AssignmentLike, Result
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


class WindowResults(NamedTuple):
    results: list[Result]
    ending: Ending


def solve_each(
    problems: Iterable[Problem],
    method: str | Method = "auto",
    *,
    iterations: int | None = None,
    target: Target | Iterable[Target | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    start: Iterable[AssignmentLike | None] | None = None,
    max_moves: int | Iterable[int | None] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: Iterable[ArrayLike | None] | None = None,
    keep: int = 1,
    executor: Executor | None = None,
) -> Generator[Result, None, None]:
    """Solve the problems of any iterable, however long, and give their results one by one.

    It reads a window of problems ahead, which is about a second's work, and it searches only when you ask for a result
    that it does not have yet. So leaving the loop stops the work.

    The arguments that are not listed here are those of `solve_many`. Where that takes a list with an entry for each
    problem, this takes any iterable, and reads it in step with the problems.

    Args:
        problems: The problems to solve. There may be no end to them.
        executor: A `concurrent.futures.Executor`, whose workers search one window ahead of your loop.

    Returns:
        A generator of the results that `solve_many` would give, in the same order.

    Raises:
        InputError: For a bad problem, after the results of all before it. The message gives its position, from 0.
        KeyboardInterrupt: After Ctrl-C, once the answers that had been found are given. SIGTERM and SIGHUP raise
            `SystemExit` in the same way.

    Example:
        >>> problems = (Problem([[0, k], [1, 0]], [[0, 2], [3, 0]]) for k in itertools.count(2))
        >>> [result.cost for result in itertools.islice(solve_each(problems, "md-2opt", iterations=1), 3)]
        [7, 9, 11]
    """
    return _one_by_one(solve_in_windows(**locals()))


def solve_in_windows(
    problems: Iterable[Problem], method: str | Method, **keywords: Any
) -> Generator[WindowResults, None, None]:
    """Check the arguments of `solve_each` at once, and return a generator of each window's results."""
    request, method = request_from(keywords), get_method(method)
    per_problem = {name: keywords.get(name) for name in ("start", "target", "prior", "max_moves")}
    columns = {name: _column(value) for name, value in per_problem.items()}
    return _search_windows(_checked_jobs(iter(problem_source(problems)), method, columns), request)


def _column(value: object) -> Iterator[object]:
    """Iterate over an argument that has an entry for each problem, or repeat one that holds for all."""
    return iter(value) if isinstance(value, Iterable) and not is_one_for_all(value) else itertools.repeat(value)


def _one_by_one(windows: Generator[WindowResults, None, None]) -> Generator[Result, None, None]:
    with closing(windows):
        for results, ending in windows:
            if ending.was_interrupted:
                results = list(itertools.takewhile(lambda result: result.searched, results))
            yield from results
            # An interruption is raised, because to the caller a quiet end would look like the end of the problems.
            if ending.signal_number:
                interrupts.unwind(ending.signal_number)
            if ending.loss is not None:
                raise ending.loss


def _checked_jobs(problems: Iterator[Problem], method: Method, columns: Mapping[str, Iterator]) -> Iterator[Job]:
    """Make a job of each problem and the next entry of each column. An error says which problem it belongs to."""
    position = 0
    try:
        for problem in problems:
            entries: dict[str, Any] = {name: next(column, _NO_MORE) for name, column in columns.items()}
            for name, entry in entries.items():
                if entry is _NO_MORE:
                    raise InputError(f"{name} has no entry for it")
            yield checked(Job(problem, method, **entries))
            position += 1
    except InputError as error:
        raise _at_position(position, error) from error
    except Exception as error:
        error.add_note(f"This happened while solve_each read the problem at position {position}.")
        raise
    for name, column in columns.items():
        if not isinstance(column, itertools.repeat) and next(column, _NO_MORE) is not _NO_MORE:
            raise InputError(f"{name} has more entries than the {position} problems")


def _search_windows(jobs: Iterator[Job], request: Request) -> Generator[WindowResults, None, None]:
    """Cut the jobs into windows, and search them in this process or on the executor's workers."""
    hardware.start()
    if request.executor is None:
        workers = hardware.default().workers
        windows = Windows(jobs, request, workers, processes=hosts.count, must_agree=hosts.count() > 1)
        yield from _Pipeline(windows, lambda window: partial(search_jobs, window, request)).results(ahead=0)
        return
    with shard_schedule(request) as shards:

        def hand_out(window: list[Job]) -> Callable[[], Searched]:
            with programs.settings():
                return programs.settings()(Call(window, request, shards=shards).search)

        workers = shards.machine.default.workers
        windows = Windows(jobs, request, workers, processes=lambda: shards.workers.capacity, must_agree=False)
        # The workers go on with the next window while this one's results are made and used.
        yield from _Pipeline(windows, hand_out).results(ahead=1)


@dataclass(frozen=True)
class _Pipeline:
    """Takes windows through planning and searching in order, so that an error comes after all results before it."""

    windows: Windows
    #: This plans the search of some jobs, and returns the function that carries the search out.
    plan: Callable[[list[Job]], Callable[[], Searched]]

    def results(self, ahead: int) -> Iterator[WindowResults]:
        """Yield each window's results, while so many further windows are planned `ahead` of it."""
        planned: deque[Iterator[WindowResults]] = deque()
        position, is_last, error = 0, False, None
        while not is_last:
            jobs: list[Job] = []
            try:
                self.windows.fill(jobs)
            except Exception as caught:
                error = caught
            if jobs:
                planned.append(self._begin(jobs, position))
                position += len(jobs)
            is_last = error is not None or not jobs
            while len(planned) > (0 if is_last else ahead):
                yield from planned.popleft()
        if error is not None:
            raise error

    def _begin(self, jobs: list[Job], position: int) -> Iterator[WindowResults]:
        """Plan a window now, and return an iterator that searches it when its results are asked for."""
        try:
            return self._search(self.plan(jobs), jobs, position)
        except InputError as error:
            return self._bisect(error, jobs, position)

    def _search(self, search: Callable[[], Searched], jobs: list[Job], position: int) -> Iterator[WindowResults]:
        try:
            searched = search()
        except InputError as error:
            yield from self._bisect(error, jobs, position)
            return
        self.windows.note(searched.ending.seconds)
        results = WindowResults(results_of(searched), searched.ending)
        del search, searched  # These hold the device's arrays, which the caller's loop should not keep alive.
        yield results

    def _bisect(self, error: InputError, jobs: list[Job], position: int) -> Iterator[WindowResults]:
        """Halve a refused window until the problem at fault is alone. No search is lost, since refusals come first."""
        if len(jobs) == 1:
            raise _at_position(position, error) from error
        half = len(jobs) // 2
        yield from self._begin(jobs[:half], position)
        yield from self._begin(jobs[half:], position + half)


def _at_position(position: int, error: InputError) -> InputError:
    return InputError(f"the problem at position {position}: {error}")
