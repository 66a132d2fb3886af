"""`sweep`: problems × a parameter grid × runs, and its table of results."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run.driver import run_jobs
from qap_jax.run.request import Job, Request
from qap_jax.run.result import Result
from qap_jax.run.solve import problem_list


@dataclass(frozen=True, eq=False)
class Sweep:
    """A sweep's outcome. `results[i][j]` is the `Result` of `problems[i]` under the parameters `cells[j]`."""

    problems: tuple[Problem, ...]
    cells: tuple[dict[str, Any], ...]
    results: tuple[tuple[Result, ...], ...] = field(repr=False)
    seed: int

    def records(self) -> list[dict[str, Any]]:
        """One dict for each problem, cell and run. `best_known` and `gap_percent` are None outside the catalogue."""
        return [
            {**labels, "run": run, "seed": self.seed, "cost": cost, "best_known": known}
            | {"gap_percent": gap_percent(cost, known), "assignment": result.run_assignments[run].tolist()}
            for labels, result, known, _, _ in self._rows()
            for run, cost in enumerate(result.run_costs.tolist())
        ]

    def summary(self) -> list[dict[str, Any]]:
        """One dict for each problem and cell: the mean gap, its 95% Student's t interval, and the share of hits.

        Gaps and hits are against `reference`: the best-known cost, or else the best that this sweep found.
        """
        rows = []
        for labels, result, known, reference, maximize in self._rows():
            costs = result.run_costs.tolist()
            gaps = [gap_percent(cost, reference, maximize) for cost in costs]
            mean, low, high = (None, None, None) if None in gaps else mean_interval(gaps)
            hits = [cost >= reference if maximize else cost <= reference for cost in costs]
            rows.append(
                {**labels, "runs": len(costs), "best_cost": result.cost, "mean_cost": sum(costs) / len(costs)}
                | {"best_known": known, "reference": reference, "mean_gap_percent": mean}
                | {"gap_low": low, "gap_high": high, "hit_rate": sum(hits) / len(hits)}
            )
        return rows

    def _rows(self) -> Iterator[tuple[dict[str, Any], Result, int | None, int | float, bool]]:
        from qap_jax.io import best_known

        for number, (problem, results) in enumerate(zip(self.problems, self.results, strict=True)):
            known = best_known(problem)
            found = (max if problem.maximize else min)(result.cost for result in results)
            for cell, result in zip(self.cells, results, strict=True):
                labels = {"instance": problem.name or f"problem {number}", **cell}
                yield labels, result, known, found if known is None else known, problem.maximize


def sweep(
    problems: Problem | Iterable[Problem],
    method: str | Method,
    grid: Mapping[str, Iterable[Any]],
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    target: float | None = None,
    runs: int = 1,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
) -> Sweep:
    """Run `method` under every combination of the values in `grid`, such as `{"p0": [0.5, 0.7], "rho": [0.8, 0.9]}`.

    Cells share their seeds, and under an iteration limit each equals the plain `solve`. Cells that differ only in
    traced parameters share one compiled program. The other arguments are `solve`'s; `time_limit` bounds the whole call.
    """
    request = Request(time_limit, iterations, runs, seed, checkpoint, progress, chunk_size, experiment=True)
    listed = [problems] if isinstance(problems, Problem) else problem_list(problems)
    base, cells = get_method(method), _cells(grid)
    methods = [base.replace(**cell) for cell in cells]
    results = iter(run_jobs([Job(problem, each, None, target) for problem in listed for each in methods], request))
    return Sweep(tuple(listed), cells, tuple(tuple(next(results) for _ in cells) for _ in listed), request.seed)


def gap_percent(cost: float, reference: float | None, maximize: bool = False) -> float | None:
    """How far `cost` falls short of `reference`. None if there is no reference, or it is 0 and not met."""
    if reference is None or (reference == 0 and cost != 0):
        return None
    return 0.0 if cost == reference else 100 * (reference - cost if maximize else cost - reference) / abs(reference)


def mean_interval(values: Sequence[Any]) -> tuple[float, float | None, float | None]:
    """The mean, and the ends of its 95% confidence interval if there are two values or more."""
    from scipy.special import stdtrit

    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, None, None
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def _cells(grid: Mapping[str, Iterable[Any]]) -> tuple[dict[str, Any], ...]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise InputError(
            f'grid must map parameter names to lists of values, such as {{"rho": [0.7, 0.8]}}, not {grid!r}'
        )
    axes = []
    for name, values in grid.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", 1) == 1
        axis = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values] if listed else []
        if not axis:
            raise InputError(f"the grid needs a list of one or more values for {name}, not {values!r}")
        axes.append(axis)
    return tuple(dict(zip(grid, values, strict=True)) for values in itertools.product(*axes))
