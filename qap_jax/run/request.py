"""What the user asked for, checked before any work starts."""

import math
import numbers
import os
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.paths import resolved
from qap_jax.methods import Method
from qap_jax.methods.auto import Auto
from qap_jax.problem import Problem
from qap_jax.problem.prior import checked_prior

MAX_ITERATIONS = 2**62
BEST_KNOWN = "best-known"

_RANGES = {
    "iterations": (1, MAX_ITERATIONS),
    "runs": (1, 10**7),
    "seed": (0, 2**128),
    "chunk_size": (1, 2**20),
    "keep": (1, 1000),
    "max_moves": (0, 2**62),
}


class Job(NamedTuple):
    """One problem under one method. It gives one `Result`."""

    problem: Problem
    method: Method
    start: Any = None
    #: A cost, or `BEST_KNOWN` until the job is `checked`.
    target: Any = None
    prior: Any = None
    #: Its own limit, in place of the request's.
    iterations: int | None = None
    #: False if `auto` never goes on from its opening to its colony.
    has_colony: bool = True
    #: Whether the user asked for `auto`, whichever search has come to stand for it.
    is_auto: bool = False
    #: The most items that may leave the location that `start` gives them.
    max_moves: int | None = None


class Beginnings(NamedTuple):
    """The choices that a search made when it began, and must keep when it is resumed from a checkpoint."""

    #: Each job's method, described.
    methods: Sequence[dict[str, Any]] = ()
    #: Whether huge linear costs are searched as they are, as before format 3.
    plain_penalties: bool = False
    #: Whether `auto` begins with its opening, as from format 4 on.
    with_opening: bool = True


@dataclass(frozen=True)
class Request:
    """The settings that all jobs of a call share."""

    time_limit: float | None = None
    iterations: int | None = None
    runs: int = 1
    seed: int = 0
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool = False
    chunk_size: int | None = None
    #: Whether the runs are data to compare, so that none stops another and all get equal work.
    experiment: bool = False
    #: How many of each job's best distinct assignments to keep.
    keep: int = 1
    #: Wall seconds from now for the whole call.
    deadline: float | None = None
    executor: Executor | None = None
    _began: float = field(default_factory=time.perf_counter, init=False)

    def __post_init__(self) -> None:
        for name, limit in (("time_limit", self.time_limit), ("deadline", self.deadline)):
            if limit is not None and not (_is_number(limit) and limit > 0):
                raise InputError(f"{name} must be a positive, finite number of seconds, not {limit!r}")
        for name in ("iterations", "runs", "seed", "chunk_size", "keep"):
            if getattr(self, name) is not None or name not in ("iterations", "chunk_size"):
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if self.executor is not None and not isinstance(self.executor, Executor):
            cure = "; of a Dask client, give its get_executor()" * hasattr(self.executor, "get_executor")
            raise InputError(f"executor must be a concurrent.futures.Executor, not {self.executor!r:.60}{cure}")
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")
        if self.checkpoint is not None:
            object.__setattr__(self, "checkpoint", resolved(self.checkpoint))

    @property
    def timed(self) -> bool:
        return self.time_limit is not None or self.deadline is not None

    @property
    def seconds(self) -> float:
        """The most that a search which began now could take."""
        return min(self.time_limit or math.inf, self.seconds_left)

    @property
    def seconds_left(self) -> float:
        """Until the deadline."""
        return math.inf if self.deadline is None else max(self._began + self.deadline - time.perf_counter(), 0)


def whole_number(name: str, value: Any) -> int:
    low, high = _RANGES[name]
    if not (_is_number(value) and value == math.floor(value) and value >= low):
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if value > high:
        raise InputError(f"{name} must be at most {high}, not {value!r}")
    return int(value)


def checked(job: Job) -> Job:
    """`job` with its start as indices, its prior as floats and its target as a Python number."""
    problem = job.problem
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, from Problem(flow, distance) or load(...), not {problem!r:.60}")
    if job.max_moves is not None:
        job = _with_checked_bound(job)
    if job.start is None and job.prior is None and job.target is None:
        return job
    return job._replace(
        start=None if job.start is None else problem.check_assignment(job.start),
        prior=None if job.prior is None else checked_prior(problem, job.prior),
        target=checked_target(problem, job.target),
    )


def _with_checked_bound(job: Job) -> Job:
    bound = whole_number("max_moves", job.max_moves)
    if job.start is None:
        raise InputError("max_moves (--max-moves) counts the moves from a start, so give start (--start) too")
    if not isinstance(job.method, Auto):
        raise InputError(f"{type(job.method).__name__} cannot keep to max_moves (--max-moves); only 'auto' can")
    if job.prior is not None:
        raise InputError("a search under max_moves has no trails to multiply a prior into; leave out one of the two")
    return job._replace(max_moves=bound if bound < job.problem.n_items else None)


def checked_target(problem: Problem, target: Any) -> float | None:
    target = target.item() if getattr(target, "ndim", None) == 0 else target
    if isinstance(target, str) and target == BEST_KNOWN:
        from qap_jax.io import best_known

        target = best_known(problem)
        if target is None:
            raise InputError(f"{problem.name or 'the problem'} has no best-known cost; give a cost as its target")
    if target is not None and not _is_number(target):
        raise InputError(f"target must be a finite number or {BEST_KNOWN!r}, not {target!r}")
    return target


def problem_source(problems: Any) -> Iterable[Problem]:
    """`problems`, if it is something to iterate over. Each problem is checked with its job."""
    if isinstance(problems, str) or not isinstance(problems, Iterable):
        raise InputError(f"expected a list of problems, not {problems!r:.60}")
    return problems


def is_one_for_all(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", None) == 0


def one_each(name: str, value: Any, count: int, of: str = "problems") -> list[Any]:
    """A value for each of `count` things, from one for all or from a list."""
    if is_one_for_all(value):
        return [value] * count
    values = list(value)
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} entries for {count} {of}")
    return values


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)
