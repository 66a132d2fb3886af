"""The files that the commands write. Their paths are checked before a search, so that its answer is not lost."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING

from qap_jax import io
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.io.paths import resolved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECORD_SUFFIXES = (".csv", ".json")
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_paths(inputs: Iterable[str | None], outputs: Mapping[str, str | None], *suffixes: str) -> None:
    """Refuse an output that cannot be written, or that would overwrite an input or another output.

    `outputs` has each path by its flag. The path of `--output` must have one of the `suffixes`.
    """
    taken = [(path, "an input") for path in inputs if path is not None and os.path.isfile(resolved(path))]
    given = {flag: path for flag, path in outputs.items() if path is not None}
    for flag, path in given.items():
        io.check_writable(path, {"--output": suffixes, "--checkpoint": None}.get(flag, _PICTURE_SUFFIXES))
        for other, role in taken:
            if _is_same_file(path, other):
                raise InputError(f"{flag} {path} would overwrite {role}; choose another name")
        taken.append((path, f"the file of {flag}"))
    if any(flag.startswith("--plot") for flag in given):
        try:
            import matplotlib.figure  # noqa: F401
        except ImportError:
            raise InputError("--plot needs matplotlib: install it, or install qap-jax with its extra [plot]") from None


def _is_same_file(first: str, second: str) -> bool:
    first, second = (os.path.realpath(resolved(path)) for path in (first, second))
    return first == second or (os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second))


def write_picture(path: str, figure: "Figure") -> None:
    from qap_jax.plots.style import render

    io.write_atomically(path, render(figure, Path(path).suffix[1:].lower()))


def write_records(path: str, records: Sequence[Mapping[str, object]]) -> None:
    """Write records as a JSON array, or as the rows of a CSV file. Each of them carries the format's version."""
    from qap_jax.io.answers.writing import FORMAT_VERSION, encoded_for_excel

    if Path(path).suffix.lower() == ".json":
        io.write_records(path, records)
        return
    rows = [{name: _csv_cell(value) for name, value in record.items()} for record in records]
    columns = dict.fromkeys(name for row in rows for name in row if name != "format_version")
    buffer = StringIO()
    writer = csv.DictWriter(buffer, [*columns, "format_version"])
    writer.writeheader()
    writer.writerows(row | {"format_version": FORMAT_VERSION} for row in rows)
    text = buffer.getvalue()
    io.write_atomically(path, encoded_for_excel(text))


def _csv_cell(value: object) -> object:
    """Flatten a mapping or a list into one cell, and keep a text from being read as a formula."""
    from qap_jax.io.answers.writing import FORMULA_STARTS

    if isinstance(value, Mapping):
        value = " ".join(f"{name}={terminal.setting(entry)}" for name, entry in value.items())
    if isinstance(value, list):
        holds_records = bool(value) and isinstance(value[0], Mapping)
        return "; ".join(str(_csv_cell(record)) for record in value) if holds_records else " ".join(map(str, value))
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS) else value
