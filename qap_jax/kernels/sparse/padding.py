"""Rounding lengths up, so that sparse problems of like sizes share a compiled program."""

from typing import Any

import numpy as np

_LEAST_LENGTH = 64


def padded_length(length: int) -> int:
    """At most a quarter more than `length`: four lengths serve each doubling."""
    step = 1 << max(int(length).bit_length() - 3, 0)
    return max(-(-length // step) * step, _LEAST_LENGTH)


def padded(vector: np.ndarray, length: int, fill: Any = 0, dtype: Any = None) -> np.ndarray:
    result = np.full(length, fill, dtype or vector.dtype)
    result[: len(vector)] = vector
    return result
