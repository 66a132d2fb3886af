"""One of `load`'s inputs, with all the options for reading it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option, question
from qap_jax.problem.limits import DENSE, Limit

#: The value of each closeness letter.
Ratings = Mapping[str, int | float]


@dataclass(frozen=True, eq=False)
class Source:
    """An input and its options. In a message it is written as its `name`."""

    #: The file's path as the user gave it, or else the role. Once a workbook is read, it also names the sheet.
    name: str
    #: "flow", "distance", "linear", "coordinates", "topology", "instance" or "solution". Its options begin with it.
    role: str
    #: What the caller gave: a path, a graph, an array, or anything else that `Problem` may accept.
    value: Any = None
    #: The column that holds the weights, or for coordinates the columns that hold the axes.
    columns: str | None = None
    #: The largest dense matrix that it may hold.
    limit: Limit = DENSE
    # The other fields are `load`'s arguments of the same names.
    format: str | None = None
    sheet: str | int | None = None
    range: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    comments: bool | None = None
    ratings: Ratings | None = None
    maximize: bool = False
    mirror: bool | None = None
    layer: str | None = None
    capacity: str | None = None

    def __str__(self) -> str:
        return self.name

    @property
    def is_file(self) -> bool:
        return isinstance(self.value, str | os.PathLike)

    @property
    def is_linear(self) -> bool:
        """Whether this is the linear term, which need not be square and may hold infinities."""
        return self.role == "linear"

    @property
    def may_have_layers(self) -> bool:
        return self.role in ("flow", "distance")

    @property
    def may_be_graph(self) -> bool:
        return self.role in ("flow", "distance", "topology")

    @property
    def meaning(self) -> str:
        """What its values mean. That is its role, except that the second graph of a matching is read as a flow."""
        return "flow" if self.role == "distance" and self.maximize else self.role

    def place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, line {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def note(self, message: str, line: int | None = None) -> None:
        note(f"{self.place(line)}: {message}")

    def option(self, kind: str, value: str) -> str:
        """Spell one of this input's own options, such as its "weight", for a message."""
        return option(f"{self.role}_{kind}", value)

    def as_format(self, format: str) -> str:
        """Spell the option that has this input read in the given format."""
        return self.option("format", format)

    def which_format(self, doubt: str, *formats: str) -> InputError:
        """The error that asks the user to choose among these formats."""
        return question(doubt, *map(self.as_format, formats))
