"""`qap-jax doctor --benchmark`: whether a GPU finds what the CPU does, and how fast each is."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from qap_jax.api.result import Result
from qap_jax.api.solve import solve
from qap_jax.io import generate
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem

#: It makes the searches inside it run on one kind of device.
OnDevice = Callable[[], AbstractContextManager[object]]

_COMPARED_RUNS, _TIMED_SECONDS = 8, 3.0
# By the problem's size, the runs of `mmas-tabu` that fill a GPU. A CPU takes them in turn.
_TIMED_RUNS = {20: 3000, 50: 2000, 100: 600}


class Comparison(NamedTuple):
    title: str
    problem: Problem
    method: Method
    iterations: int

    def result(self) -> Result:
        return solve(self.problem, self.method, iterations=self.iterations, runs=_COMPARED_RUNS)


def comparisons() -> list[Comparison]:
    """They use integers and no relaxation, so both devices must make the very same moves."""
    flow, distance, linear = np.random.default_rng(0).integers(100, size=(3, 30, 30))
    constrained = Problem(flow, distance, linear, pins={0: 5}, forbid={1: 2, 3: 4})
    return [
        Comparison("mmas-tabu, n = 100", generate("uniform", 100), get_method("mmas-tabu"), 2),
        Comparison("mmas-2opt, asymmetric with constraints", constrained, get_method("mmas-2opt"), 5),
        Comparison("auto, n = 25", generate("grid", 25), get_method("auto").replace(ants=8), 1),
    ]


def agreements(on_gpu: OnDevice, on_cpu: OnDevice) -> Iterator[tuple[str, bool]]:
    for comparison in comparisons():
        results = []
        for on_device in (on_gpu, on_cpu):
            with on_device():
                results.append(comparison.result())
        first, second = results
        is_same = np.array_equal(first.run_assignments, second.run_assignments)
        yield comparison.title, is_same and first.cost == second.cost == comparison.problem.cost(first.assignment)


def rates(on_device: OnDevice) -> Iterator[tuple[int, float]]:
    """For each size, the tabu moves in a second of `mmas-tabu`, with all its other work included."""
    for size, runs in _TIMED_RUNS.items():
        with on_device():
            result = solve(generate("uniform", size), "mmas-tabu", time_limit=_TIMED_SECONDS, runs=runs)
        method = get_method("mmas-tabu")
        moves_in_an_iteration = method.width * method.search.expected_moves(size)  # type: ignore[attr-defined]
        yield size, float(result.run_iterations.sum()) * moves_in_an_iteration / result.search_seconds
