"""The files that a search writes: checked before it starts, and written so that no failure loses the answer."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.io.paths import resolved

TABLES = (".csv", ".json")
_PICTURES = (".png", ".svg", ".pdf")


def check_paths(
    inputs: Iterable[str | None],
    output: str | None,
    suffixes: Collection[str],
    plots: Mapping[str, str | None],
    checkpoint: str | None,
) -> None:
    """`plots` has each picture's path by its flag."""
    from qap_jax.io import check_writable

    taken = [(path, "an input") for path in inputs if path is not None and os.path.isfile(resolved(path))]
    pictures = [(flag, path, _PICTURES) for flag, path in plots.items() if path is not None]
    wanted = ("--output", output, suffixes), *pictures, ("--checkpoint", checkpoint, None)
    for flag, path, allowed in wanted:
        if path is not None:
            check_writable(path, allowed)
            for other, role in taken:
                if _same_file(path, other):
                    raise InputError(f"{flag} {path} would overwrite {role}; choose another name")
            taken.append((path, f"the file of {flag}"))
    if pictures:
        try:
            import matplotlib.figure  # noqa: F401
        except ImportError:
            raise InputError("--plot needs matplotlib: install it, or install qap-jax with its extra [plot]") from None


def written(write: Callable[..., object], path: str, *arguments: Any, searched: bool) -> bool:
    """`attempt` for a file. What a limit leaves of a search that has not begun must not replace a real answer."""
    if searched or not os.path.isfile(resolved(path)):
        return attempt(write, path, *arguments)
    terminal.complain(f"the time ran out before the search had begun, so {path} is left as it is")
    return False


def attempt(action: Callable[..., object], *arguments: Any) -> bool:
    """Whether `action` succeeded. A failure is reported, and the caller goes on to its other outputs."""
    try:
        action(*arguments)
    except InputError as error:
        terminal.complain(error)
        return False
    return True


def write_picture(path: str, figure: Any) -> None:
    from qap_jax.io import write_atomically
    from qap_jax.plots.style import render

    write_atomically(path, render(figure, suffix(path)[1:]))


def suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _same_file(first: str, second: str) -> bool:
    first, second = (os.path.realpath(resolved(path)) for path in (first, second))
    return first == second or (os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second))
