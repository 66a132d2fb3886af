"""Draws a layout that has too many locations to tell apart. Its flows are thin lines, and the long ones stand out."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qap_jax.plots import style
from qap_jax.plots.flows import Flows, heaviest_flows
from qap_jax.problem import Problem

# These are enough for every edge of a mesh or a circuit, and few enough to draw in a second or two.
_FLOWS_PER_ITEM, _MOST_FLOWS = 5, 60_000
_MOST_DOTS = 50_000
_ARC_POINTS = 25
_SHORT_TO_LONG = LinearSegmentedColormap.from_list("length", [style.BLUE, style.ORANGE])


def draw_overview(axes: Axes, problem: Problem, assignment: np.ndarray, points: np.ndarray) -> None:
    """Draw the flows between `points`, which has each location's position in the plane."""
    flows = heaviest_flows(problem, assignment, min(_FLOWS_PER_ITEM * problem.n_items, _MOST_FLOWS))
    varying_axes = np.flatnonzero(np.ptp(points, axis=0))
    if len(varying_axes) == 1:
        _draw_arcs(axes, flows, points[:, varying_axes[0]])
    else:
        _draw_segments(axes, flows, points)
    which = "all" if len(flows.sizes) == flows.total else f"the {len(flows.sizes):,} heaviest of"
    axes.set_xlabel(f"{which} {flows.total:,} flows")


def _draw_arcs(axes: Axes, flows: Flows, positions: np.ndarray) -> None:
    """Draw the flows along one line as arcs that are as high as they are long, since segments would all overlap."""
    starts, ends = positions[flows.origins, None], positions[flows.destinations, None]
    lengths, angles = np.abs(ends - starts), np.linspace(0, np.pi, _ARC_POINTS)
    arcs = np.stack([(starts + ends) / 2 + lengths / 2 * np.cos(angles), lengths * np.sin(angles)], axis=2)
    _add_lines(axes, arcs, lengths[:, 0])
    axes.set(xlim=(positions.min(), positions.max()), ylim=(0, 1.04 * lengths.max(initial=0) or 1))
    axes.set_ylabel("length of the flow")


def _draw_segments(axes: Axes, flows: Flows, points: np.ndarray) -> None:
    """Draw the flows as straight lines over the locations' dots, with a colour bar for their lengths."""
    segments = np.stack([points[flows.origins], points[flows.destinations]], axis=1)
    lines = _add_lines(axes, segments, np.hypot(*(segments[:, 1] - segments[:, 0]).T))
    if len(points) <= _MOST_DOTS:
        area = min(4, 8000 / len(points))
        axes.scatter(points[:, 0], points[:, 1], area, style.MUTED, linewidths=0, zorder=1, rasterized=True)
    axes.update_datalim([points.min(axis=0), points.max(axis=0)])
    axes.margins(0.02)
    axes.set_aspect("equal", anchor="N")
    if lines is not None:
        bar_axes = axes.inset_axes((1.03, 0.25, 0.025, 0.5))
        ticks = LogLocator(subs=(1, 3))
        bar = axes.figure.colorbar(lines, cax=bar_axes, ticks=ticks, format=StrMethodFormatter("{x:g}"))
        bar.set_label("length of the flow")
        bar.outline.set_visible(False)
        bar_axes.yaxis.set_minor_formatter(NullFormatter())
        style.quiet_frame(bar_axes)


def _add_lines(axes: Axes, paths: np.ndarray, lengths: np.ndarray) -> LineCollection | None:
    """Add the paths that have any length. The long ones are drawn first, so that they do not hide the short ones."""
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    if not len(order):
        return None
    shortest, longest = lengths[order[-1]], lengths[order[0]]
    lines = LineCollection(
        list(paths[order]),
        array=lengths[order],
        cmap=_SHORT_TO_LONG,
        norm=LogNorm(shortest, max(longest, 10 * shortest)),
        # The more lines there are, the thinner they get, so that the picture does not fill up.
        linewidths=min(0.8, 50 / math.sqrt(len(order))),
        alpha=0.7,
        rasterized=True,
    )
    axes.add_collection(lines, autolim=False)
    return lines
