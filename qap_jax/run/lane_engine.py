"""Running whole iterations of many lanes in one program, sharded over the local devices."""

import threading
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qap_jax.kernels.loops import each
from qap_jax.methods import State
from qap_jax.methods.base import Crew
from qap_jax.run import hardware, programs
from qap_jax.run.batch import Batch, Lanes, init

# A CPU runs lanes in turn, so a chunk only saves calls. That pays when there are many lanes with short iterations.
_CPU_CHUNK = 16


def search(lanes: Lanes, until: jax.Array) -> State:
    """Take each lane to iteration `until`, or to its target."""

    def lane(lane: Lanes, until: jax.Array) -> State:
        state = lax.cond(lane.fresh, lambda: init(lane.method, lane.instance, lane.key), lambda: lane.state)
        return lane.method.advance(lane.instance, state, until, lane.target)

    return each(lane, lanes, until)


class LaneEngine:
    def __init__(self, batch: Batch, lanes: int, chunk_size: int | None) -> None:
        self._batch = batch
        devices = jax.local_devices()
        per_device = -(-min(chunk_size, lanes) // len(devices)) if chunk_size else _fitting(batch, lanes, len(devices))
        #: Lanes in each call, and calls at a time. A second call hides a GPU's transfers.
        self.chunk = per_device * len(devices)
        self.workers = -(-hardware.cores() // len(devices)) if hardware.on_cpu() else 2
        #: Lanes that a call works through one after another.
        self.in_turn = per_device if hardware.on_cpu() else 1
        self._program = programs.cached((batch.signature, self.chunk, tuple(devices)), partial(self._compile, devices))

    def _compile(self, devices: list[Any]) -> jax.stages.Compiled:
        function = jax.jit(search)
        if len(devices) > 1:
            mesh, spec = Mesh(np.array(devices), ("lanes",)), PartitionSpec("lanes")
            sharded = jax.shard_map(search, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
            function = jax.jit(sharded, in_shardings=NamedSharding(mesh, spec))
        example = np.zeros(self.chunk, np.int64)
        return programs.compiled(function.lower(self._batch.gather(example), example))

    def advance(self, lanes: np.ndarray, until: np.ndarray, stop: threading.Event) -> State:
        spare = self.chunk - len(lanes)
        inputs = self._batch.gather(np.concatenate([lanes, lanes[:1].repeat(spare)]))
        inputs.fresh[len(lanes) :] = False
        state = self._program(inputs, np.concatenate([until, np.zeros(spare, np.int64)]))
        return jax.tree.map(lambda array: np.asarray(array)[: len(lanes)], state)

    def close(self) -> None:
        pass


def _fitting(batch: Batch, lanes: int, devices: int) -> int:
    """Lanes for each device."""
    method, share = batch.jobs[0].method, -(-lanes // devices)
    if hardware.on_cpu():
        short = hardware.iteration_seconds(batch.instance, method) * _CPU_CHUNK < hardware.BLOCK_SECONDS
        many = lanes >= 2 * _CPU_CHUNK * max(hardware.cores(), devices)
        return _CPU_CHUNK if short and many and batch.instance.padded <= 128 else 1
    searches = method.width if isinstance(method, Crew) else 1
    # Two calls are in flight, and half of the memory is left to XLA and the caller.
    own = max(hardware.search_bytes(batch.instance), hardware.instance_bytes(batch.instance))
    most = max(hardware.device_memory() // 4 // (own + searches * hardware.search_bytes(batch.instance)), 1)
    return -(-share // -(-share // most))
