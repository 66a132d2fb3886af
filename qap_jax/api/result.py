"""What a search gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from qap_jax.api.run_histories import Improvement, RunHistories, Step

StopReason = Literal["iterations", "time_limit", "deadline", "target", "optimal", "interrupted"]


class Alternative(NamedTuple):
    assignment: np.ndarray
    cost: int | float


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome for one problem.

    Attributes:
        assignment: Item i is at location `assignment[i]`, or at -1 if a matching leaves it out.
        cost: The exact cost of `assignment`: an int, or a float for float input.
        run_costs: Each run's best cost.
        run_assignments: Each run's best assignment, one to a row.
        history: The best cost over time.
        iterations: The most iterations that a run completed.
        stop_reason: Which limit ended the search, or "optimal" if it met a bound that proves its answer best.
        search_seconds: Wall time of the whole call's search, encoding included and compiling apart.
        compile_seconds: Wall time for which this problem waited for its programs to be compiled or loaded.
        alternatives: The `keep` best distinct assignments that were found, beginning with `assignment`.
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
    #: Internal: what the properties below are read from.
    logs: RunHistories | None = field(default=None, repr=False)
    #: Internal: false if the call ended before the search had found anything, so that `assignment` is only its start.
    searched: bool = field(default=True, repr=False)
    moved: np.ndarray | None = field(default=None, repr=False)

    @property
    def run_histories(self) -> tuple[tuple[tuple[int, int | float], ...], ...]:
        """For each run, (iteration, cost) at each new best."""
        return tuple(tuple((step.iteration, step.cost) for step in steps) for steps in self.steps)

    @property
    def run_iterations(self) -> np.ndarray:
        """The iterations that each run completed."""
        return np.full(len(self.run_costs), self.iterations) if self.logs is None else self.logs.iterations

    @property
    def run_work(self) -> np.ndarray:
        """Each run's counted work, in moves on the swap table."""
        return np.full(len(self.run_costs), np.nan) if self.logs is None else self.logs.work

    @property
    def iterations_to_target(self) -> tuple[int | None, ...]:
        """For each run, the first iteration that reached the target, or None."""
        return tuple(next((step.iteration for step in steps if step.at_target), None) for steps in self.steps)

    @property
    def started(self) -> np.ndarray:
        """Which runs are data: those that completed an iteration or a step of `auto`'s first, or needed none.

        A limit may leave some out.
        """
        at_target = [iteration is not None for iteration in self.iterations_to_target]
        has_worked = (self.run_iterations > 0) | (self.run_work > 0)
        return has_worked | at_target | (self.stop_reason == "optimal" and not has_worked.any())

    @cached_property
    def steps(self) -> list[list[Step]]:
        """Internal: each run's new bests, with their work."""
        return [[] for _ in self.run_costs] if self.logs is None else self.logs.steps(self.run_costs)

    @classmethod
    def with_history_on_demand(cls, fields: dict[str, Any]) -> "Result":
        """Internal: a result from all fields but `history`, which would take longer to build than a short search."""
        result = object.__new__(cls)
        object.__setattr__(result, "__dict__", fields)
        return result

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> Any:
            if name != "history":
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            return vars(self).setdefault(name, self.logs.history(self.cost, self.search_seconds))
