"""A batch's instances, and the way from their assignments and costs back to the user's terms."""

from collections.abc import Hashable, Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from qap_jax.kernels.dense.padding import padded_size, padded_stack
from qap_jax.kernels.number_types import device_targets, users_cost
from qap_jax.methods.auto.colony import LARGEST_TABLE
from qap_jax.methods.base import DeviceInstance
from qap_jax.problem import Problem

if TYPE_CHECKING:
    from qap_jax.kernels.sparse.encoding import SparseEncoding


class FormStack(NamedTuple):
    """Instances of one device form, with a first axis for the problems. Dense ones are not padded yet."""

    instances: DeviceInstance
    #: A device cost is the user's cost less `offset`, times the problem's sign · 2^shift.
    signs: np.ndarray
    shifts: np.ndarray
    offset: int | float = 0
    #: A sparse problem is alone in its stack, and this knows how its items were numbered anew.
    sparse: "SparseEncoding | None" = None

    @property
    def is_sparse(self) -> bool:
        return self.instances.is_sparse

    @property
    def padded(self) -> int:
        return self.instances.initial.shape[-1] if self.is_sparse else padded_size(self.instances.padded)

    @property
    def signature(self) -> Hashable:
        """Stacks with the same signature fit the same programs."""
        return self.instances.stack_signature, self.padded


class DeviceForms:
    """The instances of one batch's jobs, which all fit the same programs. Each is a row in one of the `stacks`."""

    def __init__(
        self, problems: list[Problem], stacks: list[FormStack], stack_of: np.ndarray, row_of: np.ndarray
    ) -> None:
        self.problems, self._stacks, self._stack_of, self._row_of = problems, stacks, stack_of, row_of
        self.padded, self.is_sparse = stacks[0].padded, stacks[0].is_sparse
        self.tolerance = stacks[0].instances.tolerance[0]
        first = stacks[0].instances
        #: The type of a dense instance's matrices.
        self.table_type = None if first.is_sparse else first.flow.dtype
        #: By job, a number that jobs with the same instance have in common.
        self.instance_of = np.cumsum([0, *(len(stack.signs) for stack in stacks)])[stack_of] + row_of
        self.signs = np.concatenate([stack.signs for stack in stacks]).astype(np.int64)[self.instance_of]
        self.shifts = np.concatenate([stack.shifts for stack in stacks])[self.instance_of]
        self.offsets = [stacks[stack].offset for stack in stack_of.tolist()]
        #: By job, how many items may move.
        self.sizes = np.concatenate([stack.instances.size for stack in stacks])[self.instance_of]

    def for_a_worker(self, jobs: np.ndarray) -> "DeviceForms":
        """Return only these jobs' instances, each once, and without the way back to their problems."""
        stacks: list[FormStack] = []
        stack_of, row_of = np.empty(len(jobs), np.int64), np.empty(len(jobs), np.int64)
        for number in np.unique(self._stack_of[jobs]).tolist():
            instances, signs, shifts, offset, _ = self._stacks[number]
            is_in_stack = self._stack_of[jobs] == number
            rows, row_of[is_in_stack] = np.unique(self._row_of[jobs[is_in_stack]], return_inverse=True)
            stack_of[is_in_stack] = len(stacks)
            own = instances if len(rows) == len(signs) else jax.tree.map(itemgetter(rows), instances)
            stacks.append(FormStack(own, signs[rows], shifts[rows], offset))
        return DeviceForms([], stacks, stack_of, row_of)

    def stacked(self, jobs: np.ndarray, size: int, numbers: DTypeLike | None = None) -> DeviceInstance:
        """Stack these jobs' instances. Dense ones are padded to `size`, and get the type `numbers` if it is given."""
        stack_of, row_of = self._stack_of[jobs], self._row_of[jobs]
        if self.is_sparse:
            stacks = [self._stacks[stack].instances for stack in stack_of]
            return stacks[0] if len(jobs) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *stacks)
        parts = []
        for stack in np.unique(stack_of).tolist():
            places = np.flatnonzero(stack_of == stack)
            # One row is not copied, since it may be large.
            rows = row_of[places] if len(places) > 1 else slice(row_of[places[0]], row_of[places[0]] + 1)
            parts.append((places, jax.tree.map(itemgetter(rows), self._stacks[stack].instances)))
        return padded_stack(parts, size, numbers)

    def instance(self, job: int) -> DeviceInstance:
        return jax.tree.map(itemgetter(0), self.stacked(np.array([job]), self.padded))

    def by_stack(self, jobs: np.ndarray) -> Iterator[tuple[np.ndarray, Any, np.ndarray]]:
        """For each stack, yield its jobs' places among these, its unpadded instances, and those jobs' rows in them."""
        if not len(jobs):
            return
        order = np.argsort(self._stack_of[jobs], kind="stable")
        boundaries = np.flatnonzero(np.diff(self._stack_of[jobs[order]])) + 1
        for places in np.split(order, boundaries):
            stack = self._stacks[self._stack_of[jobs[places[0]]]]
            yield places, stack.instances, self._row_of[jobs[places]]

    def may_have_twins(self, job: int) -> bool:
        """Whether two of the job's items, or two of its places, may be interchangeable."""
        instances, row = self._stacks[self._stack_of[job]].instances, self._row_of[job]
        # Interchangeable items are sought only for a swap table, so any other form may have some.
        if instances.is_sparse or instances.padded > LARGEST_TABLE:
            return True
        own = np.arange(instances.padded)
        return bool((instances.item_class[row] != own).any() or (instances.location_class[row] != own).any())

    def first_assignments(self, jobs: np.ndarray) -> np.ndarray:
        """Return each job's `initial` assignment, padded."""
        assignments = np.tile(np.arange(self.padded, dtype=np.int32), (len(jobs), 1))
        for stack in set(self._stack_of[jobs].tolist()):
            own, initial = self._stack_of[jobs] == stack, self._stacks[stack].instances.initial
            assignments[own, : initial.shape[1]] = initial[self._row_of[jobs[own]]]
        return assignments

    def assignments(self, job: int, on_device: np.ndarray) -> np.ndarray:
        """Convert one of the job's device assignments, or several, to the user's indices."""
        sparse = self._stacks[self._stack_of[job]].sparse
        return self.problems[job].locations_at(on_device if sparse is None else sparse.places(on_device))

    def cost(self, job: int, on_device: int | float) -> int | float:
        """Convert one of the job's device costs to the user's terms."""
        sign, shift = int(self.signs[job]), int(self.shifts[job])
        return users_cost(on_device, sign, shift, is_integer=self.problems[job].is_integer) + self.offsets[job]

    def targets(self, costs: Sequence[float | None]) -> np.ndarray:
        """Return for each job the highest device cost that reaches this cost of the user's. Nothing reaches None."""
        if all(cost is None for cost in costs):
            return device_targets([None], [1], [0], self.tolerance).repeat(len(costs))
        shifted = [None if cost is None else cost - offset for cost, offset in zip(costs, self.offsets, strict=True)]
        return device_targets(shifted, self.signs.tolist(), self.shifts.tolist(), self.tolerance)
