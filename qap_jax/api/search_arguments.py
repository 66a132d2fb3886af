"""Checking the arguments of `search`. Its arrays may be traced, so only their shapes and types can be refused."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from qap_jax.errors import InputError
from qap_jax.kernels.dense.traced_encoding import Arrays
from qap_jax.kernels.protocols import host_record
from qap_jax.problem.constraints.places import Places, checked_capacity
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.terms import check_counts
from qap_jax.xla.keys import is_key

_PADDING_HINT = "pad unequal sizes with zeros"


def checked_arrays(
    flow: object, distance: object, capacity: int | Sequence[int] | None, **optional: ArrayLike | None
) -> tuple[Arrays, Places | None]:
    """Check the arrays. The flow and the distance get a first axis for the layers, whose lengths may still differ."""
    flows, distances = _as_squares("flow", flow), _as_squares("distance", distance)
    check_counts(len(flows), len(distances))
    items, locations, places = flows.shape[-1], distances.shape[-1], None
    if capacity is not None:
        places = _checked_places(capacity, items, locations, optional["size"])
    elif locations != items:
        raise InputError(f"distance must have the shape {flows.shape[1:]}, not {distances.shape[1:]}; {_PADDING_HINT}")
    for name, value in optional.items():
        if value is None:
            continue
        array = optional[name] = _as_array(name, value)
        shape = {"size": (), "start": (items,)}.get(name, (items, locations))
        if array.shape != shape:
            raise InputError(f"{name} must have the shape {shape}, not {array.shape}; {_PADDING_HINT}")
        if len(shape) < 2 and not jnp.issubdtype(array.dtype, jnp.integer):
            raise InputError(f"{name} must be of an integer type, not {array.dtype}")
    return host_record(Arrays, flows, distances, **optional), places


def check_key(key: Array) -> None:
    is_raw = getattr(key, "dtype", None) == np.uint32 and key.ndim == 1 and len(key) >= 2
    if not (is_raw or (is_key(key) and key.ndim == 0)):
        raise InputError(f"key must be one jax.random key, such as jax.random.key(0), not {key!r:.60}")


def with_a_row_for_each_place(given: Arrays, places: Places) -> tuple[Arrays, Array]:
    """Return the square problem in which blank items take the empty places, and whether the start fits the places."""
    locations, blanks = places.locations, len(places) - given.length

    def by_place(table: Array | None, fill: int) -> Array | None:
        return None if table is None else jnp.pad(table[:, locations], [(0, blanks), (0, 0)], constant_values=fill)

    start, is_valid = None, jnp.bool_(True)
    if given.start is not None:
        wanted = jnp.asarray(given.start, jnp.int32)
        earlier_there = jnp.tril(wanted[:, None] == wanted[None, :], -1).sum(axis=1, dtype=jnp.int32)
        is_a_location = (wanted >= 0) & (wanted < len(places.counts))
        is_valid = (is_a_location & (earlier_there < jnp.asarray(places.counts, jnp.int32)[wanted])).all()
        taken = jnp.asarray(places.firsts, jnp.int32)[wanted] + earlier_there
        vacant = jnp.argsort(jnp.zeros(len(places), bool).at[taken].set(True))[:blanks]
        start = jnp.concatenate([taken, vacant.astype(jnp.int32)])
    flow = jnp.pad(given.flow, [(0, 0), (0, blanks), (0, blanks)])
    distance = given.distance[:, locations][:, :, locations]
    linear, prior, allowed = by_place(given.linear, 0), by_place(given.prior, 1), by_place(given.allowed, 1)
    return Arrays(flow, distance, linear, None, start, prior, allowed), is_valid


def in_one_type(given: Arrays) -> Arrays:
    """Convert the three matrices to the type that they are searched in, and give each distance one flow."""
    types = [matrix.dtype for matrix in given[:3] if matrix is not None]
    floats = [dtype for dtype in types if jnp.issubdtype(dtype, jnp.floating)]
    is_wide = any(dtype.itemsize == 8 or dtype == jnp.uint32 for dtype in floats or types)
    dtype = jax.dtypes.canonicalize_dtype(np.dtype(f"{'f' if floats else 'i'}{8 if is_wide else 4}"))
    field_types: tuple[DTypeLike, ...] = dtype, dtype, dtype, jnp.int32, jnp.int32, jnp.float32, bool
    pairs = zip(given, field_types, strict=True)
    given = Arrays._make(None if array is None else array.astype(field_type) for array, field_type in pairs)
    # Flows over one distance add up, and one flow serves all of several distances.
    if len(given.distance) == 1:
        return given._replace(flow=given.flow.sum(0, dtype, keepdims=True))
    return given._replace(flow=jnp.broadcast_to(given.flow, given.distance.shape))


def _checked_places(capacity: int | Sequence[int], items: int, locations: int, size: ArrayLike | None) -> Places:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(capacity)):
        raise InputError("capacity shapes the arrays, so it cannot be traced")
    if size is not None:
        raise InputError("give size or capacity, not both; an item with no flow can stand for one that is absent")
    counts = checked_capacity(capacity, locations, None)
    places = Places(np.ones(locations, np.int64) if counts is None else counts, items)
    if not items <= len(places) <= MAX_SIZE:
        raise InputError(f"the locations hold {len(places)} items, but must hold from all {items} up to {MAX_SIZE}")
    return places


def _as_squares(name: str, value: object) -> np.ndarray | Array:
    array = _as_array(name, value)
    # Only a list holds several matrices. An array with three axes is more likely a batch that was meant for vmap.
    axes = (2, 3) if isinstance(value, list | tuple) else (2,)
    is_square = array.ndim in axes and array.shape[-2] == array.shape[-1]
    if not (is_square and array.size and array.shape[-1] <= MAX_SIZE):
        raise InputError(f"{name} must be n × n with n from 1 to {MAX_SIZE}, not {array.shape}; for a batch, use vmap")
    return array.reshape(-1, *array.shape[-2:])


def _as_array(name: str, value: object) -> np.ndarray | Array:
    try:
        array = value if isinstance(value, Array) else np.asarray(value)
    except TypeError:  # NumPy cannot convert a list of traced values.
        array = jnp.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.integer, jnp.floating, jnp.bool_)):
        raise InputError(f"{name} must be a dense array of real numbers, not {value!r:.60}")
    if isinstance(array, np.ndarray) and array.dtype.kind in "iu" and array.size:
        # JAX would silently cut these to 32 bits.
        limits = np.iinfo(jax.dtypes.canonicalize_dtype(np.int64))
        if array.min() < limits.min or array.max() > limits.max:
            raise InputError(f"{name} has entries that overflow {limits.dtype}; use floats, x64, or solve")
    return array
