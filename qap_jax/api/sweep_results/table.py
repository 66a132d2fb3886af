"""A sweep's outcome: its records, and the tables that compare its cells. docs/experiments.md explains the columns."""

import itertools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qap_jax.api.sweep_results import statistics
from qap_jax.api.sweep_results.samples import Samples, Work, samples_of
from qap_jax.problem import Problem

if TYPE_CHECKING:
    from qap_jax.api.result import Result

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sweep:
    """`results[i][j]` is the `Result` of `problems[i]` under `cells[j]`: its parameters, and its method if several ran.

    Runs that a limit left with no iteration are not data, and are in none of the tables. Each table takes `work`: None
    reads the runs at their ends, a number reads them after so many moves, and "equal" after the most that all made.
    """

    problems: tuple[Problem, ...]
    cells: tuple[dict[str, Any], ...]
    results: tuple[tuple["Result", ...], ...] = field(repr=False)
    seed: int

    @property
    def unstarted(self) -> int:
        """How many runs are not data."""
        return sum(int((~result.started).sum()) for results in self.results for result in results)

    def records(self) -> list[Row]:
        """One dict for each problem, cell and run. `best_known` and `gap_percent` are None outside the catalogue."""
        rows = []
        for name, results, samples in zip(self.names, self.results, self.samples(), strict=True):
            known = samples.best_known
            for cell, result, costs in zip(self.cells, results, samples.costs, strict=True):
                to_target = result.iterations_to_target
                rows += [
                    {"instance": name, **cell, "run": run, "seed": self.seed, "cost": cost, "best_known": known}
                    | {"gap_percent": statistics.gap_percent(cost, known, tolerance=samples.tolerance)}
                    | {
                        "assignment": result.run_assignments[run].tolist(),
                        "iterations": int(result.run_iterations[run]),
                    }
                    | {"iterations_to_target": to_target[run], "work": _number(result.run_work[run])}
                    for run, cost in enumerate(costs)
                    if cost is not None
                ]
        return rows

    def summary(self, work: Work = None) -> list[Row]:
        """One dict for each problem and cell: gaps, hits, rank, and a test against the problem's best cell."""
        rows = []
        for name, problem, results, samples in zip(
            self.names, self.problems, self.results, self.samples(work), strict=True
        ):
            ranks = _ranks(samples)
            leader = int(np.nan_to_num(ranks, nan=np.inf).argmin())
            for place, (cell, result) in enumerate(zip(self.cells, results, strict=True)):
                tested = place != leader and not np.isnan(ranks[place])
                p_value = statistics.paired_p_value(samples.differences(place, leader)) if tested else None
                figures = _figures(samples, place, result, problem.maximize)
                rows.append({"instance": name, **cell, **figures, "rank": _number(ranks[place]), "p_value": p_value})
        # The best cell was picked after seeing the data, so every pair of cells counts as tested.
        tested_rows = [row for row in rows if row["p_value"] is not None]
        family = len(self.problems) * math.comb(len(self.cells), 2)
        corrected = iter(statistics.holm([row["p_value"] for row in tested_rows], family))
        return [row | {"p_corrected": None if row["p_value"] is None else next(corrected)} for row in rows]

    def ranking(self, work: Work = None) -> list[Row]:
        """One dict for each cell, best first: its mean rank and mean gap over the problems on which all cells ran."""
        complete = [samples for samples in self.samples(work) if not np.isnan(_ranks(samples)).any()]
        if not complete:
            return []
        mean_ranks, rows = np.mean([_ranks(samples) for samples in complete], axis=0), []
        for place in np.argsort(mean_ranks, kind="stable"):
            gaps = np.concatenate([each.gaps[place][~np.isnan(each.shortfalls[place])] for each in complete])
            low, high = statistics.bootstrap_interval(gaps)
            rows.append(
                {**self.cells[place], "problems": len(complete), "mean_rank": float(mean_ranks[place])}
                | {"mean_gap_percent": _number(gaps.mean()), "bootstrap_low": low, "bootstrap_high": high}
            )
        return rows

    def tests(self, work: Work = None) -> list[Row]:
        """One dict for each pair of cells: whether their gaps differ, over all problems and runs that both have."""
        samples = self.samples(work)
        rows: list[Row] = []
        for first, second in itertools.combinations(range(len(self.cells)), 2):
            differences = np.concatenate([np.zeros(0), *(each.differences(first, second) for each in samples)])
            low, high = statistics.bootstrap_interval(differences)
            rows.append(
                {"first": self.cells[first], "second": self.cells[second], "pairs": len(differences)}
                | {"first_wins": int((differences < 0).sum()), "second_wins": int((differences > 0).sum())}
                | {"mean_difference": float(differences.mean()) if len(differences) else None}
                | {"bootstrap_low": low, "bootstrap_high": high, "p_value": statistics.paired_p_value(differences)}
            )
        corrected = statistics.holm([row["p_value"] for row in rows])
        return [row | {"p_corrected": p_value} for row, p_value in zip(rows, corrected, strict=True)]

    @property
    def names(self) -> list[str]:
        """Internal: what each problem is called."""
        return [problem.name or f"problem {number}" for number, problem in enumerate(self.problems)]

    def samples(self, work: Work = None) -> list[Samples]:
        """Internal: each problem's runs."""
        return [
            samples_of(problem, results, work) for problem, results in zip(self.problems, self.results, strict=True)
        ]


def _figures(samples: Samples, place: int, result: "Result", maximize: bool) -> Row:
    is_data = ~np.isnan(samples.shortfalls[place])
    costs, gaps = [cost for cost in samples.costs[place] if cost is not None], samples.gaps[place][is_data]
    defined = bool(costs) and not np.isnan(gaps).any()
    mean, low, high = statistics.mean_interval(gaps.tolist()) if defined else (None, None, None)
    bootstrap_low, bootstrap_high = statistics.bootstrap_interval(gaps)

    def mean_of(values: Any) -> float | None:
        return _number(np.mean(values[is_data])) if costs else None

    return (
        {"runs": len(costs), "unstarted": int((~result.started).sum())}
        | {"best_cost": (max if maximize else min)(costs, default=None)}
        | {"mean_cost": sum(costs) / len(costs) if costs else None}
        | {"best_known": samples.best_known, "reference": samples.reference}
        | {"mean_gap_percent": mean, "gap_low": low, "gap_high": high}
        | {"hit_rate": mean_of(samples.shortfalls[place] <= 0)}
        | {"bootstrap_low": bootstrap_low, "bootstrap_high": bootstrap_high}
        | {"mean_iterations": mean_of(result.run_iterations)}
        | {"mean_work": mean_of(result.run_work if samples.work is None else np.minimum(result.run_work, samples.work))}
    )


def _ranks(samples: Samples) -> np.ndarray:
    """Of the cells, by their mean costs."""
    counts = (~np.isnan(samples.shortfalls)).sum(axis=1)
    means = np.nansum(samples.shortfalls, axis=1) / np.where(counts, counts, np.nan)
    return statistics.ranks(means, samples.tolerance)


def _number(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)
