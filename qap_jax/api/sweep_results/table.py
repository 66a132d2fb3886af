"""`Sweep`, which holds the results of `sweep` and makes the tables that compare its cells."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qap_jax.api.result import Result
from qap_jax.api.sweep_results import statistics
from qap_jax.api.sweep_results.samples import Samples, Work, pooled_differences, samples_of
from qap_jax.problem import Problem

#: A row of a table, by its columns' names. Some columns are the sweep's own parameters, which may be of any type.
Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results of `sweep`, and tables that compare its cells.

    Each table is a list of dicts, which `pandas.DataFrame` takes as it is. A run that completed no iteration is in none
    of them. A *gap* is the percentage by which a cost is worse than the *reference*, which is the best-known cost, or
    else the best that the sweep found. Intervals are at 95%. Tests are Wilcoxon's signed-rank test on the runs that
    share a seed, and `p_corrected` has Holm's correction for all pairs of cells.

    Attributes:
        problems: The problems, in the order given.
        cells: Each cell's parameter values, and the label of its `method` if there were several.
        results: `results[i][j]` is the `Result` of `problems[i]` in `cells[j]`.
        seed: The seed that all cells share.
    """

    problems: tuple[Problem, ...]
    cells: tuple[Row, ...]
    results: tuple[tuple[Result, ...], ...] = field(repr=False)
    seed: int

    @property
    def unstarted(self) -> int:
        """The number of runs that completed no iteration, and so are left out of the tables."""
        return sum(int((~result.started).sum()) for results in self.results for result in results)

    def records(self) -> list[Row]:
        """List every run.

        Returns:
            A row for each problem, cell and run, with `instance`, the cell's entries, `run`, `seed`, `cost`,
                `best_known`, `gap_percent`, `assignment`, `iterations`, `iterations_to_target` and `work`. For a
                problem outside the catalogue, `best_known` and `gap_percent` are None.
        """
        rows = []
        for name, results, samples in zip(self.names, self.results, self.samples(), strict=True):
            for cell, result, costs in zip(self.cells, results, samples.costs, strict=True):
                iterations_to_target = result.iterations_to_target
                rows += [
                    {
                        "instance": name,
                        **cell,
                        "run": run,
                        "seed": self.seed,
                        "cost": cost,
                        "best_known": samples.best_known,
                        "gap_percent": statistics.gap_percent(cost, samples.best_known, samples.tolerance),
                        "assignment": result.run_assignments[run].tolist(),
                        "iterations": int(result.run_iterations[run]),
                        "iterations_to_target": iterations_to_target[run],
                        "work": _float_or_none(result.run_work[run]),
                    }
                    for run, cost in enumerate(costs)
                    if cost is not None
                ]
        return rows

    def summary(self, work: Work = None) -> list[Row]:
        """Compare the cells on each problem.

        Args:
            work: Where to read each run. None reads it at its end. A number reads it after its last whole iteration
                within so many moves, and leaves it out if it made none by then, or ended sooner short of its target.
                "equal" stands for the most work that all of the problem's runs did.

        Returns:
            A row for each problem and cell, with `instance`, the cell's entries, `runs`, `unstarted`, `best_cost`,
                `mean_cost`, `best_known`, `reference`, `mean_gap_percent`, its Student's interval from `gap_low` to
                `gap_high`, its bootstrap interval from `bootstrap_low` to `bootstrap_high`, the `hit_rate` of runs
                at the reference, `mean_iterations`, `mean_work`, `rank`, and `p_value` and `p_corrected` against the
                problem's best cell. Here the correction is for all problems too.
        """
        rows = []
        for number, (name, samples) in enumerate(zip(self.names, self.samples(work), strict=True)):
            ranks = samples.ranks()
            best_cell = int(np.nan_to_num(ranks, nan=np.inf).argmin())
            for cell, result in enumerate(self.results[number]):
                is_tested = cell != best_cell and not np.isnan(ranks[cell])
                p_value = statistics.paired_p_value(samples.differences(cell, best_cell)) if is_tested else None
                figures = _cell_figures(samples, cell, result, self.problems[number].maximize)
                rank = _float_or_none(ranks[cell])
                rows.append({"instance": name, **self.cells[cell], **figures, "rank": rank, "p_value": p_value})
        # The best cell was picked after seeing the data, so every pair of cells counts as tested.
        return _with_corrected_p_values(rows, family=len(self.problems) * math.comb(len(self.cells), 2))

    def ranking(self, work: Work = None) -> list[Row]:
        """Rank the cells over the problems on which all of them ran.

        Args:
            work: Where to read each run, as in `summary`.

        Returns:
            A row for each cell, best first, with the cell's entries, the number of `problems`, `mean_rank`,
                `mean_gap_percent`, and that mean's interval from `bootstrap_low` to `bootstrap_high`.
        """
        complete = [samples for samples in self.samples(work) if samples.counted.any(axis=1).all()]
        if not complete:
            return []
        mean_ranks, rows = np.mean([samples.ranks() for samples in complete], axis=0), []
        for cell in np.argsort(mean_ranks, kind="stable"):
            gaps = np.concatenate([samples.gaps(cell) for samples in complete])
            means = {"mean_rank": float(mean_ranks[cell]), "mean_gap_percent": _float_or_none(gaps.mean())}
            rows.append({**self.cells[cell], "problems": len(complete), **means, **_bootstrap_columns(gaps)})
        return rows

    def tests(self, work: Work = None) -> list[Row]:
        """Test whether each two cells' gaps differ, over all problems and runs that both have.

        Args:
            work: Where to read each run, as in `summary`.

        Returns:
            A row for each pair of cells, with the `first` and `second` cell, the number of `pairs` of runs,
                `first_wins`, `second_wins`, the `mean_difference` of the first's gap less the second's, its interval
                from `bootstrap_low` to `bootstrap_high`, `p_value` and `p_corrected`.
        """
        samples, rows = self.samples(work), []
        for first, second in itertools.combinations(range(len(self.cells)), 2):
            differences = pooled_differences(samples, first, second)
            row = {
                "first": self.cells[first],
                "second": self.cells[second],
                "pairs": len(differences),
                "first_wins": int((differences < 0).sum()),
                "second_wins": int((differences > 0).sum()),
                "mean_difference": float(differences.mean()) if len(differences) else None,
            }
            rows.append(row | _bootstrap_columns(differences) | {"p_value": statistics.paired_p_value(differences)})
        return _with_corrected_p_values(rows, family=len(rows))

    @property
    def names(self) -> list[str]:
        """Internal: what each problem is called in the tables."""
        return [problem.name or f"problem {number}" for number, problem in enumerate(self.problems)]

    @property
    def parameters(self) -> list[str]:
        """Internal: the names that any cell has an entry for."""
        return list(dict.fromkeys(name for cell in self.cells for name in cell))

    def samples(self, work: Work = None) -> list[Samples]:
        """Internal: the costs of each problem's runs."""
        return [samples_of(problem, row, work) for problem, row in zip(self.problems, self.results, strict=True)]


