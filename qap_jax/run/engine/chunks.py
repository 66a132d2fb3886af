"""Moves chunks between the host and the devices. A chunk's arrays stay on a device from one block to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakValueDictionary

import jax
import numpy as np
from jaxtyping import PyTree

from qap_jax.kernels import Solution
from qap_jax.run.batches.stage import Stage
from qap_jax.run.program.compiling import Leaves, ProgramForm


def to_host(tree: PyTree) -> PyTree:
    """Copy arrays from a device. Blocks run under a guard that allows only this and `jax.device_put`."""
    with jax.transfer_guard_device_to_host("allow"):
        return jax.tree.map(np.asarray, tree)


@dataclass(eq=False)
class _SharedArrays:
    """Device arrays that several chunks may use. They are freed with the last of those chunks."""

    arrays: Leaves


class DeviceChunk(NamedTuple):
    """A chunk's arrays on a device."""

    device: jax.Device
    #: The leaves of its `Lane`s, with an entry for each field, and the leaves of its `State`s.
    lane_fields: list[_SharedArrays]
    state: Leaves

    @property
    def lanes(self) -> Leaves:
        return [array for shared in self.lane_fields for array in shared.arrays]


@dataclass(eq=False)
class Chunk:
    """Lanes that go through the program together. A lane's place among them is its row."""

    lanes: np.ndarray
    #: This is None while the chunk's states are only on the host, in the stage.
    on_device: DeviceChunk | None = field(default=None, repr=False)
    is_ahead_of_host: bool = False
    #: The rounds in which all its lanes have had their turn, and the first row that has not had it in the next.
    rounds: int = 0
    next_row: int = 0
    #: How many of its blocks were cut short for taking more than their share of the time.
    overruns: int = 0


class BufferCache:
    """The device arrays of one stage's chunks. It needs no lock, since a race only sends the same arrays twice."""

    def __init__(self, stage: Stage, form: ProgramForm) -> None:
        self._stage, self._form = stage, form
        self._shared: WeakValueDictionary[Hashable, _SharedArrays] = WeakValueDictionary()
        self._blank_states: dict[jax.Device, Leaves] = {}
        lane_bytes = stage.estimates.instance_bytes + sum(array[0].nbytes for array in jax.tree.leaves(stage.state))
        #: The most that one chunk holds on a device.
        self.chunk_bytes = form.lanes * lane_bytes

    def on(self, device: jax.Device, chunk: Chunk) -> DeviceChunk:
        """Return the chunk's arrays on `device`, and send those that are not there yet."""
        if chunk.on_device is not None and chunk.on_device.device is device:
            return chunk.on_device

        def shared(name: str, identities: np.ndarray, stack: Callable[[], PyTree]) -> _SharedArrays:
            """Chunks whose rows have the same `identities` share the arrays, as runs of one problem do its instance."""
            key = device, name, identities.tobytes()
            if (arrays := self._shared.get(key)) is None:
                arrays = self._shared[key] = _SharedArrays(jax.device_put(jax.tree.leaves(stack()), device))
            return arrays

        stage = self._stage
        jobs, runs = np.divmod(self.filled(chunk.lanes), stage.runs)
        methods, owners = stage.method_of[jobs], jobs[:1] if self._form.shares_instance else jobs
        lane_fields = [
            shared("instances", stage.forms.instance_of[owners], lambda: stage.instances(owners)),
            shared("methods", methods, lambda: stage.stacked_methods(methods)),
            shared("keys", runs, lambda: stage.keys[runs]),
            shared("targets", stage.targets[jobs], lambda: stage.targets[jobs]),
        ]
        return DeviceChunk(device, lane_fields, self._state_on(device, chunk))

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each row of the program. If the chunk is not full, the spare rows copy its first."""
        return np.concatenate([values, values[:1].repeat(self._form.lanes - len(values), axis=0)])

    def fetch(self, chunk: Chunk, *, whole: bool) -> None:
        """Copy the chunk's states to the stage: all of them if `whole`, and otherwise only the bests."""
        if chunk.on_device is not None and chunk.is_ahead_of_host:
            state = chunk.on_device.state  # Its first leaves are those of the best solution.
            arrays = to_host(state if whole else state[: len(Solution._fields)])
            self._stage.store(chunk.lanes, [array[: len(chunk.lanes)] for array in arrays])
            chunk.is_ahead_of_host = not whole

    def _state_on(self, device: jax.Device, chunk: Chunk) -> Leaves:
        if chunk.on_device is not None:
            return jax.device_put(chunk.on_device.state, device)
        # The program does not read the state of a lane that begins afresh, so one blank serves all such chunks.
        is_blank = bool((self._stage.fresh[chunk.lanes] & ~self._stage.takes_over[chunk.lanes]).all())
        if is_blank and device in self._blank_states:
            return self._blank_states[device]
        lanes = self.filled(chunk.lanes)
        state = jax.device_put([array[lanes] for array in jax.tree.leaves(self._stage.state)], device)
        if is_blank:
            self._blank_states[device] = state
        return state
