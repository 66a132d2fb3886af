"""A sweep's heat map: the mean gap in each cell of the parameter grid."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qap_jax.api.sweep_results.samples import Samples
from qap_jax.plots import style

if TYPE_CHECKING:
    from qap_jax.api.sweep_results.table import Sweep

_MOST_PANELS = 12
_MOST_WRITTEN_CELLS = 400


def heat_map(sweep: "Sweep") -> Figure:
    """One panel for each problem, or their mean if there are over 12. The best cells are in bold.

    The last parameter that varies runs along the bottom, and the others share the side.
    """
    cells = sweep.cells
    names = list(dict.fromkeys(name for cell in cells for name in cell))
    varying = [name for name in names if len(_axis(cells, [name])[0]) > 1] or names
    side, bottom = varying[:-1], varying[-1:]
    rows, row_of = _axis(cells, side)
    columns, column_of = _axis(cells, bottom)

    samples = sweep.samples()
    gaps = np.array([_mean_gaps(each) for each in samples])
    panels = [
        (style.label(name, 30), "best known" if each.best_known is not None else "best found", gap)
        for name, each, gap in zip(sweep.names, samples, gaps, strict=True)
    ]
    counts = np.array([(~np.isnan(each.shortfalls)).sum(axis=1) for each in samples])
    runs = str(counts.max()) if np.ptp(counts) == 0 else f"{counts.min()} to {counts.max()}"
    if len(panels) > _MOST_PANELS:
        defined = np.isfinite(gaps).all(axis=1)
        mean = gaps[defined].mean(axis=0) if defined.any() else gaps[0]
        panels = [(f"Mean of {defined.sum()} problems", "best known or found", mean)]

    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    width, height = np.clip(2.2 + 0.62 * len(columns), 4.6, 14), np.clip(1.2 + 0.45 * len(rows), 2.2, 14)
    figure = style.new_figure(across * width, down * height)
    for index, (name, reference, gap) in enumerate(panels):
        table = np.full((len(rows), len(columns)), np.nan)
        table[row_of, column_of] = gap
        axes = figure.add_subplot(down, across, index + 1)
        _panel(axes, table, f"mean % gap to {reference}")
        axes.set_xticks(range(len(columns)), columns, rotation=90 if len(columns) > 18 else 0, **style.PLAIN)
        axes.set_yticks(range(len(rows)), rows, **style.PLAIN)
        axes.set(xlabel=", ".join(bottom), ylabel=", ".join(side))
        style.set_title(axes, f"{name}, {runs} run{'s' * (runs != '1')} a cell")
    return figure


def _mean_gaps(samples: Samples) -> list[float]:
    is_data = ~np.isnan(samples.shortfalls)
    return [gaps[ran].mean() if ran.any() else np.nan for gaps, ran in zip(samples.gaps, is_data, strict=True)]


def _axis(cells: tuple[dict[str, Any], ...], names: list[str]) -> tuple[list[str], list[int]]:
    """The labels along one side, and each cell's place among them. A method may lack a parameter."""
    values = [[cell.get(name, "-") for name in names] for cell in cells]
    keys = [tuple(value if isinstance(value, Hashable) else id(value) for value in row) for row in values]
    labels = {key: ", ".join(map(style.setting, row)) for key, row in zip(keys, values, strict=True)}
    return list(labels.values()), [list(labels).index(key) for key in keys]


def _panel(axes: Axes, table: np.ndarray, quantity: str) -> None:
    known = table[np.isfinite(table)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    high = high if high > low else low + 1
    colors = colormaps["YlGnBu"].with_extremes(bad=style.FAINT)
    image = axes.imshow(table, colors, vmin=low, vmax=high, aspect="auto", origin="lower")
    decimals = int(np.clip(2 - math.floor(math.log10(max(abs(low), abs(high)))), 0, 4))
    for (row, column), value in np.ndenumerate(table) if table.size <= _MOST_WRITTEN_CELLS else ():
        axes.text(
            column,
            row,
            f"{value:.{decimals}f}" if np.isfinite(value) else "n/a",
            ha="center",
            va="center",
            fontsize=8.5,
            weight="bold" if value == low else "normal",
            color="white" if value > low + 0.55 * (high - low) else style.INK,
        )
    bar = axes.figure.colorbar(image, ax=axes, label=quantity)
    for each in (axes, bar.ax):
        style.quiet_frame(each)
        each.spines[:].set_visible(False)
        each.tick_params(length=0)
