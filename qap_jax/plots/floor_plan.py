"""The layout: each item at its location's coordinates, and the heaviest flows between them."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from scipy.spatial import KDTree

from qap_jax.errors import InputError
from qap_jax.plots import style
from qap_jax.plots.flows import heaviest_flows
from qap_jax.plots.overview import draw_overview
from qap_jax.problem import UNPLACED, Hierarchy, Problem

_MOST_LOCATIONS = 500
_MOST_FLOWS = 30
_MOST_LABELS = 150
_MOST_FLOORS = 6
_BOX_ASPECT = 1.7
_SLIGHT_BEND = 0.12
# In points: the narrowest box that holds a name, and the widths of the thinnest and the heaviest flow.
_NARROWEST_BOX = 26
_SMALLEST_LETTERS = 5
_THINNEST, _THICKEST = 0.6, 6.0


def layout(problem: Problem, assignment: Any, *, axes: Axes | None = None) -> Figure:
    """The items where `assignment` puts them. Flows are arrows if the matrix is asymmetric, and otherwise lines.

    With more than 500 locations, the picture is of the flows alone, coloured by their length.
    """
    if problem.coordinates is None:
        if isinstance(problem.forms.distance, Hierarchy):
            raise InputError("a layout needs the locations' coordinates, and a hierarchy has none: give them beside it")
        raise InputError("a layout needs the locations' coordinates: give coordinates or a grid")
    places = problem.check_assignment(assignment, enforce_pins=False)
    figure, axes = style.axes_or_new(axes, 8, 6)
    points = _flattened(problem.coordinates)
    if len(points) <= _MOST_LOCATIONS:
        _draw_items(figure, axes, problem, places, points)
    else:
        draw_overview(axes, problem, places, points)
        if np.ptp(points, axis=0).all() and _is_grid(points):
            axes.yaxis.set_inverted(True)
    style.set_title(axes, f"Layout with cost {style.number(problem.cost(places))}")
    style.quiet_frame(axes)
    return figure


def _draw_items(figure: Figure, axes: Axes, problem: Problem, places: np.ndarray, points: np.ndarray) -> None:
    height = _box_height(points)
    reach = height * np.array([0.55 * _BOX_ASPECT, 0.8])
    low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
    margin = 0.02 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set_aspect("equal", anchor="N")
    if _is_grid(points):
        axes.yaxis.set_inverted(True)
        axes.locator_params(integer=True, min_n_ticks=1)
    room = axes.get_position(original=True).size * figure.get_size_inches() * 72
    box_points = _BOX_ASPECT * height * float((room / (high - low + 2 * margin)).min())

    items_at = [np.flatnonzero(places == location).tolist() for location in range(len(points))]
    if box_points >= _NARROWEST_BOX:
        boxes = [_box(axes, problem, k, items_at[k], point, height, box_points) for k, point in enumerate(points)]
    else:
        boxes = _dots(axes, problem, items_at, points)
    _flows(axes, problem, places, points, boxes, min(1, max(box_points / 70, 0.5)))


def _flattened(coordinates: np.ndarray) -> np.ndarray:
    """Points in a plane. A few floors, told apart by any further coordinates, stand side by side."""
    points = np.pad(coordinates[:, :2], ((0, 0), (0, max(2 - coordinates.shape[1], 0))))
    if coordinates.shape[1] > 2:
        floors, floor = np.unique(coordinates[:, 2:], axis=0, return_inverse=True)
        if len(floors) <= _MOST_FLOORS:
            points[:, 0] += floor.ravel() * (np.ptp(points[:, 0]) + 5 * _box_height(points))
    return points


def _is_grid(points: np.ndarray) -> bool:
    """Whether the points are a grid's cells row by row, which people read from the top."""
    columns = int(min(max(points[:, 0].max(), 0), len(points))) + 1
    return np.array_equal(points, np.stack(np.divmod(np.arange(len(points)), columns)[::-1], axis=1))


def _box_height(points: np.ndarray) -> float:
    """In the units of the coordinates: small enough to leave room for an arrow between any two boxes."""
    distinct = np.unique(points / [_BOX_ASPECT, 1], axis=0)
    if len(distinct) == 1:
        return 1.0
    return 0.62 * float(KDTree(distinct).query(distinct, k=2, p=np.inf)[0][:, 1].min())


