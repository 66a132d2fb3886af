"""Building the device's matrices (see `matrices.py`) from a problem's own. This runs on the host."""

import numpy as np
from scipy.sparse import csr_array

from qap_jax.kernels.number_types import Scale
from qap_jax.kernels.protocols import host_record
from qap_jax.kernels.sparse.matrices import Euclidean, Hashed, Manhattan, Matrix, Nested, Table
from qap_jax.kernels.sparse.padding import padded, padded_length
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

# Cuckoo hashing needs a table that is less than half full.
_SLOTS_PER_ENTRY = 2.2
# An entry that has no slot after so many evictions is in a cycle, and its row takes new hash functions.
_MOST_EVICTIONS = 40
_EMPTY = -1


def encode_matrix(form: Form, scale: Scale, size: int) -> Matrix:
    """Return the device's matrix for `form`, converted by `scale`, which can be read at any index below `size`."""
    count = np.int32(form.shape[0])
    if isinstance(form, Points):
        # Only differences matter, and small coordinates may fit a narrower type.
        axes = tuple(padded(scale(axis - axis.min()), size) for axis in form.coordinates.T if np.ptp(axis))
        axes = axes or (np.zeros(size, scale.dtype),)
        return (
            host_record(Euclidean, axes, count) if form.metric == "euclidean" else host_record(Manhattan, axes, count)
        )
    if isinstance(form, Hierarchy):
        addresses, levels, lowest_bit = np.zeros(count, np.int32), [], 1
        for members, span, distance in zip(form.sizes, form.spans, scale(form.distances), strict=True):
            addresses += (np.arange(count) // span % members * lowest_bit).astype(np.int32)
            levels.append((np.int32(lowest_bit), distance))
            lowest_bit <<= (members - 1).bit_length()
        return host_record(Nested, padded(addresses, size), tuple(levels), count)
    if isinstance(form, np.ndarray):
        values = np.zeros([padded_length(length) + 1 for length in form.shape], scale.dtype)
        values[: form.shape[0], : form.shape[1]] = scale(form)
        return host_record(Table, values)
    return hashed(scaled(form, scale), size)


def scaled(matrix: csr_array, scale: Scale) -> csr_array:
    return csr_array((scale(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def hashed(matrix: csr_array, size: int) -> Hashed:
    """Build a cuckoo hash table for each row of `matrix`, all at once, and add empty rows up to `size`."""
    counts = padded(np.diff(matrix.indptr), size)
    slot_bits = np.ceil(np.log2(np.maximum(_SLOTS_PER_ENTRY * counts, 2))).astype(np.int64)
    widths = 1 << slot_bits
    first_slot, dropped_bits = (np.cumsum(widths) - widths).astype(np.uint32), (32 - slot_bits).astype(np.uint32)
    rows, columns = np.repeat(np.arange(size, dtype=np.int32), counts), matrix.indices.astype(np.uint32)

    rng = np.random.default_rng(0)
    factors = np.ones((2, size), np.uint32)
    entry_in_slot = np.full(padded_length(int(widths.sum())), _EMPTY, np.int32)
    unfinished_rows = counts > 0
    while unfinished_rows.any():
        factors[:, unfinished_rows] = rng.integers(2**32, size=(2, unfinished_rows.sum()), dtype=np.uint32) | 1
        entry_in_slot[np.flatnonzero(np.repeat(unfinished_rows, widths))] = _EMPTY
        waiting = np.flatnonzero(unfinished_rows[rows]).astype(np.int32)
        next_function = np.zeros(len(rows), np.uint8)
        # Each waiting entry tries its other slot and evicts what is there. Of those that try one slot, one gets it.
        for _ in range(_MOST_EVICTIONS):
            row = rows[waiting]
            slots = first_slot[row] + (columns[waiting] * factors[next_function[waiting], row] >> dropped_bits[row])
            next_function[waiting] ^= 1
            evicted = entry_in_slot[slots]
            entry_in_slot[slots] = waiting
            is_placed = entry_in_slot[slots] == waiting
            waiting = np.concatenate([waiting[~is_placed], evicted[is_placed & (evicted != _EMPTY)]])
        unfinished_rows = np.bincount(rows[waiting], minlength=size) > 0

    # An empty slot holds -1, and so reads the entry that is appended here.
    slot_columns = np.append(columns.astype(np.int32), np.int32(_EMPTY))[entry_in_slot]
    slot_values = np.append(matrix.data, matrix.dtype.type(0))[entry_in_slot]
    return host_record(Hashed, first_slot, dropped_bits, tuple(factors), slot_columns, slot_values)
