"""`Result`, which is what a search gives back for one problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qap_jax.api.run_histories import Improvement, RunBest, RunHistories

StopReason = Literal["iterations", "time_limit", "deadline", "target", "optimal", "interrupted"]

_Location: TypeAlias = int | str | None
#: Each item's location, in the order of the items or as a mapping. An integer is an index, and a string is a name.
AssignmentLike: TypeAlias = ArrayLike | Sequence[_Location] | Mapping[str, _Location] | Mapping[int, _Location]


class Alternative(NamedTuple):
    """One of the best distinct assignments that a search found.

    Attributes:
        assignment: Each item's location.
        cost: The exact cost of the assignment.
    """

    assignment: np.ndarray
    cost: int | float


@dataclass(frozen=True, eq=False)
class Result:
    """The answer to one problem, and a record of the search that found it.

    Attributes:
        assignment: Item i is at location `assignment[i]`, or at -1 if a matching leaves it out. This is the best run's
            answer, except that "auto" gives the order given, with item i at location i, if that is better.
        cost: The exact cost of `assignment`. It is an int, or a float if the problem has fractions.
        run_costs: Each run's best cost.
        run_assignments: Each run's best assignment, one to a row.
        history: The `(seconds, iteration, cost)` of each iteration in which the best cost over all runs changed. The
            seconds are read between calls to the device, which last about 40 ms.
        iterations: The most iterations that any run completed.
        stop_reason: What ended the search. It is "iterations", "time_limit", "deadline" or "target" for those limits,
            "optimal" if a bound proved that the answer is the best, and "interrupted" for a signal or a lost process.
        search_seconds: The wall time of the whole call that counts towards `time_limit`, so without compiling.
        compile_seconds: The wall time for which this problem waited for its programs to be compiled or loaded.
        alternatives: The `keep` best distinct assignments that were found, each with an `assignment` and a `cost`. The
            first is the answer itself.
        moved: The items that are not where `start` had them, or None if there was no start.
    """

    assignment: np.ndarray
    cost: int | float
    run_costs: np.ndarray
    run_assignments: np.ndarray = field(repr=False)
    history: tuple[Improvement, ...] = field(repr=False)
    iterations: int
    stop_reason: StopReason
    search_seconds: float
    compile_seconds: float
    alternatives: tuple[Alternative, ...] = field(default=(), repr=False)
    #: Internal: the records that the properties below are read from. A result that is built by hand has none.
    logs: RunHistories | None = field(default=None, repr=False)
    #: Internal: false if the call ended before the search had found anything, so that `assignment` is only its start.
    searched: bool = field(default=True, repr=False)
    moved: np.ndarray | None = field(default=None, repr=False)

    @property
    def run_histories(self) -> tuple[tuple[tuple[int, int | float], ...], ...]:
        """For each run, the `(iteration, cost)` of each new best.

        Iteration 0 is the run's first assignment, and is listed only if the first iteration did not improve on it.
        """
        return tuple(tuple((best.iteration, best.cost) for best in bests) for bests in self.run_bests)

    @property
    def run_iterations(self) -> np.ndarray:
        """The iterations that each run completed."""
        return np.full(len(self.run_costs), self.iterations) if self.logs is None else self.logs.iterations

    @property
    def run_work(self) -> np.ndarray:
        """The work that each run did, counted in moves on the swap table, by which methods can be compared."""
        return np.full(len(self.run_costs), np.nan) if self.logs is None else self.logs.work

    @property
    def iterations_to_target(self) -> tuple[int | None, ...]:
        """For each run, the first iteration that reached the target, or None if none did."""
        return tuple(next((best.iteration for best in bests if best.at_target), None) for bests in self.run_bests)

    @property
    def started(self) -> np.ndarray:
        """For each run, whether it completed an iteration or a step of `auto`'s opening, or needed none.

        A limit may be too short for every run to begin. The other runs are left at `start`, or at any assignment.
        """
        has_worked = (self.run_iterations > 0) | (self.run_work > 0)
        was_optimal_at_once = self.stop_reason == "optimal" and not has_worked.any()
        return has_worked | self.reached_target | was_optimal_at_once

    @property
    def reached_target(self) -> np.ndarray:
        """Internal: for each run, whether it reached the target."""
        return np.array([iteration is not None for iteration in self.iterations_to_target])

    @cached_property
    def run_bests(self) -> list[list[RunBest]]:
        """Internal: each run's new bests, with the work that they took."""
        return [[] for _ in self.run_costs] if self.logs is None else self.logs.run_bests(self.run_costs)

    if not TYPE_CHECKING:  # A type checker that saw this method would accept any attribute.

        def __getattr__(self, name: str) -> object:
            """Build the `history` that `result_with_lazy_history` has left out."""
            if name != "history":
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            return vars(self).setdefault(name, self.logs.history(self.cost, self.search_seconds))


def result_with_lazy_history(fields: dict[str, object]) -> Result:
    """Make a result from all its fields but `history`, which would take longer to build than a short search takes."""
    result = object.__new__(Result)
    object.__setattr__(result, "__dict__", fields)
    return result
