"""The layout, which shows each item at its location's coordinates, and the heaviest flows between the items."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Patch
from scipy.spatial import KDTree

from qap_jax.api.result import AssignmentLike
from qap_jax.errors import InputError
from qap_jax.plots import style
from qap_jax.plots.flows import draw_arrows, heaviest_flows
from qap_jax.plots.overview import draw_overview
from qap_jax.problem import UNPLACED, Hierarchy, Problem

_MOST_LOCATIONS = 500
_MOST_FLOWS = 30
_MOST_LABELS = 150
_MOST_FLOORS = 6
_BOX_ASPECT = 1.7
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"
# These are in points: the narrowest box that can hold a name, and the smallest font.
_NARROWEST_BOX, _SMALLEST_FONT = 26, 5
# A line of k letters fits a box of width w in a font of 1.45 w / k points, and k lines fit it in one of 0.36 w / k.
_FONT_FOR_LETTERS, _FONT_FOR_LINES = 1.45, 0.36


def layout(problem: Problem, assignment: AssignmentLike, *, axes: Axes | None = None) -> Figure:
    """Draw the items at their locations, with the heaviest flows between them.

    Flows are arrows if the flow matrix is asymmetric, and otherwise lines. With more than 500 locations, the picture
    shows the flows alone, coloured by their length.

    Args:
        problem: A problem that has coordinates or a grid.
        assignment: Each item's location, such as a result's `assignment`.
        axes: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the picture.
    """
    if problem.coordinates is None:
        if isinstance(problem.forms.distance, Hierarchy):
            raise InputError("a layout needs the locations' coordinates, and a hierarchy has none: give them beside it")
        raise InputError("a layout needs the locations' coordinates: give coordinates or a grid")
    assignment = problem.check_assignment(assignment, enforce_pins=False)
    figure, axes = style.axes_or_new(axes, 8, 6)
    points = _in_a_plane(problem.coordinates)
    if len(points) <= _MOST_LOCATIONS:
        _draw_items(figure, axes, problem, assignment, points)
    else:
        draw_overview(axes, problem, assignment, points)
        if np.ptp(points, axis=0).all() and _is_grid(points):
            axes.yaxis.set_inverted(True)
    style.set_title(axes, f"Layout with cost {style.number(problem.cost(assignment))}")
    style.quiet_frame(axes)
    return figure


def _in_a_plane(coordinates: np.ndarray) -> np.ndarray:
    """Give each location two coordinates. If further ones tell a few floors apart, the floors stand side by side."""
    points = np.pad(coordinates[:, :2], ((0, 0), (0, max(2 - coordinates.shape[1], 0))))
    if coordinates.shape[1] > 2:
        floors, floor = np.unique(coordinates[:, 2:], axis=0, return_inverse=True)
        if len(floors) <= _MOST_FLOORS:
            points[:, 0] += floor.ravel() * (np.ptp(points[:, 0]) + 5 * _box_height(points))
    return points


def _is_grid(points: np.ndarray) -> bool:
    """Say whether the points are a grid's cells row by row, which people read from the top."""
    columns = int(min(max(points[:, 0].max(), 0), len(points))) + 1
    row, column = np.divmod(np.arange(len(points)), columns)
    return np.array_equal(points, np.stack([column, row], axis=1))


def _box_height(points: np.ndarray) -> float:
    """Choose a height, in the units of the coordinates, that leaves room for an arrow between any two boxes."""
    distinct = np.unique(points / [_BOX_ASPECT, 1], axis=0)
    if len(distinct) == 1:
        return 1.0
    to_nearest_neighbour = KDTree(distinct).query(distinct, k=2, p=np.inf)[0][:, 1]
    return 0.62 * float(to_nearest_neighbour.min())


def _draw_items(figure: Figure, axes: Axes, problem: Problem, assignment: np.ndarray, points: np.ndarray) -> None:
    """Draw each location as a box, or as a dot if a box would be too small to read, and then the flows."""
    height = _box_height(points)
    reach = height * np.array([0.55 * _BOX_ASPECT, 0.8])
    low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
    margin = 0.02 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set_aspect("equal", anchor="N")
    if _is_grid(points):
        axes.yaxis.set_inverted(True)
        axes.locator_params(integer=True, min_n_ticks=1)
    # Fonts are measured in points, of which an inch has 72, so the width of a box on the page is worked out in those.
    axes_size = axes.get_position(original=True).size * figure.get_size_inches() * 72
    page_width = _BOX_ASPECT * height * float((axes_size / (high - low + 2 * margin)).min())

    items_at, boxes = [np.flatnonzero(assignment == location).tolist() for location in range(len(points))], None
    if page_width >= _NARROWEST_BOX:
        boxes = [_draw_box(axes, problem, k, items, points[k], height, page_width) for k, items in enumerate(items_at)]
    else:
        _draw_dots(axes, problem, items_at, points)
    most_flows = min(math.ceil(1.5 * np.count_nonzero(assignment != UNPLACED)), _MOST_FLOWS)
    flows = heaviest_flows(problem, assignment, most_flows)
    draw_arrows(axes, flows, points, boxes, scale=min(1, max(page_width / 70, 0.5)))


