"""A sweep's heat map, which shows the mean gap in each cell of the parameter grid."""

import math
from collections.abc import Hashable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qap_jax.api.sweep_results.table import Sweep
from qap_jax.plots import style

_MOST_WRITTEN_CELLS = 400
_MOST_LEVEL_LABELS = 18  # With more columns than this, their labels stand upright.


def heat_map(sweep: Sweep) -> Figure:
    """Draw the mean gap of each cell of a sweep as a heat map, with the best cells in bold.

    The last parameter that varies runs along the bottom, and the others share the side.

    Args:
        sweep: The results of `sweep`.

    Returns:
        A figure with a panel for each problem, or with one panel for their mean if there are more than 12.
    """
    varying = [name for name in sweep.parameters if len(_ticks(sweep, [name])[0]) > 1] or sweep.parameters
    side, bottom = varying[:-1], varying[-1:]
    rows, row_of_cell = _ticks(sweep, side)
    columns, column_of_cell = _ticks(sweep, bottom)

    samples, cells = sweep.samples(), range(len(sweep.cells))
    gaps = np.array([[runs.mean() if len(runs) else np.nan for runs in map(each.gaps, cells)] for each in samples])
    panels = [
        (style.label(name, 30), "best found" if each.best_known is None else "best known", mean_gaps)
        for name, each, mean_gaps in zip(sweep.names, samples, gaps, strict=True)
    ]
    if len(panels) > style.MOST_PANELS:
        defined = np.isfinite(gaps).all(axis=1)
        overall = gaps[defined].mean(axis=0) if defined.any() else gaps[0]
        panels = [(f"Mean of {defined.sum()} problems", "best known or found", overall)]
    counts = np.array([each.counted.sum(axis=1) for each in samples])
    runs = str(counts.max()) if np.ptp(counts) == 0 else f"{counts.min()} to {counts.max()}"

    width, height = np.clip(2.2 + 0.62 * len(columns), 4.6, 14), np.clip(1.2 + 0.45 * len(rows), 2.2, 14)
    figure, all_axes = style.new_panels(len(panels), width, height)
    for axes, (name, reference, mean_gaps) in zip(all_axes, panels, strict=True):
        table = np.full((len(rows), len(columns)), np.nan)
        table[row_of_cell, column_of_cell] = mean_gaps
        _draw_table(axes, table, f"mean % gap to {reference}")
        rotation = 90 if len(columns) > _MOST_LEVEL_LABELS else 0
        axes.set_xticks(range(len(columns)), columns, rotation=rotation, **style.PLAIN)
        axes.set_yticks(range(len(rows)), rows, **style.PLAIN)
        axes.set(xlabel=", ".join(bottom), ylabel=", ".join(side))
        style.set_title(axes, f"{name}, {runs} {'run' if runs == '1' else 'runs'} a cell")
    return figure


def _ticks(sweep: Sweep, parameters: list[str]) -> tuple[list[str], list[int]]:
    """Return the labels along the side that shows these parameters, and each cell's position among them."""
    values = [[cell.get(name, "-") for name in parameters] for cell in sweep.cells]  # A method may lack a parameter.
    keys = [tuple(value if isinstance(value, Hashable) else id(value) for value in row) for row in values]
    labels = {key: ", ".join(map(style.setting, row)) for key, row in zip(keys, values, strict=True)}
    return list(labels.values()), [list(labels).index(key) for key in keys]


def _draw_table(axes: Axes, table: np.ndarray, quantity: str) -> None:
    known = table[np.isfinite(table)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    high = high if high > low else low + 1
    colors = colormaps["YlGnBu"].with_extremes(bad=style.FAINT)
    image = axes.imshow(table, colors, vmin=low, vmax=high, aspect="auto", origin="lower")
    # The largest value gets about three digits.
    decimals = int(np.clip(2 - math.floor(math.log10(max(abs(low), abs(high)))), 0, 4))
    for (row, column), value in np.ndenumerate(table) if table.size <= _MOST_WRITTEN_CELLS else ():
        text = f"{value:.{decimals}f}" if np.isfinite(value) else "n/a"
        is_dark = value > low + 0.55 * (high - low)
        color, weight = "white" if is_dark else style.INK, "bold" if value == low else "normal"
        axes.text(column, row, text, ha="center", va="center", fontsize=style.SMALL_FONT, weight=weight, color=color)
    bar = axes.figure.colorbar(image, ax=axes, label=quantity)
    for each in (axes, bar.ax):
        style.quiet_frame(each)
        each.spines[:].set_visible(False)
        each.tick_params(length=0)
