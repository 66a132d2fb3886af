"""All that the commands print. A user's text is never read as markup, and its control characters are escaped."""

import json
import os
import sys
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from qap_jax.errors import InputError

BAD_INPUT = 2

_JOINERS = "\u200c\u200d"
# rich takes a second for every few thousand rows of a table.
_MOST_STYLED_ROWS = 1000
# JAX logs this where `hardware.note_unused_gpu` says what to install.
_JAX_ON_AN_UNUSED_GPU = "GPU may be present"

_note_conditions: list[Callable[[], bool]] = []


def plain(value: object) -> str:
    text = str(value)
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or c in _JOINERS or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )


def write(text: str) -> None:
    """Put text on stdout as it is. Once the reader has gone, the rest is dropped and the command carries on."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def say(line: str = "") -> None:
    write(plain(line) + "\n")


def say_json(record: Mapping[str, Any]) -> None:
    write(json.dumps(record) + "\n")


def complain(error: object) -> None:
    _tell(f"error: {plain(error)}")


def note(message: object) -> None:
    if all(condition() for condition in _note_conditions):
        _tell(f"note: {plain(message)}")


def flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            _discard(stream)


def _tell(line: str) -> None:
    """A terminal that has been closed must not keep the command from saving its files."""
    with suppress(OSError):
        print(line, file=sys.stderr)


def _discard(stream: Any) -> None:
    """Otherwise Python would try the buffer again at exit, and change the exit status."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def notes_only_if(condition: Callable[[], bool]) -> Iterator[None]:
    """For a process whose notes may only repeat another's."""
    _note_conditions.append(condition)
    try:
        yield
    finally:
        _note_conditions.remove(condition)


@contextmanager
def notes() -> Iterator[None]:
    """Print what the loader says about how it read a file. If it refuses the file, its error is the one message."""
    from qap_jax.io import InputNote

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        note(message)


@contextmanager
def notes_at_once() -> Iterator[None]:
    """Print each warning, and each that a library logs, as a note: when it comes, since a search may last all night."""
    import logging

    from qap_jax.io import InputNote

    said: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        is_for_users = not isinstance(message, DeprecationWarning) and _JAX_ON_AN_UNUSED_GPU not in str(message)
        if is_for_users and str(message) not in said:
            said.add(str(message))
            note(" ".join(str(message).splitlines()))

    class AsNotes(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            show(record.getMessage())

    last_resort, logging.lastResort = logging.lastResort, AsNotes(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputNote)
            warnings.showwarning = show
            yield
    finally:
        logging.lastResort = last_resort


def facts(pairs: Mapping[str, object]) -> None:
    """Labels and values in two columns. A value of None is left out."""
    shown = {label: value for label, value in pairs.items() if value is not None}
    width = max(map(len, shown))
    for label, value in shown.items():
        say(f"{label:{width}}  {value}")


def table(headers: Sequence[str], rows: Sequence[Sequence[object]], numeric: Collection[str] = ()) -> None:
    if len(rows) > _MOST_STYLED_ROWS:
        _long_table(headers, rows, numeric)
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False)
    for header in headers:
        grid.add_column(Text(plain(header)), justify="right" if header in numeric else "left", no_wrap=True)
    for row in rows:
        grid.add_row(*(Text("-" if cell is None else plain(cell)) for cell in row))
    # No width limit, since a cost that is cut to fit would be a wrong cost.
    console = Console(width=10**6)
    with console.capture() as capture:
        console.print(grid)
    write("".join(line.rstrip() + "\n" for line in capture.get().splitlines()))


def _long_table(headers: Sequence[str], rows: Sequence[Sequence[object]], numeric: Collection[str]) -> None:
    from rich.cells import cell_len

    columns = []
    for header, cells in zip(headers, zip(*rows, strict=True), strict=True):
        texts = [plain(header), *("-" if cell is None else plain(cell) for cell in cells)]
        widths = [len(text) if text.isascii() else cell_len(text) for text in texts]
        widest, justify = max(widths), str.rjust if header in numeric else str.ljust
        columns.append([justify(text, len(text) + widest - width) for text, width in zip(texts, widths, strict=True)])
    write("".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True)))


def number(value: float | None) -> str | None:
    """Integers in full. Floats lose only the noise in their last digits."""
    return None if value is None else str(value) if isinstance(value, int) else f"{value:.13g}"


def setting(value: float | None) -> str:
    return "none" if value is None else str(value)


def percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}%"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
