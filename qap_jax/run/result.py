"""What a search gives back."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

StopReason = Literal["iterations", "time_limit", "target", "optimal", "interrupted"]


class Improvement(NamedTuple):
    """A new best cost over all runs, as first seen at the end of a block."""

    seconds: float
    iteration: int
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
        search_seconds: Wall time of the search, shared with the problems that ran beside this one.
        compile_seconds: Wall time spent compiling, or loading compiled programs.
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
