"""Tidy records, one for each run of a sweep or each instance of a batch, as CSV or as a JSON array."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from qap_jax.cli.output.files import suffix


def write(path: str, records: Sequence[Mapping[str, Any]]) -> None:
    """Every record carries the format's version."""
    from qap_jax.io import write_atomically, write_records
    from qap_jax.io.answers.writing import FORMAT_VERSION

    if suffix(path) == ".json":
        write_records(path, records)
        return
    rows = [{name: _cell(value) for name, value in record.items()} for record in records]
    columns = dict.fromkeys(name for row in rows for name in row if name != "format_version")
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, [*columns, "format_version"])
    writer.writeheader()
    writer.writerows(row | {"format_version": FORMAT_VERSION} for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, Mapping):
        value = " ".join(f"{name}={'none' if entry is None else entry}" for name, entry in value.items())
    if isinstance(value, list):
        return "; ".join(map(_cell, value)) if value and isinstance(value[0], Mapping) else " ".join(map(str, value))
    # A spreadsheet would run such a name as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@'＝＋－＠")) else value
