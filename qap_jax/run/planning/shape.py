"""How a batch is cut up for this machine. No result depends on it."""

from typing import NamedTuple

import jax

from qap_jax.run import hardware
from qap_jax.run.engine.block import has_ants
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.estimates import BLOCK_SECONDS

# A CPU runs lanes in turn, so a chunk only saves calls. That pays for many small lanes with short iterations.
_CPU_CHUNKS, _CHUNKS_FOR_A_CORE, _LARGEST_IN_A_CPU_CHUNK = (64, 16), 2, 128
# A second call at a time hides a GPU's wait for the host.
_CALLS_ON_A_GPU = 2


class Shape(NamedTuple):
    #: Lanes in each call, and how many of them a call works through one after another.
    chunk: int
    in_turn: int
    #: A colony's ants, and how many of them run side by side in a call. Both are 1 for any other method.
    width: int
    group: int
    #: Calls at a time, on all devices together.
    workers: int


def shape_of(batch: Batch, lanes: int, chunk_size: int | None) -> Shape:
    """`lanes` are those of this host."""
    method, guess, devices = batch.jobs[0].method, batch.estimates, jax.local_device_count()
    width = method.width if has_ants(method) else 1  # type: ignore[attr-defined]
    memory = hardware.device_memory()
    if hardware.on_cpu():
        workers = min(max(hardware.cores(), devices), 2 * max(memory // guess.search_bytes, 1))
        chunk = min(chunk_size, lanes) if chunk_size else _cpu_chunk(batch, lanes, workers)
        return Shape(chunk, chunk, width, 1, workers)

    # Half of the memory is left to resting chunks, XLA and the caller.
    in_a_call = memory // 2 // _CALLS_ON_A_GPU
    group = min(width, max(in_a_call // guess.search_bytes, 1))
    lane_bytes = max(guess.search_bytes, guess.instance_bytes) + group * guess.search_bytes
    share, most = -(-lanes // devices), max(in_a_call // lane_bytes, 1)
    calls = -(-share // most)
    chunk = min(chunk_size, lanes) if chunk_size else -(-share // calls)
    return Shape(chunk, 1, width, group, _CALLS_ON_A_GPU * devices)


def _cpu_chunk(batch: Batch, lanes: int, workers: int) -> int:
    for chunk in _CPU_CHUNKS if batch.instance.padded <= _LARGEST_IN_A_CPU_CHUNK else ():
        if batch.estimates.iteration_seconds * chunk < BLOCK_SECONDS and lanes >= _CHUNKS_FOR_A_CORE * chunk * workers:
            return chunk
    return 1
