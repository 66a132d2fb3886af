"""Lanes that go through the program together, and whose arrays stay on a device between blocks."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import jax
import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine import transfers
from qap_jax.run.program.compiling import ProgramForm


@dataclass(eq=False)
class _Shared:
    """Device arrays that several chunks use. They are freed with the last of those."""

    arrays: list[jax.Array]


class Resident(NamedTuple):
    """A chunk on a device."""

    device: Any
    #: The leaves of its `Lane`s, in parts, and those of its `State`s.
    parts: list[_Shared]
    state: list[jax.Array]

    @property
    def lanes(self) -> list[jax.Array]:
        return [array for part in self.parts for array in part.arrays]


@dataclass(eq=False)
class Chunk:
    lanes: np.ndarray
    #: None while the chunk's states are on the host, in the stage.
    resident: Resident | None = field(default=None, repr=False)
    #: Whether the device has later states than the stage.
    ahead_of_host: bool = False
    #: The rounds in which all its lanes have had their turn, and the first row that has not had it in the next.
    rounds: int = 0
    next_row: int = 0
    #: How many of its blocks were cut short for taking more than their share of the time.
    overruns: int = 0


class BufferCache:
    """Moves one stage's chunks between the host and the devices."""

    def __init__(self, stage: Stage, form: ProgramForm) -> None:
        self._stage, self._size, self._shares_instance = stage, form.lanes, form.shares_instance
        self._shared: WeakValueDictionary[Hashable, _Shared] = WeakValueDictionary()
        self._blank_states: dict[Any, list[jax.Array]] = {}
        lane_bytes = stage.estimates.instance_bytes + sum(array[0].nbytes for array in jax.tree.leaves(stage.state))
        #: The most that one chunk holds on a device.
        self.chunk_bytes = form.lanes * lane_bytes

    def on(self, device: Any, chunk: Chunk) -> Resident:
        """The chunk's arrays on `device`. Runs of one problem share its instance there."""
        if chunk.resident is not None and chunk.resident.device is device:
            return chunk.resident
        stage, lanes = self._stage, self.filled(chunk.lanes)
        jobs, runs = np.divmod(lanes, stage.runs)
        methods, owners = stage.method_of[jobs], jobs[:1] if self._shares_instance else jobs
        parts = [
            self._part(
                (device, "instances"), stage.forms.instance_of[owners], lambda: jax.tree.leaves(stage.instances(owners))
            ),
            self._part((device, "methods"), methods, lambda: stage.stacked_methods(methods)),
            self._part((device, "keys"), runs, lambda: [stage.keys[runs]]),
            self._part((device, "targets"), stage.targets[jobs], lambda: [stage.targets[jobs]]),
        ]
        return Resident(device, parts, self._state_on(device, chunk))

    def filled(self, values: np.ndarray) -> np.ndarray:
        """A value for each of the program's lanes. In a last chunk that is not full, spare lanes copy the first."""
        return np.concatenate([values, values[:1].repeat(self._size - len(values), axis=0)])

    def fetch(self, chunk: Chunk, *, whole: bool = True) -> None:
        """Bring the stage's states up to date. Unless `whole`, that is only their bests, which the results need."""
        if chunk.resident is not None and chunk.ahead_of_host:
            arrays = transfers.to_host(chunk.resident.state if whole else chunk.resident.state[: len(Solution._fields)])
            self._stage.store(chunk.lanes, [array[: len(chunk.lanes)] for array in arrays])
            chunk.ahead_of_host = not whole

    def evict(self, chunk: Chunk, *, whole: bool = True) -> None:
        self.fetch(chunk, whole=whole)
        chunk.resident = None

    def _part(self, place: tuple[Any, str], identities: np.ndarray, stack: Callable[[], list[Any]]) -> _Shared:
        """`place` is a device and the part's name. Parts whose rows have the same `identities` are the same."""
        key, device = (place, identities.tobytes()), place[0]
        part = self._shared.get(key)
        if part is None:
            part = self._shared[key] = _Shared(transfers.to_device(stack(), device))
        return part

    def _state_on(self, device: Any, chunk: Chunk) -> list[jax.Array]:
        if chunk.resident is not None:
            return transfers.to_device(chunk.resident.state, device)
        all_fresh = bool((self._stage.fresh[chunk.lanes] & ~self._stage.takes_over[chunk.lanes]).all())
        if all_fresh and device in self._blank_states:
            return self._blank_states[device]
        lanes = self.filled(chunk.lanes)
        state = transfers.to_device([array[lanes] for array in jax.tree.leaves(self._stage.state)], device)
        if all_fresh:  # The program does not read these.
            self._blank_states[device] = state
        return state
