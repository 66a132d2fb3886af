"""A file with the options for reading it. Its content, not its name, says what kind of file it is."""

from collections.abc import Callable
from dataclasses import dataclass

from qap_jax.arrays import Matrix
from qap_jax.errors import InputError
from qap_jax.io.notes import option
from qap_jax.io.paths import FilePath
from qap_jax.io.tables.long_table import abridged
from qap_jax.io.tables.npy import read_npy
from qap_jax.io.tables.table import Table, split_table
from qap_jax.io.tables.workbook import read_workbook
from qap_jax.io.text import decode, read_bytes
from qap_jax.limits import DENSE, Limit


@dataclass(frozen=True)
class Source:
    path: FilePath
    role: str  # "flow", "distance", "linear" or "coordinates".
    format: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None

    def read(self, limit: Limit = DENSE, abridge: Callable[[Table], bool] | None = None) -> Table | Matrix:
        """`limit` holds for a .npy file. Long text comes as a `LongTable` if `abridge` accepts that."""
        data, name = read_bytes(self.path), str(self.path)
        if data.startswith(b"PK\x03\x04"):
            return read_workbook(data, name, self.role, self.sheet, self.decimal)
        if self.sheet is not None:
            raise InputError(f"{name} is not a workbook, so it has no sheet {self.sheet!r}")
        if data.startswith(b"\x93NUMPY"):
            return read_npy(data, name, limit)
        text = decode(data, name, self.encoding)
        del data
        if abridge is not None and (table := abridged(text, name, self.decimal)) is not None and abridge(table):
            return table
        return split_table(text, name, self.decimal)

    def choice(self, format: str) -> str:
        """The option that makes this file be read in the given format."""
        return option(f"{self.role}_format", format)
