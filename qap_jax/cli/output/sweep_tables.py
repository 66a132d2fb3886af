"""The tables that `sweep` prints."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from qap_jax.cli.output import terminal

if TYPE_CHECKING:
    from qap_jax.api.sweep_results.samples import Work
    from qap_jax.api.sweep_results.table import Row, Sweep


def show(sweep: "Sweep") -> None:
    """Print the summary of each problem and cell, and a ranking if there are several problems or methods."""
    summary = sweep.summary()
    rows = [
        {
            "instance": row["instance"],
            **_settings(sweep, row),
            "best cost": terminal.number(row["best_cost"]),
            "mean gap": terminal.percent(row["mean_gap_percent"]),
            "95% interval": _interval(row["gap_low"], row["gap_high"]),
            "hits": f"{round((row['hit_rate'] or 0) * row['runs'])}/{row['runs']}",
            "mean work": _formatted(row["mean_work"], ".0f"),
            "rank": _formatted(row["rank"], "g"),
            "p against best": _formatted(row["p_corrected"], ".2g"),
        }
        for row in summary
    ]
    terminal.table(rows, numeric=list(rows[0])[1:])
    terminal.say()
    for row in summary[:: len(sweep.cells)]:
        source = "the best found here" if row["best_known"] is None else "the best known"
        terminal.say(f"{row['instance']}: gaps and hits are against {source}, {terminal.number(row['reference'])}")
    if len(sweep.cells) > 1:
        terminal.say("p is that of Wilcoxon's paired test, with Holm's correction for all pairs of cells")
        compares_methods = "method" in sweep.parameters
        if compares_methods or len(sweep.problems) > 1:
            _show_ranking(sweep, None, "over all instances:")
        if compares_methods:
            _show_ranking(sweep, "equal", "at equal work, the most that every run of an instance did:")


def _show_ranking(sweep: "Sweep", work: "Work", title: str) -> None:
    from qap_jax.api.sweep_results.samples import pooled_differences
    from qap_jax.api.sweep_results.statistics import holm, paired_p_value

    terminal.say()
    terminal.say(title)
    ranking = sweep.ranking(work)
    if not ranking:
        terminal.say("there is nothing to compare, since some cell has completed no iteration by then")
        return
    # Every pair of cells counts towards the correction, though only the best one's pairs are worth the time to test.
    samples, cells = sweep.samples(work), [_settings(sweep, cell) for cell in sweep.cells]
    best, *others = (cells.index(_settings(sweep, row)) for row in ranking)
    p_values = [paired_p_value(pooled_differences(samples, other, best)) for other in others]
    rows = [
        {
            **_settings(sweep, row),
            "mean rank": f"{row['mean_rank']:.2f}",
            "mean gap": terminal.percent(row["mean_gap_percent"]),
            "95% bootstrap": _interval(row["bootstrap_low"], row["bootstrap_high"]),
            "p against best": _formatted(p_value, ".2g"),
        }
        for row, p_value in zip(ranking, [None, *holm(p_values, math.comb(len(cells), 2))], strict=True)
    ]
    terminal.table(rows, numeric=list(rows[0])[1:])


def _settings(sweep: "Sweep", row: "Row") -> Mapping[str, str | None]:
    """Return a row's value for each of the sweep's parameters, or None for one that its method lacks."""
    return {name: terminal.setting(row[name]) if name in row else None for name in sweep.parameters}


def _interval(low: float | None, high: float | None) -> str | None:
    return None if low is None else f"{low:.3f} to {high:.3f}"


def _formatted(value: float | None, spec: str) -> str | None:
    return None if value is None else format(value, spec)
