"""Minima and orders in the forms that XLA compiles to vector code, and that a CPU's one kernel can hold."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms
from qap_jax.xla.fusion import materialized

INT_MAX = 2**31 - 1
_INDEX_BITS = 12
#: An index that is given to `pack` must be below this, which limits the size of a dense problem.
MOST_ITEMS = 1 << _INDEX_BITS


def pack(major: Array, index: Array) -> Array:
    """Combine two integers into one that orders by `major`, which must be below 2¹⁹, and then by `index`.

    One vector minimum or comparison of such numbers does the work of a sort by two keys.
    """
    return (major << _INDEX_BITS) | index


def unpack(packed: Array) -> tuple[Array, Array]:
    """Return the `major` and the `index` that were given to `pack`."""
    return packed >> _INDEX_BITS, packed & (MOST_ITEMS - 1)


def iota(size: int) -> Array:
    """Return 0, 1, 2, … as int32, whatever JAX's settings."""
    return lax.iota(jnp.int32, size)


def ordered(values: Array) -> Array:
    """Return integers that order as `values` do, whose minimum need not look for NaNs. Floats are cut to float32."""
    if jnp.issubdtype(values.dtype, jnp.integer):
        return values
    return _flip_negatives(lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32))


def row_maxima(matrix: Array) -> Array:
    """Return `matrix.max(axis=1)` for a matrix of float32."""
    return lax.bitcast_convert_type(_flip_negatives(ordered(matrix).max(axis=1)), jnp.float32)


def rank(keys: Array) -> Array:
    """Count for each key how many are less. This sorts distinct keys, with no sort in the compiled program."""
    return (keys[None, :] < keys[:, None]).sum(axis=1, dtype=jnp.int32)


def least(vector: Array) -> tuple[Array, Array]:
    """Return the minimum of an integer vector and its first index. XLA does not vectorize `argmin` on a CPU."""

    def two_passes(vector: Array) -> list[Array]:
        vector = materialized(vector)
        value = minimum(vector)
        return [value, minimum(jnp.where(vector == value, iota(len(vector)), len(vector) - 1))]

    def one_pass(vector: Array) -> list[Array]:
        def lesser(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
            first = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
            return lax.select(first, a[0], b[0]), lax.select(first, a[1], b[1])

        start = jnp.asarray(jnp.iinfo(vector.dtype).max, vector.dtype), jnp.int32(INT_MAX)
        return list(lax.reduce((vector, iota(len(vector))), start, lesser, (0,)))

    like = [jax.ShapeDtypeStruct((), vector.dtype), jax.ShapeDtypeStruct((), jnp.int32)]
    value, index = forms.by_device(two_passes, one_pass, like, vector)
    return value, index


def least_where(offered: Array, keys: Array) -> tuple[Array, Array]:
    """Return the least of the `offered` int32 keys and its first index, or INT_MAX and 0 if none is offered."""
    return least(jnp.where(offered, keys, INT_MAX))


def first_where(offered: Array, keys: Array) -> tuple[Array, Array]:
    """Return the index of the least of the `offered` keys, and whether any is offered."""
    lowest, index = least_where(offered, keys)
    return index, lowest < INT_MAX


def minimum(values: Array) -> Array:
    """Return `values.min(axis=-1)` for integers.

    On a CPU, XLA cuts a long reduction into windows, which are slow and fuse with nothing; and if it does not, LLVM
    turns a masked minimum into a branch. Neither happens to a reduction of two arrays whose results are both used. So
    this reduces a second, constant array, which costs next to nothing.
    """
    largest = jnp.asarray(jnp.iinfo(values.dtype).max, values.dtype)

    def lesser(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return lax.min(a[0], b[0]), lax.min(a[1], b[1])

    arrays = values, jnp.full_like(values, largest)
    return lax.min(*lax.reduce(arrays, (largest, largest), lesser, (values.ndim - 1,)))


def _flip_negatives(bits: Array) -> Array:
    """Reverse the order of the negative floats' bits, which as integers run backwards. This is its own inverse."""
    return bits ^ ((bits >> 31) & INT_MAX)
