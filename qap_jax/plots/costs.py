"""Convergence: the best cost against search time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from qap_jax.io import best_known
from qap_jax.plots import style
from qap_jax.problem import Problem

if TYPE_CHECKING:
    from qap_jax.api.result import Result

_MOST_IN_LEGEND = 10


def convergence(
    problem: Problem, result: "Result", *, start_cost: float | None = None, axes: Axes | None = None
) -> Figure:
    """The best cost over time, with lines at the best-known cost and at `start_cost`."""
    figure, axes = style.axes_or_new(axes, 7, 4.2)
    seconds, costs = _curve(result)
    if start_cost is not None:
        axes.step([0, seconds[0]], [start_cost, costs[0]], where="post", color=style.BLUE, linewidth=1.8)
    marked = list(range(len(result.history))) if len(result.history) <= 40 else []
    found = f"best found {style.number(result.cost)}"
    axes.step(seconds, costs, "o-", where="post", color=style.BLUE, lw=1.8, ms=4, markevery=marked, label=found)
    for name, cost, color in (("start", start_cost, style.MUTED), ("best known", best_known(problem), style.ORANGE)):
        if cost is not None:
            axes.axhline(cost, color=color, linestyle="--", lw=1, zorder=1, label=f"{name} {style.number(cost)}")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.margins(y=0.12)
    axes.legend(edgecolor="white", framealpha=0.9, fontsize=8.5, labelcolor=style.INK)
    _finish(axes, "Convergence" + (f": {style.label(problem.name, 20)}" if problem.name else ""), "cost")
    return figure


def gaps(problems: Sequence[Problem], results: Sequence["Result"]) -> Figure:
    """Many problems on one scale: how far each was from its best-known cost, or else from its last."""
    figure, axes = style.axes_or_new(None, 8, 4.5)
    lines, few = [], len(problems) <= _MOST_IN_LEGEND
    for problem, result in zip(problems, results, strict=True):
        known = best_known(problem)
        reference = result.cost if known is None else known
        seconds, costs = _curve(result)
        scale = (-100 if problem.maximize else 100) / (abs(reference) or abs(costs[0]) or 1)
        percent = [scale * (cost - reference) for cost in costs]
        color, alpha = (None, 1) if few else (style.BLUE, 0.35)
        lines += axes.step(seconds, percent, "o-", where="post", ms=3, markevery=[-1], color=color, alpha=alpha)
    if few:
        names = [style.label(problem.name or f"problem {number}", 24) for number, problem in enumerate(problems)]
        for text in figure.legend(lines, names, loc="outside right upper", frameon=False, fontsize=8.5).get_texts():
            text.set(**style.PLAIN)
    _finish(axes, f"Convergence on {len(problems)} problems", "% from the best known, or else the best found")
    return figure


def _curve(result: "Result") -> tuple[list[float], list[float]]:
    seconds = [point.seconds for point in result.history]
    return [*seconds, max(result.search_seconds, seconds[-1])], [*(p.cost for p in result.history), result.cost]


def _finish(axes: Axes, title: str, quantity: str) -> None:
    axes.set(xlabel="seconds of search", ylabel=quantity)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", color=style.FAINT, linewidth=0.5)
    style.set_title(axes, title)
    style.quiet_frame(axes)
