"""Padding instances on the host. Blank items, pinned to blank locations, bring each up to the size of a program."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from qap_jax.kernels.dense.instance import Instance

# JAX takes an array on a CPU as it is, without a copy, if it begins at a multiple of this many bytes.
_ALIGNMENT = 64
_MATRICES = ("flow", "distance", "linear", "prior", "allowed")
_VECTORS = ("movable", "initial", "item_class", "location_class", "place_locations", "start_locations")
_NUMBERS = ("flow", "distance", "linear", "tolerance")


def padded_stack(parts: Sequence[tuple[np.ndarray, Instance]], size: int, numbers: DTypeLike | None = None) -> Instance:
    """One stack of instances at this size.

    Args:
        parts: Stacks of one device form, each with the rows that it is to fill.
        numbers: The type of the matrices and of costs, if it is to change.
    """
    first = parts[0][1]
    if len(parts) == 1 and first.padded == size and numbers is None:
        return first
    count = sum(len(rows) for rows, _ in parts)
    fields: dict[str, Any] = {}
    for name, like in first._asdict().items():
        if like is None:
            continue
        axes = 2 if name in _MATRICES else 1 if name in _VECTORS else 0
        dtype = numbers if name in _NUMBERS and numbers is not None else like.dtype
        fields[name] = whole = _aligned_zeros((count, *like.shape[1 : like.ndim - axes], *[size] * axes), dtype)
        if (blanks := _blanks(name, size)) is not None:
            whole[...] = blanks
        for rows, part in parts:
            real_cells: Any = (rows, ..., *[slice(part.padded)] * axes)
            whole[real_cells] = getattr(part, name)
    return first._replace(**fields)


def _blanks(name: str, size: int) -> Any:
    """What a field holds in the padding, if that is not 0. Each blank has its own location and class."""
    if name in ("initial", "item_class", "location_class"):
        return np.arange(size)
    if name == "start_locations":
        return -1
    return 1 if name in ("prior", "allowed") else None


def _aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(length + _ALIGNMENT, np.uint8)
    skipped = -memory.ctypes.data % _ALIGNMENT
    return memory[skipped : skipped + length].view(dtype).reshape(shape)