def _draw_box(
    axes: Axes, problem: Problem, location: int, items: list[int], centre: np.ndarray, height: float, page_width: float
) -> Patch:
    """Draw one location's box, with the names of its items above a small caption that names the location."""
    width, is_pinned = _BOX_ASPECT * height, problem.capacity is None and any(item in problem.pins for item in items)
    corner = centre[0] - width / 2, centre[1] - height / 2
    box = FancyBboxPatch(corner, width, height, f"round,pad=0,rounding_size={height / 9}")
    if items:
        box.set(facecolor=style.BLUE if is_pinned else style.PALE_BLUE, edgecolor=style.BLUE, zorder=3)
    else:
        box.set(facecolor="white", edgecolor=style.FAINT, linestyle="--", zorder=1)
    axes.add_patch(box)

    def write(text: str, rise: float, font: float, color: str) -> None:
        offset = 0, rise * page_width / _BOX_ASPECT  # The rise above the centre is a share of the box's height.
        label = axes.annotate(text, tuple(centre), offset, textcoords="offset points", **style.PLAIN)
        label.set(ha="center", va="center", linespacing=1, fontsize=font, color=color, zorder=4)

    font = min(page_width / 7.5, 8)
    caption = _name(problem.locations, location, int(page_width / font / 0.62))  # A letter is 0.62 of its font wide.
    caption += " · pinned" if is_pinned else ""
    caption += "" if problem.capacity is None else f" · {len(items)} of {problem.capacity[location]}"
    font = min(font, 1.5 * page_width / len(caption))
    write(caption, -0.32 if len(items) < 3 else -0.4, font, style.PALE_BLUE if is_pinned else style.MUTED)
    if items:
        names, font = _fitted([_name(problem.items, item, 40) for item in items], page_width)
        write(names, 0.12, font, "white" if is_pinned else style.INK)
    return box


def _fitted(names: list[str], page_width: float) -> tuple[str, float]:
    """Break names into lines that fit a box, and return the text with the size of its font."""
    text, letters, most_lines = ", ".join(names), 13, 2
    if len(names) > 1:
        # Several names get as many lines, and as long ones, as the smallest font allows.
        letters = min(max(letters, math.isqrt(6 * len(text))), int(_FONT_FOR_LETTERS * page_width / _SMALLEST_FONT))
        most_lines = max(most_lines, int(_FONT_FOR_LINES * page_width / _SMALLEST_FONT))
        # A line ends between two names, and not inside one.
        text = ", ".join(name.replace(" ", _NO_BREAK_SPACE) for name in names)
        letters = max(letters, *(len(name) + 1 for name in names))
    lines = textwrap.wrap(text, letters, max_lines=most_lines, placeholder="…", break_on_hyphens=len(names) == 1) or [
        ""
    ]
    by_width = _FONT_FOR_LETTERS * page_width / max(*map(len, lines), 1)
    by_height = _FONT_FOR_LINES * page_width / max(len(lines), 1.4)
    return "\n".join(lines).replace(_NO_BREAK_SPACE, " "), min(11, by_width, by_height)


def _draw_dots(axes: Axes, problem: Problem, items_at: list[list[int]], points: np.ndarray) -> None:
    colors = [style.BLUE if items else "white" for items in items_at]
    axes.scatter(points[:, 0], points[:, 1], min(30, 6000 / len(points)), colors, edgecolors=style.BLUE, zorder=3)
    filled = {location: items for location, items in enumerate(items_at) if items}
    for location, items in filled.items() if len(filled) <= _MOST_LABELS else ():
        name = _name(problem.items, items[0], 16) + (f" + {len(items) - 1}" if len(items) > 1 else "")
        centre = tuple(points[location])
        axes.annotate(name, centre, (3, 3), textcoords="offset points", fontsize=7, color=style.INK, **style.PLAIN)


def _name(names: tuple[str, ...] | None, index: int, longest: int) -> str:
    return str(index) if names is None else style.label(names[index], longest)
