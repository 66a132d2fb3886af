"""`qap-jax doctor --benchmark`, which checks that a GPU finds what the CPU does, and measures the speed of each."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from qap_jax.api.solve import solve
from qap_jax.cli.output import terminal
from qap_jax.io import generate
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem

#: A function whose context manager makes the searches inside it run on one kind of device.
OnDevice = Callable[[], AbstractContextManager[object]]

_COMPARED_RUNS, _TIMED_SECONDS = 8, 3.0
# For each size of problem, so many runs of `mmas-tabu` fill a GPU. A CPU takes them in turn.
_TIMED_RUNS = {20: 3000, 50: 2000, 100: 600}


class Comparison(NamedTuple):
    title: str
    problem: Problem
    method: Method
    iterations: int


def run_benchmark(devices: Mapping[str, OnDevice]) -> bool:
    """Print each finding as it comes, and return False if the answers of the "GPU" and the "CPU" differ."""
    all_agree = True
    if len(devices) == 1:
        terminal.say(f"the answers are not compared, since JAX has only the {next(iter(devices))}")
    for comparison in comparisons() if len(devices) > 1 else ():
        agrees = _agrees(comparison, devices["GPU"], devices["CPU"])
        verdict = "the same on both" if agrees else "FAILED: the GPU and the CPU differ"
        terminal.say(f"answers of {comparison.title}: {verdict}")
        all_agree &= agrees
    for name, on_device in devices.items():
        for size, rate in rates(on_device):
            terminal.say(f"{name}, n = {size}: {rate / 1e6:.2f} million tabu moves a second")
    return all_agree


def comparisons() -> list[Comparison]:
    """List searches that use only integers and no relaxation, so that both devices must make the very same moves."""
    flow, distance, linear = np.random.default_rng(0).integers(100, size=(3, 30, 30))
    constrained = Problem(flow, distance, linear, pins={0: 5}, forbid={1: 2, 3: 4})
    return [
        Comparison("mmas-tabu, n = 100", generate("uniform", 100), get_method("mmas-tabu"), 2),
        Comparison("mmas-2opt, asymmetric with constraints", constrained, get_method("mmas-2opt"), 5),
        Comparison("auto, n = 25", generate("grid", 25), get_method("auto").replace(ants=8), 1),
    ]


def _agrees(comparison: Comparison, on_gpu: OnDevice, on_cpu: OnDevice) -> bool:
    _, problem, method, iterations = comparison
    with on_gpu():
        gpu = solve(problem, method, iterations=iterations, runs=_COMPARED_RUNS)
    with on_cpu():
        cpu = solve(problem, method, iterations=iterations, runs=_COMPARED_RUNS)
    has_same_runs = np.array_equal(gpu.run_assignments, cpu.run_assignments)
    return has_same_runs and gpu.cost == cpu.cost == problem.cost(gpu.assignment)


def rates(on_device: OnDevice) -> Iterator[tuple[int, float]]:
    """Yield each size with the tabu moves that `mmas-tabu` makes in a second, all its other work included."""
    method = get_method("mmas-tabu")
    for size, runs in _TIMED_RUNS.items():
        with on_device():
            result = solve(generate("uniform", size), method, time_limit=_TIMED_SECONDS, runs=runs)
        moves_in_an_iteration = method.width * method.search.expected_moves(size)  # type: ignore[attr-defined]
        yield size, float(result.run_iterations.sum()) * moves_in_an_iteration / result.search_seconds
