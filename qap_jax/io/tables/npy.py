"""NumPy's .npy format, with the header checked before anything is allocated."""

import io
import math
import tokenize

import numpy as np
from numpy.lib import format as npy_format

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.limits import DENSE, Limit


def read_npy(data: bytes, given: Source, limit: Limit = DENSE) -> Matrix:
    file, source = io.BytesIO(data), given.name
    try:
        old = npy_format.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{source} has a damaged .npy header") from None
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"{source} must hold a matrix, but has shape {shape}")
    limit.check(shape, source)
    if dtype.kind not in "biuf":
        raise InputError(f"{source} must hold real numbers, not {dtype}")
    count = math.prod(shape)
    if len(data) - file.tell() < count * dtype.itemsize:
        raise InputError(f"{source} ends early: it holds less than its {shape[0]} × {shape[1]} entries")
    values = np.frombuffer(data, dtype, count, file.tell()).reshape(shape, order="F" if fortran else "C")
    return as_matrix(values, source, limit, infinities=given.role == "linear")
