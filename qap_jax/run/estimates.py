"""Rough costs of a search on one core. They shape the schedule and the default budget, but never a run's course."""

from typing import NamedTuple

import jax

from qap_jax.local_search.sparse.region_search import CELLS_IN_A_UNIT
from qap_jax.local_search.sparse.sweeps import sweep_work, sweeps_per_iteration
from qap_jax.methods import Method
from qap_jax.methods.base import DeviceInstance

#: How long a block of work should take. Between blocks, the schedule decides which batch goes on.
BLOCK_SECONDS = 0.04
_LONGEST_BLOCK_SECONDS = 0.2

# A move on the swap table takes a fixed time and a time for each cell, which doubles once tables leave the cache, and
# trebles for 64-bit entries.
_MOVE_SECONDS, _CELL_SECONDS, _LARGEST_CACHED = 0.6e-6, 0.3e-9, 511
# A block copies its states, which should take a small part of its time.
_LEAST_MOVES_IN_A_BLOCK = 200
# A search holds four tables, their copies, and its construction's matrices.
_MATRICES_IN_A_SEARCH = 18
# The time for one unit of a sparse sweep's work, and the time that an iteration takes beside its sweeps.
_SPARSE_UNIT_SECONDS, _SPARSE_ITERATION_SECONDS = 80e-9, 100e-6
_SPARSE_BYTES_PER_ITEM = 128


class Estimates(NamedTuple):
    move_seconds: float
    iteration_moves: float
    block_seconds: float
    #: The most device memory that one search needs, and the memory of the instance.
    search_bytes: int
    instance_bytes: int

    @property
    def iteration_seconds(self) -> float:
        return self.iteration_moves * self.move_seconds


def estimates(instance: DeviceInstance, method: Method) -> Estimates:
    instance_bytes = sum(array.nbytes for array in jax.tree.leaves(instance))
    if instance.is_sparse:
        units = int(sweeps_per_iteration(instance)) * max(int(sweep_work(instance)), 1)
        move_seconds = _SPARSE_UNIT_SECONDS * int(instance.unpadded) ** 2 / CELLS_IN_A_UNIT
        moves = (_SPARSE_ITERATION_SECONDS + _SPARSE_UNIT_SECONDS * units) / move_seconds
        search_bytes = _SPARSE_BYTES_PER_ITEM * instance.padded
        return Estimates(move_seconds, moves, _LONGEST_BLOCK_SECONDS, search_bytes, instance_bytes)

    is_narrow = instance.flow.itemsize == 4 or (method.always_rounds and instance.scales is not None)
    slowness = (1 if instance.padded <= _LARGEST_CACHED else 2) * (1 if is_narrow else 3)
    move_seconds = dense_move_seconds(instance.flow.size * slowness)
    return Estimates(
        move_seconds=move_seconds,
        iteration_moves=max(float(method.expected_moves(int(instance.size))), 1),
        block_seconds=max(BLOCK_SECONDS, min(_LEAST_MOVES_IN_A_BLOCK * move_seconds, _LONGEST_BLOCK_SECONDS)),
        search_bytes=_MATRICES_IN_A_SEARCH * instance.linear.nbytes,
        instance_bytes=instance_bytes,
    )


def dense_move_seconds(cells: float) -> float:
    """Return the time of one move on a table of so many 32-bit cells, if they stay in the cache."""
    return _MOVE_SECONDS + _CELL_SECONDS * cells


def iterations_in(seconds: float, instance: DeviceInstance, method: Method) -> float:
    """Return about how many iterations one core makes in a run's first `seconds`."""
    guess = estimates(instance, method)
    if instance.is_sparse:
        return seconds / guess.iteration_seconds
    return method.iterations_in(seconds / guess.move_seconds, int(instance.size))
