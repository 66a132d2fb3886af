"""What the user asked for, checked before any work: a `Job` for each result, and one `Request` for the call."""

import math
import numbers
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeGuard, cast

from qap_jax.errors import InputError
from qap_jax.io.paths import resolved
from qap_jax.methods import Method
from qap_jax.problem import Problem
from qap_jax.problem.prior import checked_prior

MAX_ITERATIONS = 2**62
BEST_KNOWN = "best-known"

# The least and the greatest value of each setting that is a whole number.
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
    #: The user's start, target and prior, in any form that `solve` takes. Once the job is `checked`, they are an array
    #: of indices, a number and an array of floats.
    start: Any = None
    target: Any = None
    prior: Any = None
    #: The job's own limit, in place of the request's.
    iterations: int | None = None
    #: Whether the method itself runs. This is false only if `auto` never goes on from its opening to its colony.
    has_main_stage: bool = True
    #: Whether the user asked for `auto`, whichever method has come to stand in for it. False under `max_moves`.
    is_auto: bool = False
    #: The most items that may leave the location that `start` gives them.
    max_moves: int | None = None


class SavedChoices(NamedTuple):
    """The choices that a search made when it began, and must keep when it is resumed from a checkpoint."""

    #: Each job's method, as `describe` gives it. A new search has none.
    methods: Sequence[Mapping[str, object]] = ()
    #: Whether huge linear costs are searched as they are, as they were before format 3.
    plain_penalties: bool = False
    #: Whether `auto` begins with its opening, as it does from format 4 on.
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
    #: The whole call, with its compiling, must end so many seconds after the request is made.
    deadline: float | None = None
    executor: Executor | None = None
    _began: float = field(default_factory=time.perf_counter, init=False)

    def __post_init__(self) -> None:
        for name, limit in (("time_limit", self.time_limit), ("deadline", self.deadline)):
            if limit is not None and not (_is_number(limit) and limit > 0):
                raise InputError(f"{name} must be a positive, finite number of seconds, not {limit!r}")
        for name in ("iterations", "runs", "seed", "chunk_size", "keep"):
            is_left_out = name in ("iterations", "chunk_size") and getattr(self, name) is None
            if not is_left_out:
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if self.executor is not None and not isinstance(self.executor, Executor):
            hint = "; of a Dask client, give its get_executor()" if hasattr(self.executor, "get_executor") else ""
            raise InputError(f"executor must be a concurrent.futures.Executor, not {self.executor!r:.60}{hint}")
        if self.checkpoint is not None:
            if not isinstance(self.checkpoint, str | os.PathLike):
                raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")
            object.__setattr__(self, "checkpoint", resolved(self.checkpoint))

    @property
    def timed(self) -> bool:
        """Whether the clock ends the search."""
        return self.time_limit is not None or self.deadline is not None

    @property
    def seconds(self) -> float:
        """The most seconds that a search which began now could take."""
        return min(self.time_limit or math.inf, self.seconds_left)

    @property
    def seconds_left(self) -> float:
        """The seconds until the deadline."""
        return math.inf if self.deadline is None else max(self._began + self.deadline - time.perf_counter(), 0)


def whole_number(name: str, value: object) -> int:
    """Return a setting as an int, or raise an `InputError` if it is outside that setting's range."""
    low, high = _RANGES[name]
    if not (_is_number(value) and value == math.floor(value) and value >= low):
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if value > high:
        raise InputError(f"{name} must be at most {high}, not {value!r}")
    return int(value)


def checked(job: Job) -> Job:
    """Return `job` with its start as indices, its prior as floats and its target as a Python number."""
    problem = job.problem
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, from Problem(flow, distance) or load(...), not {problem!r:.60}")
    if job.max_moves is not None:
        job = _with_checked_max_moves(job)
    if job.start is None and job.prior is None and job.target is None:
        return job
    return job._replace(
        start=None if job.start is None else problem.check_assignment(job.start),
        prior=None if job.prior is None else checked_prior(problem, job.prior),
        target=_checked_target(problem, job.target),
    )


def _with_checked_max_moves(job: Job) -> Job:
    bound = whole_number("max_moves", job.max_moves)
    if job.start is None:
        raise InputError("max_moves (--max-moves) counts the moves from a start, so give start (--start) too")
    if not job.method.is_automatic:
        raise InputError(f"{type(job.method).__name__} cannot keep to max_moves (--max-moves); only 'auto' can")
    if job.prior is not None:
        raise InputError("a search under max_moves has no trails to multiply a prior into; leave out one of the two")
    # A bound that lets every item move is no bound.
    return job._replace(max_moves=bound if bound < job.problem.n_items else None)


def _checked_target(problem: Problem, target: Any) -> float | None:
    target = target.item() if getattr(target, "ndim", None) == 0 else target
    if isinstance(target, str) and target == BEST_KNOWN:
        from qap_jax.io import best_known

        target = best_known(problem)
        if target is None:
            raise InputError(f"{problem.name or 'the problem'} has no best-known cost; give a cost as its target")
    if target is not None and not _is_number(target):
        raise InputError(f"target must be a finite number or {BEST_KNOWN!r}, not {target!r}")
    return target


def problem_source(problems: object) -> Iterable[Problem]:
    """Return `problems` if it is something to iterate over. Each problem is checked later, with its job."""
    if isinstance(problems, str) or not isinstance(problems, Iterable):
        raise InputError(f"expected a list of problems, not {problems!r:.60}")
    return problems


def is_one_for_all(value: object) -> bool:
    """Whether an argument is one value for all problems, and not a list with a value for each."""
    return isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", None) == 0


def one_each(name: str, value: object, count: int, of: str = "problems") -> list:
    """Return a value for each of `count` things, from one value for all or from a list."""
    if is_one_for_all(value):
        return [value] * count
    values = list(cast(Iterable, value))
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} entries for {count} {of}")
    return values


def _is_number(value: object) -> TypeGuard[float]:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    # An integer may be too large for `isfinite`, which converts it to a float.
    return isinstance(value, numbers.Integral) or math.isfinite(value)
