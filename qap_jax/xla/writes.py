"""Changing a few entries of an array inside `repeat`. A GPU scatters them, which a CPU's single kernel cannot do."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms
from qap_jax.xla.lookup import at
from qap_jax.xla.minima import iota

T = TypeVar("T")
#: Two indices, two values or two rows.
Pair = Sequence[Array]


def choose(condition: Array, if_true: T, if_false: T) -> T:
    """Apply `jnp.where` to the leaves of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def put_two(vector: Array, r: Array, s: Array, at_r: Array, at_s: Array) -> Array:
    """Return `vector` with the new entries `at_r` and `at_s` at the indices `r` and `s`."""
    index = iota(len(vector))
    return jnp.where(index == r, at_r, jnp.where(index == s, at_s, vector))


def put_cells(matrix: Array, rows: Pair, columns: Pair, values: Pair, when: Array) -> Array:
    """Write two `values` into `matrix` in place, if `when` holds."""

    def write(matrix: Array, when: Array, *flat: Array) -> list[Array]:
        for row, column, value in (flat[0::2], flat[1::2]):
            corner = (row.astype(jnp.uint32), column.astype(jnp.uint32))
            value = jnp.where(when, value, at(at(matrix, row), column))
            matrix = lax.dynamic_update_slice(matrix, value[None, None], corner, allow_negative_indices=False)
        return [matrix]

    def scatter(matrix: Array, when: Array, *flat: Array) -> list[Array]:
        cells = jnp.where(when, _stacked(*flat[:2]), len(matrix)), _stacked(*flat[2:4])
        return [matrix.at[cells].set(_stacked(*flat[4:]), mode="drop", wrap_negative_indices=False)]

    return forms.by_device(write, scatter, [matrix], matrix, when, *rows, *columns, *values)[0]


def put_rows(matrix: Array, indices: Pair, rows: Pair, when: Array, *, rewritten: bool = False) -> Array:
    """Write two `rows` into `matrix` in place, if `when` holds.

    `rewritten` says that the whole matrix has just been computed. A GPU then selects the rows in that same pass.
    """

    def write(matrix: Array, when: Array, *flat: Array) -> list[Array]:
        for index, row in zip(flat[:2], flat[2:], strict=True):
            row = jnp.where(when, row, at(matrix, index))
            index = index.astype(jnp.uint32)
            matrix = lax.dynamic_update_index_in_dim(matrix, row, index, 0, allow_negative_indices=False)
        return [matrix]

    def select(matrix: Array, when: Array, *flat: Array) -> list[Array]:
        for index, row in (flat[0::2], flat[1::2]):
            matrix = jnp.where(iota(len(matrix))[:, None] == jnp.where(when, index, -1), row[None], matrix)
        return [matrix]

    def scatter(matrix: Array, when: Array, *flat: Array) -> list[Array]:
        index = jnp.where(when, _stacked(*flat[:2]), len(matrix))
        return [matrix.at[index].set(_stacked(*flat[2:]), mode="drop", wrap_negative_indices=False)]

    return forms.by_device(write, select if rewritten else scatter, [matrix], matrix, when, *indices, *rows)[0]


def _stacked(first: Array, second: Array) -> Array:
    """Stack two arrays by a select, which a GPU fuses with its neighbours."""
    return jnp.where(lax.broadcasted_iota(jnp.int32, (2, *first.shape), 0) == 0, first[None], second[None])
