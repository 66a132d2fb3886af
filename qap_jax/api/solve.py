"""`solve` and `solve_many`."""

import os
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from qap_jax.api.outcomes import run_jobs
from qap_jax.api.result import Result
from qap_jax.io.notes import InputNote
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run.request import Job, Request, one_each, problem_source


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    target: float | str | None = None,
    runs: int = 1,
    seed: int = 0,
    start: Any = None,
    max_moves: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: Any = None,
    keep: int = 1,
    deadline: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """Search for the assignment of least cost, or of greatest if the problem maximises.

    The search ends at the first limit that it meets. Ctrl-C, SIGTERM and SIGHUP end it too, unless the caller handles
    them, and the best so far is returned. If the search has not begun, they raise KeyboardInterrupt or SystemExit.

    Args:
        problem: What to solve.
        method: A method's name, or a method object such as `MMAS(rho=0.9)`.
        time_limit: Seconds for the whole call, compilation apart.
        iterations: The method's own cycles, for each run. With no limit at all, a budget that grows with n applies.
        target: Stop once a run's cost is this good. It may be "best-known".
        runs: Independent runs. Run k depends only on the problem, the method, `seed` and k.
        seed: Any whole number from 0.
        start: An assignment to begin from. The result is never worse. Of equal answers, it moves the fewest items.
        max_moves: The most items that may leave the location that `start` gives them. Only "auto" can keep to it.
        checkpoint: A file to save to as the search goes, and to resume from if it exists.
        progress: Show a bar on stderr, if that is a terminal.
        chunk_size: Runs in each call to the device. The default fits the device, and results do not depend on it.
        prior: A weight for each item at each location, which the ants multiply into their trails.
        keep: How many of the best distinct assignments to give in `alternatives`, up to 1000.
        deadline: Wall seconds for the whole call, compiling included.
        executor: Any `concurrent.futures.Executor`, whose workers then share the runs. The results are the same.

    Example:
        >>> problem = Problem([[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> solve(problem, "md-2opt", iterations=1).cost
        12
    """
    request = Request(
        time_limit,
        iterations,
        runs,
        seed,
        checkpoint,
        progress,
        chunk_size,
        keep=keep,
        deadline=deadline,
        executor=executor,
    )
    return _solved([Job(problem, get_method(method), start, target, prior, max_moves=max_moves)], request)[0]


def solve_many(
    problems: Iterable[Problem],
    method: str | Method = "auto",
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    target: float | str | Sequence[float | str | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    start: Sequence[Any] | None = None,
    max_moves: int | Sequence[int | None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: Sequence[Any] | None = None,
    keep: int = 1,
    deadline: float | None = None,
    executor: Executor | None = None,
) -> list[Result]:
    """Solve problems of any sizes side by side. Under an iteration limit, each result is that of `solve`.

    The arguments are `solve`'s, but `time_limit` bounds the whole call, `start` and `prior` have one entry (or None)
    for each problem, and `target` and `max_moves` may have. The problems share the time equally. One that is proved
    optimal or meets its target leaves its time to the others. If the time is too short to search them all, a warning
    says so.
    """
    request = Request(
        time_limit,
        iterations,
        runs,
        seed,
        checkpoint,
        progress,
        chunk_size,
        keep=keep,
        deadline=deadline,
        executor=executor,
    )
    chosen, problems = get_method(method), list(problem_source(problems))
    given = {"start": start, "target": target, "prior": prior, "max_moves": max_moves}
    columns = zip(problems, *(one_each(name, value, len(problems)) for name, value in given.items()), strict=True)
    jobs = [
        Job(problem, chosen, start, target, prior, max_moves=bound) for problem, start, target, prior, bound in columns
    ]
    return _solved(jobs, request)


def _solved(jobs: list[Job], request: Request) -> list[Result]:
    results = run_jobs(jobs, request)
    unsearched = [result for result in results if not result.searched and result.stop_reason != "interrupted"]
    if unsearched:
        limit = "deadline" if unsearched[0].stop_reason == "deadline" else "time limit"
        if len(jobs) == 1:
            message = f"the {limit} was too short to search the problem, so its answer is only a first assignment"
        else:
            message = (
                f"the {limit} was too short for all problems: {len(unsearched):,} of {len(jobs):,} were not searched, "
                "and each of those has only a first assignment"
            )
        warnings.warn(message, InputNote, stacklevel=3)
    return results
