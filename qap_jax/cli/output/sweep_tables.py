"""What `sweep` prints."""

import math
from typing import TYPE_CHECKING, Any

from qap_jax.cli.output import terminal

if TYPE_CHECKING:
    from qap_jax.api.sweep_results.samples import Work
    from qap_jax.api.sweep_results.table import Sweep


def show(table: "Sweep", unsaved: list[dict[str, Any]]) -> None:
    for record in unsaved:
        terminal.say_json(record)
    summary, names = table.summary(), list(dict.fromkeys(name for cell in table.cells for name in cell))
    headers = [
        "instance",
        *names,
        "best cost",
        "mean gap",
        "95% interval",
        "hits",
        "mean work",
        "rank",
        "p against best",
    ]
    rows = [
        [
            row["instance"],
            *_settings(row, names),
            terminal.number(row["best_cost"]),
            terminal.percent(row["mean_gap_percent"]),
            _interval(row["gap_low"], row["gap_high"]),
            f"{round((row['hit_rate'] or 0) * row['runs'])}/{row['runs']}",
            *(_shown(row[name], form) for name, form in (("mean_work", ".0f"), ("rank", "g"), ("p_corrected", ".2g"))),
        ]
        for row in summary
    ]
    terminal.table(headers, rows, numeric=headers[1:])
    terminal.say()
    for row in summary[:: len(table.cells)]:
        source = "the best found here" if row["best_known"] is None else "the best known"
        terminal.say(f"{row['instance']}: gaps and hits are against {source}, {terminal.number(row['reference'])}")
    if len(table.cells) > 1:
        terminal.say("p is that of Wilcoxon's paired test, with Holm's correction for all pairs of cells")
        if len(table.problems) > 1 or "method" in names:
            _show_ranking(table, names, None, "over all instances:")
        if "method" in names:
            _show_ranking(table, names, "equal", "at equal work, the most that every run of an instance did:")
    if any(result.stop_reason == "interrupted" for row in table.results for result in row):
        terminal.say("interrupted: the cells have not all had the same search")


def _show_ranking(table: "Sweep", names: list[str], work: "Work", title: str) -> None:
    import numpy as np

    from qap_jax.api.sweep_results.statistics import holm, paired_p_value

    terminal.say()
    terminal.say(title)
    ranking = table.ranking(work)
    if not ranking:
        terminal.say("nothing to compare, since some cell has completed no iteration by then")
        return
    # Every pair of cells counts towards the correction, though only the best one's pairs are worth the time to test.
    samples, cells = table.samples(work), [_settings(cell, names) for cell in table.cells]
    best, *others = (cells.index(_settings(row, names)) for row in ranking)
    differences = (np.concatenate([each.differences(other, best) for each in samples]) for other in others)
    p_values = holm(list(map(paired_p_value, differences)), math.comb(len(cells), 2))
    headers = [*names, "mean rank", "mean gap", "95% bootstrap", "p against best"]
    rows = [
        [
            *_settings(row, names),
            f"{row['mean_rank']:.2f}",
            terminal.percent(row["mean_gap_percent"]),
            _interval(row["bootstrap_low"], row["bootstrap_high"]),
            _shown(p_value, ".2g"),
        ]
        for row, p_value in zip(ranking, [None, *p_values], strict=True)
    ]
    terminal.table(headers, rows, numeric=headers[1:])


def _settings(row: dict[str, Any], names: list[str]) -> list[str | None]:
    return [terminal.setting(row[name]) if name in row else None for name in names]


def _interval(low: float | None, high: float | None) -> str | None:
    return None if low is None else f"{low:.3f} to {high:.3f}"


def _shown(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)
