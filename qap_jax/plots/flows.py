"""Chooses the flows that a layout shows, and draws a few of them as arrows between the items' boxes."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from qap_jax.plots import style
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.matrices.cells import edges, is_symmetric
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.terms import added

# These are the widths of the lightest and of the heaviest flow, in points.
_THINNEST, _THICKEST = 0.6, 6.0
_SLIGHT_BEND = 0.12
# A box is in an arrow's way if it is nearer to it than this share of the arrow's length.
_CLEARANCE = 0.08


class Flows(NamedTuple):
    """Some flows between two locations, from the lightest to the heaviest."""

    origins: np.ndarray
    destinations: np.ndarray
    #: Their sizes, without signs.
    sizes: np.ndarray
    #: How many flows there were to choose from. A symmetric pair counts once.
    total: int
    directed: bool
    #: A negative flow pushes its ends apart, so a long one is no fault of the layout.
    are_negative: np.ndarray


def heaviest_flows(problem: Problem, assignment: np.ndarray, most: int) -> Flows:
    """Choose up to `most` of the flows between items that are placed. The flows of all layers are added up."""
    flow = added([layer.flow for layer in problem.layers]) if problem.further_layers else problem.forms.flow
    directed = not is_symmetric(flow)
    sources, targets, weights = edges(flow)
    if problem.capacity is not None:
        # The flows of a location's items are drawn as one, as though each location held one item.
        origins, destinations, shape = assignment[sources], assignment[targets], (problem.n_locations,) * 2
        are_placed = (origins != UNPLACED) & (destinations != UNPLACED)
        merged = from_entries(origins[are_placed], destinations[are_placed], weights[are_placed], shape)
        (sources, targets, weights), assignment = edges(merged), np.arange(problem.n_locations)
    is_placed, is_own_line = assignment != UNPLACED, sources != targets if directed else sources < targets
    drawable = np.flatnonzero(is_placed[sources] & is_placed[targets] & is_own_line)
    # They are shuffled, so that of many equal flows those that are shown do not all belong to the last items.
    np.random.default_rng(0).shuffle(drawable)
    sizes = np.abs(weights[drawable].astype(np.float64))
    heaviest = np.argpartition(sizes, -most)[-most:] if len(drawable) > most else np.arange(len(drawable))
    chosen = drawable[heaviest[np.argsort(sizes[heaviest], kind="stable")]]
    origins, destinations = assignment[sources[chosen]], assignment[targets[chosen]]
    return Flows(origins, destinations, np.abs(weights[chosen]), len(drawable), directed, weights[chosen] < 0)


def draw_arrows(axes: Axes, flows: Flows, points: np.ndarray, boxes: list[Patch] | None, scale: float) -> None:
    """Draw the flows between the locations' `boxes`, or between their `points` if they have none, and add a legend."""
    sizes = flows.sizes.tolist()
    if not sizes:
        return

    def width_and_alpha(size: float) -> tuple[float, float]:
        share = size / sizes[-1]
        return scale * (_THINNEST + (_THICKEST - _THINNEST) * share), 0.45 + 0.5 * share

    colors = [style.GREEN if is_negative else style.ORANGE for is_negative in flows.are_negative]
    for origin, destination, size, color in zip(flows.origins, flows.destinations, sizes, colors, strict=True):
        if np.array_equal(points[origin], points[destination]):
            continue
        width, alpha = width_and_alpha(size)
        head = 4 * scale + 1.7 * width
        filled_arrow = f"simple,tail_width={width},head_width={head},head_length={0.9 * head}"
        bend = _bend(points, origin, destination, axes.yaxis_inverted()) if boxes else _SLIGHT_BEND
        arrow = FancyArrowPatch(
            tuple(points[origin]),
            tuple(points[destination]),
            arrowstyle=filled_arrow if flows.directed else "-",
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes[origin] if boxes else None,
            patchB=boxes[destination] if boxes else None,
            shrinkA=0,
            shrinkB=1.5 if flows.directed else 0,
        )
        arrow.set(linewidth=0 if flows.directed else width, color=color, alpha=alpha, zorder=2, clip_on=False)
        axes.add_artist(arrow).set_in_layout(False)

    # The legend is one row: its title, beside an invisible line, and then the heaviest, a middle and the lightest flow.
    title = "flows:" if len(sizes) == flows.total else f"the {len(sizes)} heaviest of {flows.total:,} flows:"
    lines, labels = [Line2D([], [], linewidth=0)], [title]
    has_both_signs = len(set(colors)) > 1
    for size in dict.fromkeys((sizes[-1], sizes[len(sizes) // 2], sizes[0])):
        width, alpha = width_and_alpha(size)
        color = style.ORANGE if has_both_signs else colors[0]
        lines.append(Line2D([], [], lw=width, color=color, alpha=alpha, solid_capstyle="butt"))
        labels.append(style.number(-size if flows.are_negative.all() else size))
    if has_both_signs:
        lines.append(Line2D([], [], lw=scale * _THICKEST / 2, color=style.GREEN, solid_capstyle="butt"))
        labels.append("negative")
    axes.set_xlabel(" ", labelpad=22)  # This leaves room for the legend.
    look = {"frameon": False, "fontsize": style.SMALL_FONT, "labelcolor": style.MUTED}
    legend = axes.legend(lines, labels, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=2.4, ncols=5, **look)
    legend.set_in_layout(False)


def _bend(points: np.ndarray, origin: int, destination: int, mirrored: bool) -> float:
    """Bend an arrow enough to keep it clear of the one that comes back, and of any boxes between its ends."""
    along = points[destination] - points[origin]
    others = np.delete(points, [origin, destination], axis=0) - points[origin]
    # Each other location lies so far ahead of the origin and so far aside, in lengths of the arrow.
    squared_length = float(along @ along)
    ahead, aside = others @ along / squared_length, (others[:, 0] * along[1] - others[:, 1] * along[0]) / squared_length
    in_the_way = int(((ahead > 0.1) & (ahead < 0.9) & (np.abs(aside) < _CLEARANCE)).sum())
    if not in_the_way:
        return _SLIGHT_BEND
    # A positive bend goes to the right of the way, as drawn. Along an edge of the floor, the arrow turns inwards.
    has_floor_to_the_right = (-aside if mirrored else aside).max() > _CLEARANCE
    return (0.7 if has_floor_to_the_right else -0.9) / (in_the_way + 1)
