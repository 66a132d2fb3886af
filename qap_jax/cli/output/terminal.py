"""All that the commands print. A user's text is never read as markup, and its control characters are escaped."""

import json
import os
import sys
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

from qap_jax.errors import InputError

# Some scripts and emoji need the zero-width joiners, so these are printed although Python calls them unprintable.
_JOINERS = "\u200c\u200d"
_BOLD, _NORMAL = "\x1b[1m", "\x1b[0m"
# JAX's own warning with these words is hidden, since `hardware.note_unused_gpu` also says what to install.
_JAX_ON_AN_UNUSED_GPU = "GPU may be present"

_note_conditions: list[Callable[[], bool]] = []


def _escaped(value: object) -> str:
    """Write a value with its control characters as escapes, so that a name cannot command the terminal."""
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
    except OSError as failure:
        _discard(sys.stdout)
        if not isinstance(failure, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {failure.strerror}") from None


def say(line: str = "") -> None:
    write(_escaped(line) + "\n")


def say_json(record: Mapping[str, object]) -> None:
    write(json.dumps(record) + "\n")


def error(message: object) -> None:
    _to_stderr(f"error: {_escaped(message)}")


def note(message: object) -> None:
    if all(condition() for condition in _note_conditions):
        _to_stderr(f"note: {_escaped(message)}")


def flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            _discard(stream)


def _to_stderr(line: str) -> None:
    with suppress(OSError):  # A terminal that has been closed must not keep the command from saving its files.
        print(line, file=sys.stderr)


def _discard(stream: TextIO) -> None:
    """Send a broken stream to nowhere, or Python would try its buffer again at exit, and change the exit status."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def notes_only_if(condition: Callable[[], bool]) -> Iterator[None]:
    """Print notes only while `condition` holds. This keeps a process from repeating another one's notes."""
    _note_conditions.append(condition)
    try:
        yield
    finally:
        _note_conditions.remove(condition)


@contextmanager
def notes_on_success() -> Iterator[None]:
    """Hold back the notes on how a file was read until it has been read. If it is refused, only the error is shown."""
    from qap_jax.io import InputNote

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        note(message)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Print each warning, and each that a library logs, as a note. None waits, since a search may last all night."""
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
    """Print labels and values in two columns. A value of None is left out."""
    shown = {label: value for label, value in pairs.items() if value is not None}
    width = max(map(len, shown))
    for label, value in shown.items():
        say(f"{label:{width}}  {value}")


def table(rows: Sequence[Mapping[str, object]], numeric: Collection[str] = ()) -> None:
    """Print rows under their keys, with the `numeric` columns aligned to the right. No cell is ever cut to fit."""
    from rich.cells import cell_len

    columns = []
    for header in rows[0]:
        texts = [_escaped(header), *("-" if row[header] is None else _escaped(row[header]) for row in rows)]
        widths = [len(text) if text.isascii() else cell_len(text) for text in texts]  # Some letters are two cells wide.
        widest, justify = max(widths), str.rjust if header in numeric else str.ljust
        columns.append([justify(text, len(text) + widest - width) for text, width in zip(texts, widths, strict=True)])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    if sys.stdout is not None and sys.stdout.isatty() and os.environ.get("TERM", "dumb") != "dumb":
        lines[0] = f"{_BOLD}{lines[0]}{_NORMAL}"
    write("\n".join(lines) + "\n")


def number(value: float | None) -> str | None:
    """Write an integer in full, and a float without the noise in its last digits."""
    return None if value is None else str(value) if isinstance(value, int) else f"{value:.13g}"


def setting(value: float | None) -> str:
    return "none" if value is None else str(value)


def percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}%"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
