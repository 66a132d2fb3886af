"""Reading arrays at computed indices, which must be in bounds.

Under `vmap`, JAX's own indexing pairs each index with its lane's number, and on a GPU each such pairing becomes a
kernel. Here the lanes are laid end to end and the lane's offset is added to the index, which fuses with the read.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike


def at(array: ArrayLike, index: Array, axis: int = 0) -> Array:
    """Return `array[index]` for a single index. With `axis=1`, return that column of a matrix."""
    return _lookup_p.bind(jnp.asarray(array), lax.convert_element_type(index, jnp.uint32), axis=axis)


def take(array: Array, indices: Array) -> Array:
    """Return `array[indices]` for an array of indices."""
    return at(array, indices)


def rotations(vector: Array, count: int) -> Array:
    """Return the matrix whose row k is `jnp.roll(vector, -k - 1)`. Its `count` rows must be fewer than its columns.

    Copies of the vector are laid end to end, and cut into rows that are one entry longer. XLA can see where such a
    view reads, and so fuses it with more than it does a gather.
    """
    size = len(vector)
    copies = jnp.broadcast_to(vector, (count + 1, size)).ravel()
    return copies[1 : 1 + count * (size + 1)].reshape(count, size + 1)[:, :size]


def _read(array: Array, index: Array, *, axis: int) -> Array:
    if index.ndim == 0:
        return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)
    axes = lax.GatherDimensionNumbers(tuple(range(index.ndim, index.ndim + array.ndim - 1)), (0,), (0,))
    return lax.gather(array, lax.expand_dims(index, (-1,)), axes, (1, *array.shape[1:]), mode="promise_in_bounds")


def _shape(array: ShapedArray, index: ShapedArray, *, axis: int) -> ShapedArray:
    return ShapedArray((*index.shape, *array.shape[:axis], *array.shape[axis + 1 :]), array.dtype)


def _transpose(cotangent: Array, array: ad.UndefinedPrimal, index: Array, *, axis: int) -> tuple[Array, None]:
    zeros = jnp.zeros(array.aval.shape, array.aval.dtype)
    return zeros.at[(slice(None),) * axis + (index,)].add(ad.instantiate_zeros(cotangent)), None


def _batch(args: tuple[Array, Array], axes: tuple[int | None, int | None], *, axis: int) -> tuple[Array, int]:
    lanes = next(arg.shape[lane] for arg, lane in zip(args, axes, strict=True) if lane is not None)
    array = args[0][None] if axes[0] is None else jnp.moveaxis(args[0], axes[0], 0)
    index = batching.bdim_at_front(args[1], axes[1], lanes)
    if axis == 1:
        _, rows, columns = array.shape
        index = index[:, None] + lax.broadcasted_iota(jnp.uint32, (lanes, rows), 1) * columns
        array = array.reshape(len(array), rows * columns)
    if axes[0] is not None:
        index += lax.broadcasted_iota(jnp.uint32, index.shape, 0) * array.shape[1]
    return take(array.reshape(-1, *array.shape[2:]), index), 0


_lookup_p = Primitive("lookup")
_lookup_p.def_impl(_read)
_lookup_p.def_abstract_eval(_shape)
batching.primitive_batchers[_lookup_p] = _batch
ad.defjvp(_lookup_p, lambda tangent, _, index, *, axis: at(tangent, index, axis), None)
ad.primitive_transposes[_lookup_p] = _transpose
mlir.register_lowering(_lookup_p, mlir.lower_fun(_read, multiple_results=False))
