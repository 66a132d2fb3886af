"""What this machine has, and rough costs on it. These shape the schedule of work, never a run's course."""

import os

import jax
import numpy as np

from qap_jax.kernels import Instance
from qap_jax.kernels.sparse.instance import SparseInstance
from qap_jax.local_search.sparse_sweeps import ITERATION_WORK, SWEEPS_RANGE
from qap_jax.methods import Method

#: How long a block of work should take: often enough for the clock and Ctrl-C, seldom enough to cost nothing.
BLOCK_SECONDS = 0.04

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


def move_seconds(instance: Instance | SparseInstance) -> float:
    """About how long one core takes over a move on the swap table, or over a sparse proposal."""
    if isinstance(instance, SparseInstance):
        return _SPARSE_WORK_SECONDS * _sweep_work(instance) / max(int(instance.guide.active.sum()), 1)
    cells = instance.padded**2 * (1 if instance.padded < 512 else 2)
    return 0.6e-6 + 0.3e-9 * cells * len(instance.flow) * (1 if instance.flow.itemsize == 4 else 3)


def iteration_seconds(instance: Instance | SparseInstance, method: Method) -> float:
    if isinstance(instance, SparseInstance):
        work = np.clip(ITERATION_WORK, *(sweeps * _sweep_work(instance) for sweeps in SWEEPS_RANGE))
        return _SPARSE_ITERATION_SECONDS + _SPARSE_WORK_SECONDS * float(work)
    return max(method.expected_moves(int(instance.size)), 1) * move_seconds(instance)


def search_bytes(instance: Instance | SparseInstance) -> int:
    """An upper estimate of one search's device memory: its four tables, their copies, and its construction."""
    if isinstance(instance, SparseInstance):
        return _SPARSE_BYTES_PER_ITEM * instance.padded
    return 12 * instance.padded**2 * instance.flow.itemsize


def instance_bytes(instance: Instance | SparseInstance) -> int:
    return sum(array.nbytes for array in jax.tree.leaves(instance))


def _sweep_work(instance: SparseInstance) -> int:
    """The sum of `proposal_work`, near enough."""
    links = instance.links
    return max(2 * int(instance.guide.active.sum()) + int(links.neighbours.first[-1]) // len(links.chunk), 1)
