"""How a stage is cut up for this machine. No result depends on it."""

from typing import NamedTuple

import jax

from qap_jax.parameters.base import is_built_in
from qap_jax.run import hardware
from qap_jax.run.engine.block import has_ants
from qap_jax.run.planning.estimates import BLOCK_SECONDS
from qap_jax.run.planning.stage import Stage

# A CPU runs lanes in turn, so a chunk only saves calls. That pays for many small lanes with short steps. These are the
# lanes in a chunk, and the largest padded size that may have so many.
_CPU_CHUNKS = {1024: 16, 256: 32, 64: 56, 8: 128}
# Each number of lanes is a program of its own, which fewer chunks for each core would not be worth.
_CHUNKS_FOR_A_CORE = 2
# The first steps of all lanes in a chunk take at most this long, and so does any step of a program that cannot pause.
_SHORT_SECONDS = 2 * BLOCK_SECONDS
# A turn of more lanes than this is cut into blocks anyway.
_LANES_IN_A_TURN = 256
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
    #: The devices that get work.
    devices: int
    #: Whether a call can end inside a step. If not, the ants' tables need not pass through the program for each lane.
    pauses: bool = True


def worker_count() -> int:
    """The calls that this host's devices can take at a time."""
    devices = jax.local_device_count()
    return max(hardware.cores(), devices) if hardware.on_cpu() else _CALLS_ON_A_GPU * devices


def shape_of(stage: Stage, lanes: int, chunk_size: int | None, lanes_in_program: int) -> Shape:
    """`lanes` are the stage's on this host, and `lanes_in_program` those of all stages with the same signature."""
    method, guess, devices = stage.method, stage.estimates, jax.local_device_count()
    width = method.width if has_ants(method) else 1  # type: ignore[attr-defined]
    memory = hardware.device_memory()
    if hardware.on_cpu():
        workers = min(worker_count(), 2 * max(memory // guess.search_bytes, 1))
        chunk = min(chunk_size, lanes) if chunk_size else _cpu_chunk(stage, lanes_in_program, workers)
        pauses = chunk == 1 or not _has_only_short_steps(stage)
        return Shape(chunk, chunk, width, 1, workers, min(-(-lanes // chunk), devices), pauses)

    # Half of the memory is left to resting chunks, XLA and the caller.
    in_a_call = memory // 2 // _CALLS_ON_A_GPU
    group = min(width, max(in_a_call // guess.search_bytes, 1))
    lane_bytes = max(guess.search_bytes, guess.instance_bytes) + group * guess.search_bytes
    share, most = -(-lanes // devices), max(in_a_call // lane_bytes, 1)
    calls = -(-share // most)
    chunk = min(chunk_size, lanes) if chunk_size else -(-share // calls)
    return Shape(chunk, 1, width, group, worker_count(), min(-(-lanes // chunk), devices))


def _cpu_chunk(stage: Stage, lanes: int, workers: int) -> int:
    first_step_seconds = stage.first_step_moves * stage.estimates.move_seconds
    for chunk, largest in _CPU_CHUNKS.items():
        has_short_steps = stage.padded <= largest and first_step_seconds * min(chunk, _LANES_IN_A_TURN) < _SHORT_SECONDS
        if has_short_steps and lanes >= _CHUNKS_FOR_A_CORE * chunk * workers:
            return chunk
    return 1


def _has_only_short_steps(stage: Stage) -> bool:
    """A user's own method may take far longer than it says."""
    if stage.forms.is_sparse or not is_built_in(stage.method):
        return False
    moves = max(method.expected_moves(stage.padded) for method in stage.methods)
    return moves * stage.estimates.move_seconds < _SHORT_SECONDS
