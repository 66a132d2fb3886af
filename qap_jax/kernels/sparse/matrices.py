"""Matrices on the device that give any entry in constant time. Only `Table` holds a cell for each pair.

`entries(rows, columns)` takes two indices or two arrays of them. Past the user's own size an entry is 0, so that
surplus items can be left there at no cost.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int, Num, UInt32

from qap_jax.xla import take


class Table(NamedTuple):
    """A dense matrix."""

    #: The last row and the last column are zeros, and stand for all later ones.
    values: Num[Array, "rows columns"]

    def entries(self, rows: Array, columns: Array) -> Array:
        height, width = self.values.shape
        return take(self.values.reshape(-1), jnp.minimum(rows, height - 1) * width + jnp.minimum(columns, width - 1))


class Manhattan(NamedTuple):
    """The Manhattan distances of so many `locations`, from an array of their coordinates on each axis."""

    axes: tuple[Num[Array, " n"], ...]
    locations: Int[Array, ""]

    def entries(self, rows: Array, columns: Array) -> Array:
        total = sum(jnp.abs(take(axis, rows) - take(axis, columns)) for axis in self.axes)
        return jnp.where(jnp.maximum(rows, columns) < self.locations, total, 0)


class Euclidean(NamedTuple):
    """The same for straight-line distances."""

    axes: tuple[Num[Array, " n"], ...]
    locations: Int[Array, ""]

    def entries(self, rows: Array, columns: Array) -> Array:
        squared = sum(jnp.square(take(axis, rows) - take(axis, columns)) for axis in self.axes)
        return jnp.where(jnp.maximum(rows, columns) < self.locations, jnp.sqrt(squared), 0)


class Nested(NamedTuple):
    """A machine's hierarchy. A core's address has a field of bits for each level, the innermost lowest.

    The highest bit in which two addresses differ gives the level that separates the cores, with no division.
    """

    addresses: Int[Array, " n"]
    #: For each level, the value of its field's lowest bit, and the distance of the cores that it separates.
    levels: tuple[tuple[Int[Array, ""], Num[Array, ""]], ...]
    locations: Int[Array, ""]

    def entries(self, rows: Array, columns: Array) -> Array:
        differing = take(self.addresses, rows) ^ take(self.addresses, columns)
        result = jnp.zeros(differing.shape, self.levels[0][1].dtype)
        for lowest_bit, distance in self.levels:
            result = jnp.where(differing >= lowest_bit, distance, result)
        return jnp.where(jnp.maximum(rows, columns) < self.locations, result, 0)


class Hashed(NamedTuple):
    """A sparse matrix with a cuckoo hash table for each row: an entry is in one of two slots, or else it is 0."""

    #: Each row's first slot, the bits to drop from a hash to fit its slots, and its two hash functions' factors.
    first_slot: UInt32[Array, " n"]
    dropped_bits: UInt32[Array, " n"]
    factors: tuple[UInt32[Array, " n"], UInt32[Array, " n"]]
    #: The column that each slot holds, or -1, and its value.
    columns: Int[Array, " slots"]
    values: Num[Array, " slots"]

    def entries(self, rows: Array, columns: Array) -> Array:
        first_slot, dropped_bits = take(self.first_slot, rows), take(self.dropped_bits, rows)
        one, other = (
            first_slot + (columns.astype(jnp.uint32) * take(factors, rows) >> dropped_bits) for factors in self.factors
        )
        slot = jnp.where(take(self.columns, one) == columns, one, other)
        return jnp.where(take(self.columns, slot) == columns, take(self.values, slot), 0)


class ByPlace(NamedTuple):
    """A matrix with a column for each location, which is read by place. So are its rows, if they are not items."""

    matrix: "Matrix"
    row_locations: Int[Array, " n"] | None
    column_locations: Int[Array, " n"]

    def entries(self, rows: Array, columns: Array) -> Array:
        rows = rows if self.row_locations is None else take(self.row_locations, rows)
        return self.matrix.entries(rows, take(self.column_locations, columns))


Matrix = Table | Manhattan | Euclidean | Nested | Hashed | ByPlace
