"""Pictures of the course of a sweep's runs: when they reach the target, and how their gap falls with work."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator
from matplotlib.typing import ColorType

from qap_jax.api.run_histories import RunBest
from qap_jax.api.sweep_results.samples import Samples
from qap_jax.api.sweep_results.statistics import bootstrap_interval
from qap_jax.api.sweep_results.table import Row, Sweep
from qap_jax.errors import InputError
from qap_jax.plots import style

_MOST_IN_LEGEND = 20
_POINTS_ON_A_CURVE = 40
# Gaps are drawn in proportion up to about this many percent, and by their logarithm above.
_LINEAR_GAP = 0.2
_GAP_TICKS = (0, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 1000)
_AXIS_LABELS = {"work": "work, in moves on the swap table", "iterations": "iterations"}


class _Run(NamedTuple):
    """A run's new bests with their gaps, the first of them that was at the target, and where the run ended."""

    bests: list[RunBest]
    gaps: np.ndarray
    hit: RunBest | None
    work: float
    iterations: int


def run_lengths(sweep: Sweep, by: Literal["work", "iterations"] = "work") -> Figure:
    """Draw a curve for each cell of a sweep, with the share of its runs that have reached the target.

    Args:
        sweep: The results of `sweep`. If it was given no target, the reference cost serves as one.
        by: What the horizontal axis counts, either "work" or "iterations".

    Returns:
        A figure with a panel for each problem, or with one panel for all their runs if there are more than 12.
    """
    if by not in ("work", "iterations"):
        raise InputError(f"by must be 'work' or 'iterations', not {by!r}")
    figure, panels = _draw_cells(sweep, partial(_draw_share_at_target, by=by))
    for axes, _ in panels:
        axes.set(xlabel=_AXIS_LABELS[by], ylabel="share of runs at the target", ylim=(-0.02, 1.02))
    return figure


def gap_against_work(sweep: Sweep) -> Figure:
    """Draw a curve for each cell of a sweep, with the mean gap of its runs in a band of 95% bootstrap confidence.

    Args:
        sweep: The results of `sweep`.

    Returns:
        A figure with a panel for each problem, or with one panel for all their runs if there are more than 12.
    """
    figure, panels = _draw_cells(sweep, _draw_mean_gap)
    for axes, has_gaps in panels:
        axes.set(xlabel=_AXIS_LABELS["work"], ylabel="mean gap, %" if has_gaps else "mean cost above the reference")
        # On a linear scale, a search's first moves would lie so far above the rest as to flatten it.
        axes.set_yscale("asinh", linear_width=_LINEAR_GAP)
        if has_gaps:
            axes.yaxis.set_major_locator(FixedLocator(_GAP_TICKS))
            axes.yaxis.set_minor_locator(FixedLocator([]))
            axes.yaxis.set_major_formatter("{x:g}")
    return figure


def _draw_share_at_target(axes: Axes, runs: list[_Run], color: ColorType, by: str) -> None:
    # The axis is logarithmic, so nothing is drawn below 1.
    hits = sorted(max(run.hit.work if by == "work" else run.hit.iteration, 1) for run in runs if run.hit)
    ends = [max(run.work if by == "work" else run.iterations, 1) for run in runs]
    if ends:
        shares, left = np.arange(len(hits) + 1) / len(runs), min(hits + ends) / 1.5
        axes.step([left, *hits, max(ends)], [*shares, shares[-1]], where="post", color=color, lw=1.6)


def _draw_mean_gap(axes: Axes, runs: list[_Run], color: ColorType) -> None:
    """Draw from where every run has a cost to where the first is cut off. A run at its target keeps its last cost."""
    if not (runs := [run for run in runs if run.bests]):
        return
    first = max(1, *(run.bests[0].work for run in runs))
    last = min((run.work for run in runs if not run.bests[-1].at_target), default=max(run.work for run in runs))
    moves = np.geomspace(first, max(last, first), _POINTS_ON_A_CURVE)
    gaps = np.empty((len(runs), len(moves)))
    for row, run in enumerate(runs):
        bests_so_far = np.searchsorted([best.work for best in run.bests], moves, "right")
        gaps[row] = run.gaps[bests_so_far.clip(1) - 1]
    axes.plot(moves, gaps.mean(axis=0), "o-", markevery=[-1], ms=3, color=color, lw=1.6)
    if len(runs) > 1:
        lows, highs = np.array([bootstrap_interval(column) for column in gaps.T], float).T
        axes.fill_between(moves, lows, highs, color=color, alpha=0.18, linewidth=0)


def _draw_cells(
    sweep: Sweep, draw: Callable[[Axes, list[_Run], ColorType], None]
) -> tuple[Figure, list[tuple[Axes, bool]]]:
    """Let `draw` add each cell's runs to each panel. Each panel is returned with whether its gaps are defined."""
    samples, n_cells = sweep.samples(), len(sweep.cells)
    groups = [(style.label(name, 30), [number]) for number, name in enumerate(sweep.names)]
    if len(groups) > style.MOST_PANELS:
        groups = [(f"{len(groups)} problems", list(range(len(groups))))]
    figure, all_axes = style.new_panels(len(groups), 4.4, 3.4, legend_width=2)
    colors = [colormaps["tab10"](n) if n_cells <= 10 else colormaps["turbo"](n / n_cells) for n in range(n_cells)]
    if 1 < n_cells <= _MOST_IN_LEGEND:
        style.legend_beside(figure, [Line2D([], [], color=color) for color in colors], [*map(_name, sweep.cells)])

    panels = []
    for axes, (title, problems) in zip(all_axes, groups, strict=True):
        axes.set_xscale("log")
        axes.grid(color=style.FAINT, linewidth=0.5)
        for cell, color in enumerate(colors):
            draw(axes, [run for problem in problems for run in _runs(sweep, problem, cell, samples[problem])], color)
        style.set_title(axes, title)
        style.quiet_frame(axes)
        panels.append((axes, all(samples[problem].has_gaps for problem in problems)))
    return figure, panels


def _runs(sweep: Sweep, problem: int, cell: int, samples: Samples) -> Iterator[_Run]:
    """Yield the runs of one problem in one cell, without those that never started."""
    result, sign = sweep.results[problem][cell], -1 if sweep.problems[problem].maximize else 1
    has_target = result.logs is not None and result.logs.target > -np.inf
    for run in np.flatnonzero(result.started):
        bests = result.run_bests[run]
        shortfalls = np.array([sign * (best.cost - samples.reference) for best in bests], float)
        are_hits = [best.at_target for best in bests] if has_target else shortfalls <= samples.tolerance
        hit = next((best for best, is_hit in zip(bests, are_hits, strict=True) if is_hit), None)
        yield _Run(bests, shortfalls * samples.percent, hit, result.run_work[run], result.run_iterations[run])


def _name(cell: Row) -> str:
    values = {name: style.setting(value) for name, value in cell.items()}
    return ", ".join(value if name == "method" else f"{name} {value}" for name, value in values.items())
