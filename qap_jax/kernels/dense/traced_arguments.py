"""Checks the shapes and types of `search`'s arrays, which may be traced, and gives each place a row of its own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.errors import InputError
from qap_jax.kernels.dense.traced_encoding import Arrays
from qap_jax.problem.constraints.places import Places, checked_capacity
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.terms import check_counts

_PAD = "pad unequal sizes with zeros"


def checked_arrays(
    flow: Any, distance: Any, linear: Any, size: Any, start: Any, prior: Any, allowed: Any, capacity: Any
) -> tuple[Arrays, Places | None]:
    """The flow and the distance get a first axis for their terms, which need not be equally long yet."""
    flow, distance = _as_squares("flow", flow), _as_squares("distance", distance)
    check_counts(len(flow), len(distance))
    items, places = flow.shape[-1], None
    if capacity is not None:
        places = _checked_places(capacity, items, distance.shape[-1], size)
    elif distance.shape[-1] != items:
        raise InputError(f"distance must have the shape {flow.shape[1:]}, not {distance.shape[1:]}; {_PAD}")
    by_pair = items, distance.shape[-1]
    arrays = {"linear": linear, "size": size, "start": start, "prior": prior, "allowed": allowed}
    for name, shape in zip(arrays, (by_pair, (), (items,), by_pair, by_pair), strict=True):
        if arrays[name] is None:
            continue
        array = arrays[name] = _as_array(name, arrays[name])
        if array.shape != shape:
            raise InputError(f"{name} must have the shape {shape}, not {array.shape}; {_PAD}")
        if len(shape) < 2 and not jnp.issubdtype(array.dtype, jnp.integer):
            raise InputError(f"{name} must be of an integer type, not {array.dtype}")
    return Arrays(flow, distance, **arrays), places


def with_a_row_for_each_place(given: Arrays, places: Places) -> tuple[Arrays, Array]:
    """The square problem in which blank items take the empty places, and whether the start keeps the capacities."""
    locations, blanks = places.locations, len(places) - given.length

    def by_place(table: Any, fill: int) -> Array | None:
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
    fields = (
        flow,
        distance,
        by_place(given.linear, 0),
        None,
        start,
        by_place(given.prior, 1),
        by_place(given.allowed, 1),
    )
    return Arrays._make(fields), is_valid


def _checked_places(capacity: Any, items: int, locations: int, size: Any) -> Places:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(capacity)):
        raise InputError("capacity shapes the arrays, so it cannot be traced")
    if size is not None:
        raise InputError("give size or capacity, not both; an item with no flow can stand for one that is absent")
    counts = checked_capacity(capacity, locations, None)
    places = Places(np.ones(locations, np.int64) if counts is None else counts, items)
    if not items <= len(places) <= MAX_SIZE:
        raise InputError(f"the locations hold {len(places)} items, but must hold from all {items} up to {MAX_SIZE}")
    return places


def _as_squares(name: str, value: Any) -> Any:
    array = _as_array(name, value)
    # Only a list holds several terms. An array with three axes is more likely a batch that was meant for vmap.
    axes = (2, 3) if isinstance(value, list | tuple) else (2,)
    is_square = array.ndim in axes and array.shape[-2] == array.shape[-1]
    if not (is_square and array.size and array.shape[-1] <= MAX_SIZE):
        raise InputError(f"{name} must be n × n with n from 1 to {MAX_SIZE}, not {array.shape}; for a batch, use vmap")
    return array.reshape(-1, *array.shape[-2:])


def _as_array(name: str, value: Any) -> Any:
    try:
        array = value if isinstance(value, Array) else np.asarray(value)
    except TypeError:  # A list of traced values.
        array = jnp.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.integer, jnp.floating, jnp.bool_)):
        raise InputError(f"{name} must be a dense array of real numbers, not {value!r:.60}")
    if isinstance(array, np.ndarray) and array.dtype.kind in "iu" and array.size:
        # JAX would cut these to 32 bits without a word.
        limits = np.iinfo(jax.dtypes.canonicalize_dtype(np.int64))
        if array.min() < limits.min or array.max() > limits.max:
            raise InputError(f"{name} has entries that overflow {limits.dtype}; use floats, x64, or solve")
    return array
