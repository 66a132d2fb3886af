"""Padding instances on the host. Blank items, pinned to blank locations, bring each up to the size of a program."""

import math
from collections.abc import Sequence

import numpy as np
from jax.typing import DTypeLike

from qap_jax.kernels.dense.instance import Instance
from qap_jax.problem import UNPLACED

# JAX takes an array on a CPU as it is, without a copy, if it begins at a multiple of this many bytes.
_ALIGNMENT = 64
_MATRICES = ("flow", "distance", "linear", "prior", "allowed")
_VECTORS = ("movable", "initial", "item_class", "location_class", "place_locations", "start_locations")
_NUMBERS = ("flow", "distance", "linear", "tolerance")


def padded_size(size: int) -> int:
    """Return the size that a problem is padded to, so that a few programs serve all sizes and rows are whole vectors.

    Checkpoints hold padded arrays, so these sizes cannot change without a migration.
    """
    for small in (16, 32, 56):
        if size <= small:
            return small
    step = 8 if size <= 160 else 16 if size <= 320 else 64
    return -(-size // step) * step


def padded_stack(parts: Sequence[tuple[np.ndarray, Instance]], size: int, numbers: DTypeLike | None = None) -> Instance:
    """Join stacks of instances into one stack, padded to this size.

    Args:
        parts: Stacks of one device form, each with the rows of the result that it is to fill.
        size: The padded size.
        numbers: The type of the matrices and of costs, if it is to change.
    """
    first = parts[0][1]
    if len(parts) == 1 and first.padded == size and numbers is None:
        return first
    # What the padding holds, where that is not 0. Each blank item has a location and a class of its own.
    blanks: dict[str, np.ndarray | int] = {"prior": 1, "allowed": 1, "start_locations": UNPLACED}
    blanks |= dict.fromkeys(("initial", "item_class", "location_class"), np.arange(size))
    count = sum(len(rows) for rows, _ in parts)

    def joined(name: str, like: np.ndarray) -> np.ndarray:
        padded_axes = 2 if name in _MATRICES else 1 if name in _VECTORS else 0
        dtype = numbers if name in _NUMBERS and numbers is not None else like.dtype
        field = _aligned_zeros((count, *like.shape[1 : like.ndim - padded_axes], *[size] * padded_axes), dtype)
        if name in blanks:
            field[...] = blanks[name]
        for rows, part in parts:
            real_cells: tuple = (rows, ..., *[slice(part.padded)] * padded_axes)
            field[real_cells] = getattr(part, name)
        return field

    return Instance._make(None if like is None else joined(name, like) for name, like in first._asdict().items())


def _aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(length + _ALIGNMENT, np.uint8)
    skipped = -memory.ctypes.data % _ALIGNMENT
    return memory[skipped : skipped + length].view(dtype).reshape(shape)
