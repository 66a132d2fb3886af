"""Reads NumPy's .npy and .npz files. Their sizes are checked before anything is allocated."""

import io
import math
import tokenize
import zipfile
from contextlib import suppress

import numpy as np
from numpy.lib import format as npy_format

from qap_jax.errors import InputError
from qap_jax.io import text
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.sources import Source
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.matrices.sparse import as_sparse
from qap_jax.problem.names import listing


def read_npy(data: bytes, source: Source) -> Matrix:
    file = io.BytesIO(data)
    try:
        is_old = npy_format.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy_format.read_array_header_1_0 if is_old else npy_format.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{source} has a damaged .npy header") from None
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"{source} must hold a matrix, but has shape {shape}")
    source.limit.check(shape, source.name)
    if dtype.kind not in "biuf":
        raise InputError(f"{source} must hold real numbers, not {dtype}")
    count = math.prod(shape)
    if len(data) - file.tell() < count * dtype.itemsize:
        raise InputError(f"{source} ends early: it holds less than its {shape[0]} × {shape[1]} entries")
    values = np.frombuffer(data, dtype, count, file.tell()).reshape(shape, order="F" if fortran else "C")
    return as_matrix(values, source.name, source.limit, infinities=source.is_linear)


def holds_arrays(data: bytes) -> bool:
    """Whether a zip archive is a .npz file. For a damaged one, the reader of workbooks will say what is wrong."""
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())
    return False


def read_npz(data: bytes, source: Source) -> EdgeList | Matrix:
    """Read a sparse matrix from `scipy.sparse.save_npz`, or the one array of a `numpy.savez`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            if sum(member.file_size for member in archive.infolist()) > text.MAX_FILE_BYTES:
                raise InputError(f"{source} unpacks to over the limit of {text.MAX_FILE_BYTES >> 20} MB")
            if len(names) == 1:
                return read_npy(archive.read(names[0]), source)
        if "format.npy" not in names:
            raise InputError(f"{source} holds the arrays {listing(names)}; save the one that is meant on its own")
        from scipy.sparse import load_npz

        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            SPARSE.check(arrays["shape"].tolist(), source.name)
        stored = load_npz(io.BytesIO(data))
        if hasattr(stored, "check_format"):
            stored.check_format(full_check=True)  # SciPy loads indices that lie outside the matrix.
        matrix = as_sparse(Matrix(stored), source.name, infinities=source.is_linear)
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, NumPy or SciPy, each in its own way.
        raise InputError(f"{source} is a damaged .npz file: {error}") from None
    return matrix if source.is_linear else EdgeList(source, matrix.values, is_matrix=True)