def _box(
    axes: Axes, problem: Problem, location: int, items: list[int], centre: np.ndarray, height: float, points: float
) -> Patch | None:
    width, pinned = _BOX_ASPECT * height, problem.capacity is None and any(item in problem.pins for item in items)
    box = FancyBboxPatch(
        (centre[0] - width / 2, centre[1] - height / 2),
        width,
        height,
        f"round,pad=0,rounding_size={height / 9}",
        facecolor="white" if not items else style.BLUE if pinned else style.PALE_BLUE,
        edgecolor=style.FAINT if not items else style.BLUE,
        linestyle="--" if not items else "-",
        zorder=1 if not items else 3,
    )
    axes.add_patch(box)

    def write(text: str, rise: float, size: float, color: str) -> None:
        shift = (0, rise * points / _BOX_ASPECT)
        where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center", "linespacing": 1}
        axes.annotate(text, tuple(centre), shift, fontsize=size, color=color, zorder=4, **where, **style.PLAIN)

    # A letter is about 0.62 of the font's size wide.
    small = min(points / 7.5, 8)
    caption = _name(problem.locations, location, int(points / small / 0.62)) + (" · pinned" if pinned else "")
    caption += "" if problem.capacity is None else f" · {len(items)} of {problem.capacity[location]}"
    write(
        caption,
        -0.32 if len(items) < 3 else -0.4,
        min(small, 1.5 * points / len(caption)),
        style.PALE_BLUE if pinned else style.MUTED,
    )
    if items:
        names = ", ".join(_name(problem.items, item, 40) for item in items)
        # Several names get as many lines, and as long ones, as the smallest letters allow.
        most_lines = 2 if len(items) == 1 else max(int(0.36 * points / _SMALLEST_LETTERS), 2)
        letters = min(
            max(13, math.isqrt(6 * len(names))), 13 if len(items) == 1 else int(1.45 * points / _SMALLEST_LETTERS)
        )
        lines = textwrap.wrap(names, letters, max_lines=most_lines, placeholder="…") or [""]
        size = min(11, 1.45 * points / max(*map(len, lines), 1), 0.36 * points / max(len(lines), 1.4))
        write("\n".join(lines), 0.12, size, "white" if pinned else style.INK)
    return box


def _dots(axes: Axes, problem: Problem, items_at: list[list[int]], points: np.ndarray) -> list[Patch | None]:
    colors = [style.BLUE if items else "white" for items in items_at]
    axes.scatter(points[:, 0], points[:, 1], min(30, 6000 / len(points)), colors, edgecolors=style.BLUE, zorder=3)
    filled = {location: items for location, items in enumerate(items_at) if items}
    for location, items in filled.items() if len(filled) <= _MOST_LABELS else ():
        name = _name(problem.items, items[0], 16) + f" + {len(items) - 1}" * (len(items) > 1)
        centre = tuple(points[location])
        axes.annotate(name, centre, (3, 3), textcoords="offset points", fontsize=7, color=style.INK, **style.PLAIN)
    return [None] * len(points)


def _flows(
    axes: Axes, problem: Problem, places: np.ndarray, points: np.ndarray, boxes: list[Patch | None], scale: float
) -> None:
    most = min(math.ceil(1.5 * np.count_nonzero(places != UNPLACED)), _MOST_FLOWS)
    origins, destinations, weights, total, directed = heaviest_flows(problem, places, most)
    sizes, count = [abs(weight) for weight in weights.tolist()], len(weights)
    if count == 0:
        return

    def look(size: float) -> dict[str, Any]:
        share = size / sizes[-1]
        width = scale * (_THINNEST + (_THICKEST - _THINNEST) * share)
        return {"linewidth": width, "color": style.ORANGE, "alpha": 0.45 + 0.5 * share}

    outline: dict[str, Any] = {"linewidth": 0} if directed else {}
    for source, target, size in zip(origins, destinations, sizes, strict=True):
        if np.array_equal(points[source], points[target]):
            continue
        width = look(size)["linewidth"]
        head = 4 * scale + 1.7 * width if directed else width
        shape = f"simple,tail_width={width},head_width={head},head_length={0.9 * head}" if directed else "-"
        bend = _SLIGHT_BEND if boxes[source] is None else _bend(points, source, target, axes.yaxis_inverted())
        arrow = FancyArrowPatch(
            tuple(points[source]),
            tuple(points[target]),
            arrowstyle=shape,
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes[source],
            patchB=boxes[target],
            shrinkA=0,
            shrinkB=1.5 if directed else 0,
            zorder=2,
            clip_on=False,
            **look(size) | outline,
        )
        axes.add_artist(arrow).set_in_layout(False)

    samples = dict.fromkeys((sizes[-1], sizes[count // 2], sizes[0]))
    handles = [Line2D([], [], solid_capstyle="butt", **look(size)) for size in samples]
    title = "flows" if count == total else f"the {count} heaviest of {total:,} flows"
    axes.set_xlabel(" ", labelpad=22)  # Leaves room for the legend.
    legend = axes.legend(
        [Line2D([], [], linewidth=0), *handles],
        [f"{title}:", *map(style.number, samples)],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=2.4,
        ncols=4,
        frameon=False,
        fontsize=8.5,
        labelcolor=style.MUTED,
    )
    legend.set_in_layout(False)


def _bend(points: np.ndarray, source: int, target: int, mirrored: bool) -> float:
    """Enough to keep a flow clear of the one that comes back, and of any boxes between its ends."""
    along = points[target] - points[source]
    offsets = np.delete(points, [source, target], axis=0) - points[source]
    length = float(along @ along)
    ahead, aside = offsets @ along / length, (offsets[:, 0] * along[1] - offsets[:, 1] * along[0]) / length
    between = int(((ahead > 0.1) & (ahead < 0.9) & (np.abs(aside) < 0.08)).sum())
    if not between:
        return _SLIGHT_BEND
    # A positive bend goes to the right of the way, as drawn. Along an edge of the floor, turn inwards instead.
    room_to_the_right = (-aside if mirrored else aside).max() > 0.08
    return (0.7 if room_to_the_right else -0.9) / (between + 1)


def _name(names: tuple[str, ...] | None, index: int, most: int) -> str:
    return str(index) if names is None else style.label(names[index], most)
