"""An input, with the options for reading it."""

from collections.abc import Mapping
from dataclasses import dataclass

from qap_jax.io.notes import option


@dataclass(frozen=True)
class Source:
    #: The file's path as the user gave it, or else the role.
    name: str
    #: "flow", "distance", "linear", "coordinates" or "topology". The options for one input are named after it.
    role: str
    format: str | None = None
    sheet: str | int | None = None
    range: str | None = None
    #: The column that holds the weights, or for coordinates those that hold the axes.
    columns: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    comments: bool | None = None
    #: The user's values for closeness letters.
    ratings: Mapping[str, int | float] | None = None
    maximize: bool = False
    #: The column whose values part the edges into layers.
    layer: str | None = None
    #: For coordinates, the column that holds the capacities.
    capacity: str | None = None

    @property
    def meaning(self) -> str:
        """The role, but that the second graph of a matching is read as the first is."""
        return "flow" if self.role == "distance" and self.maximize else self.role

    def choice(self, format: str) -> str:
        """The option that makes this input be read in the given format."""
        return self.option("format", format)

    def option(self, kind: str, value: str) -> str:
        return option(f"{self.role}_{kind}", value)
