"""`solve` searches one problem, and `solve_many` searches a list of them side by side."""

import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from qap_jax.api.arguments import FilePath, Target, request_from
from qap_jax.api.outcomes import run_jobs
from qap_jax.api.result import AssignmentLike, Result
from qap_jax.io.notes import InputNote
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run.request import Job, Request, one_each, problem_source
from qap_jax.system.garbage import collector_paused


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    target: Target | None = None,
    runs: int = 1,
    seed: int = 0,
    start: AssignmentLike | None = None,
    max_moves: int | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: ArrayLike | None = None,
    keep: int = 1,
    deadline: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """Search for the assignment of least cost, or of greatest cost if the problem maximises.

    The search ends at the first limit that it meets. With no limit at all, each run gets the iterations that take one
    core about n² / 600 s, at most 60 s, and the call is stopped after 120 s times the number of runs. Up to 12 items
    that budget is 6 ms instead, and it doubles with each further item until the two rules meet. Without `iterations`
    or `keep`, "auto" also stops as soon as a bound proves that its answer is the best.

    Ctrl-C, SIGTERM and SIGHUP end the search too, unless your program handles them, and the best answer so far is
    returned. If the search has not begun, they raise `KeyboardInterrupt` or `SystemExit`.

    Args:
        problem: The problem to solve.
        method: A method's name, or a method object such as `MMAS(rho=0.9)`.
        time_limit: The seconds that the whole call may take. Compiling is extra, and is reported apart.
        iterations: How many of the method's own cycles each run makes.
        target: The search stops once a run's cost is this good. "best-known" stands for the catalogue's cost.
        runs: The number of independent runs. The answer is that of the best run.
        seed: A whole number from 0. Run k depends only on the problem, the method, the seed and k.
        start: An assignment to begin from, as each item's location or as a mapping by name. The answer is never worse,
            and of equally good answers it is the one that moves the fewest items.
        max_moves: The most items that may leave the location that `start` gives them. Only "auto" can keep to this.
        checkpoint: A file that the search is saved to as it goes, and is resumed from if the file exists.
        progress: Whether to show a progress bar on stderr, if that is a terminal.
        chunk_size: The number of runs in each call to the device. The default fits the device. On a CPU, the
            results for a number of iterations do not depend on it.
        prior: A weight for each item at each location, which the ants multiply into their trails.
        keep: How many of the best distinct assignments to give in `Result.alternatives`, up to 1000.
        deadline: The wall seconds that the whole call may take, compiling included.
        executor: A `concurrent.futures.Executor`, whose workers then share the runs. The results are the same.

    Returns:
        The best assignment that was found, its exact cost, and a record of each run.

    Raises:
        InputError: If an argument is not valid, or if the method gives an answer that is no assignment, breaks a
            constraint or has another cost than it claims.

    Example:
        >>> problem = Problem([[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> solve(problem, "md-2opt", iterations=1).cost
        12
    """
    request = request_from(locals())
    return _solve_jobs([Job(problem, get_method(method), start, target, prior, max_moves=max_moves)], request)[0]


def solve_many(
    problems: Iterable[Problem],
    method: str | Method = "auto",
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    target: Target | Sequence[Target | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    start: Sequence[AssignmentLike | None] | None = None,
    max_moves: int | Sequence[int | None] | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    prior: Sequence[ArrayLike | None] | None = None,
    keep: int = 1,
    deadline: float | None = None,
    executor: Executor | None = None,
) -> list[Result]:
    """Solve problems of any sizes side by side. The arguments that are not listed here are those of `solve`.

    Args:
        problems: The problems to solve.
        time_limit: The seconds for the whole call, which the problems share equally. A problem that is proved optimal
            or meets its target leaves its time to the others. If some are never searched, a warning counts them.
        target: One target for all problems, or a list with a target or None for each.
        start: A list with an assignment or None for each problem.
        max_moves: One number for all problems, or a list with a number or None for each.
        prior: A list with a matrix or None for each problem.

    Returns:
        A result for each problem, in order. Under a limit on iterations, each is the result that `solve` gives.

    Example:
        >>> problems = [Problem([[0, k], [1, 0]], [[0, 2], [3, 0]]) for k in (2, 3)]
        >>> [result.cost for result in solve_many(problems, "md-2opt", iterations=1)]
        [7, 9]
    """
    request = request_from(locals())
    method, problems = get_method(method), list(problem_source(problems))
    per_problem = {"start": start, "target": target, "prior": prior, "max_moves": max_moves}
    columns = [one_each(name, value, len(problems)) for name, value in per_problem.items()]
    with collector_paused():
        jobs = [
            Job(problem, method, start, target, prior, max_moves=max_moves)
            for problem, start, target, prior, max_moves in zip(problems, *columns, strict=True)
        ]
    return _solve_jobs(jobs, request)


def _solve_jobs(jobs: list[Job], request: Request) -> list[Result]:
    """Search the jobs, and warn the caller of `solve` or `solve_many` if the time was too short for some."""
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
