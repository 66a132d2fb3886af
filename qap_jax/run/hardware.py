"""What this machine has, and rough costs on it. These shape the schedule of work, never a run's course."""

import os

import jax

from qap_jax.kernels import Instance
from qap_jax.kernels.sparse.instance import SparseInstance
from qap_jax.local_search.sparse_sweeps import iteration_work
from qap_jax.methods import Method

#: How long a block of work should take: often enough for the clock and Ctrl-C, seldom enough to cost nothing.
BLOCK_SECONDS = 0.04
_LONGEST_BLOCK_SECONDS = 0.2

_FALLBACK_MEMORY = 4 * 2**30
# One unit of a sparse sweep's work, and what an iteration takes beside its sweeps.
_SPARSE_WORK_SECONDS, _SPARSE_ITERATION_SECONDS = 80e-9, 100e-6
_SPARSE_BYTES_PER_ITEM = 128


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cpu() -> bool:
    return jax.local_devices()[0].platform == "cpu"


def device_memory() -> int:
    """Bytes that one device may use."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _FALLBACK_MEMORY)


def block_seconds(instance: Instance | SparseInstance) -> float:
    """A block copies its states, which for large problems takes a few moves' time, and leaves a core idle."""
    if isinstance(instance, SparseInstance):
        return _LONGEST_BLOCK_SECONDS
    return max(BLOCK_SECONDS, min(200 * move_seconds(instance), _LONGEST_BLOCK_SECONDS))


def move_seconds(instance: Instance) -> float:
    """About how long one core takes over a move on the swap table."""
    cells = instance.padded**2 * (1 if instance.padded < 512 else 2)
    return 0.6e-6 + 0.3e-9 * cells * len(instance.flow) * (1 if instance.flow.itemsize == 4 else 3)


def iteration_seconds(instance: Instance | SparseInstance, method: Method) -> float:
    if isinstance(instance, SparseInstance):
        return _SPARSE_ITERATION_SECONDS + _SPARSE_WORK_SECONDS * iteration_work(instance)
    return max(method.expected_moves(int(instance.size)), 1) * move_seconds(instance)


def iterations_in(seconds: float, instance: Instance | SparseInstance, method: Method) -> float:
    """About how many iterations one core makes in a run's first `seconds`."""
    if isinstance(instance, SparseInstance):
        return seconds / iteration_seconds(instance, method)
    return method.iterations_in(seconds / move_seconds(instance), int(instance.size))


def search_bytes(instance: Instance | SparseInstance) -> int:
    """An upper estimate of one search's device memory: its four tables, their copies, and its construction."""
    if isinstance(instance, SparseInstance):
        return _SPARSE_BYTES_PER_ITEM * instance.padded
    return 12 * instance.padded**2 * instance.flow.itemsize


def instance_bytes(instance: Instance | SparseInstance) -> int:
    return sum(array.nbytes for array in jax.tree.leaves(instance))
