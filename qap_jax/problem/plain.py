"""A fast path for the commonest problem in a batch: small square NumPy arrays of ordinary numbers.

It accepts only what the full checks would accept unchanged, and leaves all else to them, with their messages.
"""

import numpy as np

from qap_jax.problem.matrices.forms import Forms

_MOST_ITEMS = 100
_INTEGER, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)
# For each dtype that is accepted here, whether it holds integers.
_IS_INTEGER = {np.dtype(code): code[0] != "f" for code in ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "f4", "f8")}
# By the Cauchy–Schwarz inequality, no cost exceeds the product of the two matrices' norms. If each norm's square is
# below this, costs fit int64, and each integer is exact as a float. A NaN or an infinity fails the same test.
_LARGEST_SQUARED_NORM = 2.0**61


def plain_forms(flow: object, distance: object, linear: object) -> Forms | None:
    """Return read-only copies of the matrices, or None if they need the full checks."""
    matrices: tuple = (flow, distance) if linear is None else (flow, distance, linear)
    if type(flow) is not np.ndarray or flow.ndim != 2 or not 0 < len(flow) <= _MOST_ITEMS:
        return None
    shape, are_integers = (len(flow), len(flow)), True
    for matrix in matrices:
        if type(matrix) is not np.ndarray or matrix.shape != shape or matrix.dtype not in _IS_INTEGER:
            return None
        are_integers &= _IS_INTEGER[matrix.dtype]
    copies = []
    for matrix in matrices:
        floats = matrix.astype(_FLOAT, "C")
        if not np.vdot(floats, floats) < _LARGEST_SQUARED_NORM:
            return None
        copy = matrix.astype(_INTEGER, "C") if are_integers else floats
        copy.setflags(write=False)
        copies.append(copy)
    return Forms(copies[0], copies[1], None if linear is None else copies[2])
