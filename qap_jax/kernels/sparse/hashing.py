"""Builds the cuckoo hash tables of `Hashed`, all rows at once. This runs on the host."""

import numpy as np
from scipy.sparse import csr_array

from qap_jax.kernels.sparse.matrices import Hashed
from qap_jax.kernels.sparse.padding import padded, padded_length

# Cuckoo hashing needs a table that is less than half full.
_SLOTS_PER_ENTRY = 2.2
# An entry that is still homeless after so many evictions is in a cycle, and its row takes new hash functions.
_MOST_EVICTIONS = 40
_EMPTY = -1


def hashed(matrix: csr_array, size: int) -> Hashed:
    """`matrix`, with empty rows added up to `size`."""
    counts = padded(np.diff(matrix.indptr), size)
    slot_bits = np.ceil(np.log2(np.maximum(_SLOTS_PER_ENTRY * counts, 2))).astype(np.int64)
    widths = 1 << slot_bits
    first_slot, dropped_bits = (np.cumsum(widths) - widths).astype(np.uint32), (32 - slot_bits).astype(np.uint32)
    rows, columns = np.repeat(np.arange(size, dtype=np.int32), counts), matrix.indices.astype(np.uint32)

    rng = np.random.default_rng(0)
    factors = np.ones((2, size), np.uint32)
    tenants = np.full(padded_length(int(widths.sum())), _EMPTY, np.int32)
    unsettled = counts > 0
    while unsettled.any():
        factors[:, unsettled] = rng.integers(2**32, size=(2, unsettled.sum()), dtype=np.uint32) | 1
        tenants[np.flatnonzero(np.repeat(unsettled, widths))] = _EMPTY
        homeless = np.flatnonzero(unsettled[rows]).astype(np.int32)
        next_choice = np.zeros(len(rows), np.uint8)
        for _ in range(_MOST_EVICTIONS):
            row = rows[homeless]
            slots = first_slot[row] + (columns[homeless] * factors[next_choice[homeless], row] >> dropped_bits[row])
            next_choice[homeless] ^= 1
            evicted = tenants[slots]
            tenants[slots] = homeless
            housed = tenants[slots] == homeless
            homeless = np.concatenate([homeless[~housed], evicted[housed & (evicted != _EMPTY)]])
        unsettled = np.bincount(rows[homeless], minlength=size) > 0

    # An empty slot's -1 reads the entry that is appended here.
    slot_columns = np.append(columns.astype(np.int32), np.int32(_EMPTY))[tenants]
    slot_values = np.append(matrix.data, matrix.dtype.type(0))[tenants]
    return Hashed._make([first_slot, dropped_bits, tuple(factors), slot_columns, slot_values])
