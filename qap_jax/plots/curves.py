"""A sweep's runs over their course: when they reach the target, and how the gap falls with work."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator

from qap_jax.api.run_histories import Step
from qap_jax.api.sweep_results.statistics import bootstrap_interval
from qap_jax.errors import InputError
from qap_jax.plots import style

if TYPE_CHECKING:
    from qap_jax.api.sweep_results.table import Sweep

_MOST_PANELS, _MOST_IN_LEGEND, _POINTS = 12, 20, 40
# Gaps are drawn in proportion up to about this many percent, and by their logarithm above.
_LINEAR_GAP, _GAP_TICKS = 0.2, (0, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 1000)
_WORK = "work, in moves on the swap table"


def run_lengths(sweep: "Sweep", by: Literal["work", "iterations"] = "work") -> Figure:
    """For each cell, the share of its runs that have reached the target, which is the reference if none was given.

    There is one panel for each problem, or one for all their runs if there are over 12.
    """
    if by not in ("work", "iterations"):
        raise InputError(f"by must be 'work' or 'iterations', not {by!r}")
    samples, figure = sweep.samples(), _figure(sweep)
    for axes, numbers in _panels(sweep, figure):
        for place, color in enumerate(_colors(sweep)):
            lengths, ends = [], []
            for number in numbers:
                result, sample = sweep.results[number][place], samples[number]
                sign = -1 if sweep.problems[number].maximize else 1
                has_target = result.logs is not None and result.logs.target > -np.inf
                for run in np.flatnonzero(result.started):
                    steps = result.steps[run]
                    at_reference = (step for step in steps if sign * (step.cost - sample.reference) <= sample.tolerance)
                    hit = next((step for step in steps if step.at_target) if has_target else at_reference, None)
                    lengths += [] if hit is None else [max(hit.work if by == "work" else hit.iteration, 1)]
                    ends.append(max((result.run_work if by == "work" else result.run_iterations)[run], 1))
            if ends:
                lengths = sorted(lengths)
                shares = np.arange(len(lengths) + 1) / len(ends)
                first = min([*lengths[:1], *ends]) / 1.5
                axes.step([first, *lengths, max(ends)], [*shares, shares[-1]], where="post", color=color, lw=1.6)
        axes.set(
            xlabel=_WORK if by == "work" else "iterations", ylabel="share of runs at the target", ylim=(-0.02, 1.02)
        )
    return figure


def gap_against_work(sweep: "Sweep") -> Figure:
    """For each cell, the mean gap as its runs go on, in a band that is the mean's 95% bootstrap interval.

    There is one panel for each problem, or one for all their runs if there are over 12.
    """
    samples, figure = sweep.samples(), _figure(sweep)
    for axes, numbers in _panels(sweep, figure):
        for place, color in enumerate(_colors(sweep)):
            runs: list[tuple[list[Step], np.ndarray, float]] = []
            for number in numbers:
                result, sample = sweep.results[number][place], samples[number]
                scale = -sample.percent if sweep.problems[number].maximize else sample.percent
                for steps, work, started in zip(result.steps, result.run_work, result.started, strict=True):
                    if started and steps:
                        runs.append((steps, np.array([scale * (step.cost - sample.reference) for step in steps]), work))
            if runs:
                _draw_band(axes, runs, color)
        has_gaps = all(samples[number].has_gaps for number in numbers)
        axes.set(xlabel=_WORK, ylabel="mean gap, %" if has_gaps else "mean cost above the reference")
        # A search's first moves lie so far above the rest that they would flatten it.
        axes.set_yscale("asinh", linear_width=_LINEAR_GAP)
        if has_gaps:
            axes.yaxis.set_major_locator(FixedLocator(_GAP_TICKS))
            axes.yaxis.set_minor_locator(FixedLocator([]))
            axes.yaxis.set_major_formatter("{x:g}")
    return figure


def _draw_band(axes: Axes, runs: list[tuple[list[Step], np.ndarray, float]], color: Any) -> None:
    """From where every run has a cost, to where the first is cut off. A run that is at its target stays there."""
    first = max(max(steps[0].work for steps, _, _ in runs), 1)
    last = min((work for steps, _, work in runs if not steps[-1].at_target), default=max(work for *_, work in runs))
    moves = np.geomspace(first, max(last, first), _POINTS)
    table = np.array(
        [gaps[np.searchsorted([step.work for step in steps], moves, "right").clip(1) - 1] for steps, gaps, _ in runs]
    )
    axes.plot(moves, table.mean(axis=0), "o-", markevery=[-1], ms=3, color=color, lw=1.6)
    if len(runs) > 1:
        lows, highs = np.array([bootstrap_interval(column) for column in table.T], float).T
        axes.fill_between(moves, lows, highs, color=color, alpha=0.18, linewidth=0)


def _layout(sweep: "Sweep") -> tuple[int, int]:
    panels = len(sweep.problems) if len(sweep.problems) <= _MOST_PANELS else 1
    across = 2 if panels == 4 else min(max(panels, 1), 3)
    return max(math.ceil(panels / across), 1), across


def _figure(sweep: "Sweep") -> Figure:
    down, across = _layout(sweep)
    figure = style.new_figure(4.4 * across + 2, 3.4 * down)
    labels = [style.cell_label(cell) for cell in sweep.cells]
    if 1 < len(labels) <= _MOST_IN_LEGEND:
        lines = [Line2D([], [], color=color) for color in _colors(sweep)]
        for text in figure.legend(lines, labels, loc="outside right upper", frameon=False, fontsize=8.5).get_texts():
            text.set(**style.PLAIN)
    return figure


def _panels(sweep: "Sweep", figure: Figure) -> Iterator[tuple[Axes, list[int]]]:
    """Each panel, and the problems in it."""
    everything = list(range(len(sweep.problems)))
    pooled = len(everything) > _MOST_PANELS
    for place, numbers in enumerate([everything] if pooled else [[number] for number in everything]):
        axes = figure.add_subplot(*_layout(sweep), place + 1, xscale="log")
        style.set_title(axes, f"{len(numbers)} problems" if pooled else style.label(sweep.names[numbers[0]], 30))
        axes.grid(color=style.FAINT, linewidth=0.5)
        yield axes, numbers
        style.quiet_frame(axes)


def _colors(sweep: "Sweep") -> list[Any]:
    count = len(sweep.cells)
    return [colormaps["tab10"](n) if count <= 10 else colormaps["turbo"](n / count) for n in range(count)]
