"""What all pictures share: colours, panels, labels, and rendering without pyplot."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

INK, MUTED, FAINT = "#1f2933", "#66727f", "#d5dbe1"
BLUE, PALE_BLUE, ORANGE, GREEN = "#1f63a8", "#e6f0fa", "#d9622b", "#3d9a8b"
SMALL_FONT = 8.5

#: Keywords for any text that holds a user's name, in which a dollar sign must not begin mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
#: A sweep of more problems than this is drawn in one panel, and not in one for each.
MOST_PANELS = 12


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.12), facecolor="white")


def axes_or_new(axes: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """Return the user's axes with their figure, or else new axes in a figure of this size in inches."""
    if axes is None:
        axes = new_figure(width, height).add_subplot()
    return axes.figure.figure, axes  # The axes may be in a subfigure, whose own `figure` is the whole one.


def new_panels(count: int, width: float, height: float, legend_width: float = 0) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels of this size in inches, with up to three in a row."""
    across = 2 if count == 4 else min(max(count, 1), 3)
    down = max(math.ceil(count / across), 1)
    figure = new_figure(across * width + legend_width, down * height)
    return figure, [figure.add_subplot(down, across, number + 1) for number in range(count)]


def legend_beside(figure: Figure, lines: Sequence[Artist], labels: Sequence[str]) -> None:
    for text in figure.legend(lines, labels, loc="outside right upper", frameon=False, fontsize=SMALL_FONT).get_texts():
        text.set(**PLAIN)


def set_title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", color=INK, fontsize=11, **PLAIN)


def quiet_frame(axes: Axes) -> None:
    """Hide the top and right of the frame, and draw the rest of it in grey, so that the data stand out."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    axes.tick_params(color=FAINT, labelcolor=MUTED, labelsize=SMALL_FONT, which="both")
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(color=MUTED, fontsize=9)


def label(text: object, longest: int) -> str:
    """Shorten `text` to one line of at most `longest` characters, all of which a font and an SVG file can hold."""
    clean = "".join(character if character.isprintable() else " " for character in str(text))
    return clean if len(clean) <= longest else clean[: longest - 1] + "…"


def setting(value: object) -> str:
    """Write a parameter's value briefly. A function or an object, such as a local search, goes by its name."""
    if value is None:
        return "none"
    if isinstance(value, bool | str):
        return label(value, 24)
    if isinstance(value, int | float):
        return f"{value:g}"
    return label(getattr(value, "__name__", type(value).__name__), 16)


def number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.8g}"


def render(figure: Figure, kind: str) -> bytes:
    """Return the figure as the bytes of a "png", "svg" or "pdf" file."""
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # It would come for each letter that the font lacks.
        figure.savefig(data, format=kind, dpi=140)
    return data.getvalue()