def _cell_figures(samples: Samples, cell: int, result: Result, maximize: bool) -> Row:
    """Work out the columns of `summary` that describe one cell on its own."""
    costs, gaps = [cost for cost in samples.costs[cell] if cost is not None], samples.gaps(cell)
    has_gaps = bool(costs) and not np.isnan(gaps).any()
    mean_gap, gap_low, gap_high = statistics.mean_interval(gaps.tolist()) if has_gaps else (None, None, None)

    def mean_over_runs(values: np.ndarray) -> float | None:
        return _float_or_none(values[samples.counted[cell]].mean()) if costs else None

    return {
        "runs": len(costs),
        "unstarted": int((~result.started).sum()),
        "best_cost": (max if maximize else min)(costs, default=None),
        "mean_cost": sum(costs) / len(costs) if costs else None,
        "best_known": samples.best_known,
        "reference": samples.reference,
        "mean_gap_percent": mean_gap,
        "gap_low": gap_low,
        "gap_high": gap_high,
        "hit_rate": mean_over_runs(samples.shortfalls[cell] <= 0),
        **_bootstrap_columns(gaps),
        "mean_iterations": mean_over_runs(result.run_iterations),
        "mean_work": mean_over_runs(np.minimum(result.run_work, np.inf if samples.work is None else samples.work)),
    }


def _bootstrap_columns(values: np.ndarray) -> Row:
    low, high = statistics.bootstrap_interval(values)
    return {"bootstrap_low": low, "bootstrap_high": high}


def _with_corrected_p_values(rows: list[Row], family: int) -> list[Row]:
    """Add the column `p_corrected`, for a `family` of so many tests."""
    corrected = iter(statistics.holm([row["p_value"] for row in rows if row["p_value"] is not None], family))
    return [row | {"p_corrected": None if row["p_value"] is None else next(corrected)} for row in rows]


def _float_or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
