"""Pictures of costs: how the best cost fell during a search, and how the costs of local optima lie."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qap_jax.analysis.fitness_distance import Landscape
from qap_jax.api.result import Result
from qap_jax.io import best_known
from qap_jax.plots import style
from qap_jax.problem import Problem

_MOST_IN_LEGEND = 10
_MOST_MARKERS = 40


def convergence(
    problem: Problem, result: Result, *, start_cost: float | None = None, axes: Axes | None = None
) -> Figure:
    """Draw the best cost against the seconds of search, with a line at the best-known cost if there is one.

    Args:
        problem: The problem that was solved.
        result: The result that `solve` gave for it.
        start_cost: The cost before the search, which gets a line too.
        axes: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the picture.
    """
    figure, axes = style.axes_or_new(axes, 7, 4.2)
    seconds, costs = _best_over_time(result)
    if start_cost is not None:
        axes.step([0, seconds[0]], [start_cost, costs[0]], where="post", color=style.BLUE, linewidth=1.8)
    marked = list(range(len(result.history))) if len(result.history) <= _MOST_MARKERS else []
    found = f"best found {style.number(result.cost)}"
    axes.step(seconds, costs, "o-", where="post", color=style.BLUE, lw=1.8, ms=4, markevery=marked, label=found)
    for name, cost, color in (("start", start_cost, style.MUTED), ("best known", best_known(problem), style.ORANGE)):
        if cost is not None:
            axes.axhline(cost, color=color, linestyle="--", lw=1, zorder=1, label=f"{name} {style.number(cost)}")
    axes.yaxis.set_major_formatter(_cost_tick)
    axes.margins(y=0.12)
    axes.legend(edgecolor="white", framealpha=0.9, fontsize=style.SMALL_FONT, labelcolor=style.INK)
    _label_time_axes(axes, f"Convergence: {style.label(problem.name, 20)}" if problem.name else "Convergence", "cost")
    return figure


def gaps(problems: Sequence[Problem], results: Sequence[Result]) -> Figure:
    """Draw many problems' convergence on one scale: the percentage from the best-known cost, or else from the last."""
    figure, axes = style.axes_or_new(None, 8, 4.5)
    lines, has_legend = [], len(problems) <= _MOST_IN_LEGEND
    color, alpha = (None, 1) if has_legend else (style.BLUE, 0.35)
    for problem, result in zip(problems, results, strict=True):
        known = best_known(problem)
        reference = result.cost if known is None else known
        seconds, costs = _best_over_time(result)
        scale = (-100 if problem.maximize else 100) / (abs(reference) or abs(costs[0]) or 1)
        percent = [scale * (cost - reference) for cost in costs]
        lines += axes.step(seconds, percent, "o-", where="post", ms=3, markevery=[-1], color=color, alpha=alpha)
    if has_legend:
        names = [style.label(problem.name or f"problem {number}", 24) for number, problem in enumerate(problems)]
        style.legend_beside(figure, lines, names)
    _label_time_axes(axes, f"Convergence on {len(problems)} problems", "% from the best known, or else the best found")
    return figure


def landscape(sample: Landscape, *, title: str = "Local optima", axes: Axes | None = None) -> Figure:
    """Draw each local optimum's cost against its distance from the nearest best assignment.

    Args:
        sample: The local optima that `qap_jax.measures.fitness_distance` found.
        title: The picture's title, to which the correlation is added.
        axes: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the picture.
    """
    figure, axes = style.axes_or_new(axes, 6, 4.2)
    # Distances are whole numbers, so the points are spread a little, or they would hide each other.
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(sample.distances))
    axes.scatter(sample.distances + jitter, sample.costs, s=7, color=style.BLUE, alpha=0.4, linewidths=0)
    axes.scatter([0], [sample.best_cost], s=70, marker="*", color=style.ORANGE, zorder=3)
    axes.set(xlabel="items placed otherwise than in the nearest best assignment", ylabel="cost")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(_cost_tick)
    correlation = "undefined" if sample.correlation is None else f"{sample.correlation:.2f}"
    style.set_title(axes, f"{style.label(title, 24)}: correlation {correlation}")
    style.quiet_frame(axes)
    return figure


def _cost_tick(cost: float, _position: float) -> str:
    return f"{cost:,.10g}"


def _best_over_time(result: Result) -> tuple[list[float], list[float]]:
    """Return the seconds and the costs of a result's history, with a last point at the end of the search."""
    seconds, _, costs = zip(*result.history, strict=True)
    return [*seconds, max(result.search_seconds, seconds[-1])], [*costs, result.cost]


def _label_time_axes(axes: Axes, title: str, quantity: str) -> None:
    axes.set(xlabel="seconds of search", ylabel=quantity)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", color=style.FAINT, linewidth=0.5)
    style.set_title(axes, title)
    style.quiet_frame(axes)
