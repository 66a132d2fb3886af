"""The best distinct assignments of one job: those that its ants report, and their best neighbours."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qap_jax.kernels import Instance
from qap_jax.kernels.dense.forbidden import is_permitted
from qap_jax.kernels.dense.table import swap_delta
from qap_jax.methods.base import DeviceInstance
from qap_jax.problem import UNPLACED

# Trying every swap of an assignment takes n³ steps on the host, which is too long above this size.
_LARGEST_EXPLORED = 512


class Entry(NamedTuple):
    """A solution in device form. Entries sort by cost, and equal costs by assignment."""

    cost: int | float
    assignment: tuple[int, ...]


class Shortlist:
    """The best few assignments. Two count as the same if they differ only by equal items or by equal locations."""

    def __init__(self, instance: DeviceInstance, length: int) -> None:
        self._instance, self._length = instance, length
        self._entries: dict[bytes, Entry] = {}
        #: Once the list is full, no higher cost can enter it.
        self._worst: int | float = np.inf

    def offer(self, assignments: Iterable[np.ndarray], costs: Iterable) -> None:
        """Take in those of these solutions that are good enough. The outcome does not depend on their order."""
        for assignment, cost in zip(assignments, costs, strict=True):
            if cost <= self._worst and is_permitted(self._instance, assignment):
                entry = Entry(np.asarray(cost).item(), tuple(assignment.tolist()))
                identity = self._instance.canonical_form(assignment)
                self._entries[identity] = min(entry, self._entries.get(identity, entry))
        if len(self._entries) > self._length:
            self._entries = dict(sorted(self._entries.items(), key=lambda pair: pair[1])[: self._length])
            self._worst = max(self._entries.values()).cost

    def listed(self) -> list[Entry]:
        """Return the entries, best first."""
        return sorted(self._entries.values())

    def completed(self, best: np.ndarray, cost: float, max_moves: int | None = None) -> list[np.ndarray]:
        """Return the search's answer `best`, which has this `cost`, and then the best other assignments.

        Ants report only local optima, but the second best assignment is often one swap from the best. So this first
        tries every swap of every entry, until the list stays the same.
        """
        self.offer([best], [cost])
        explored: set[tuple[int, ...]] = set()
        instance = self._instance
        if not instance.is_sparse and instance.padded <= _LARGEST_EXPLORED:
            while entry := next((entry for entry in self.listed() if entry.assignment not in explored), None):
                explored.add(entry.assignment)
                self._offer_neighbours(instance, entry, cost, max_moves)
        assignments = [np.array(entry.assignment, np.int32) for entry in self.listed()]
        others = [each for each in assignments if instance.canonical_form(each) != instance.canonical_form(best)]
        return [best, *others[: self._length - 1]]

    def _offer_neighbours(self, instance: Instance, entry: Entry, best_cost: float, max_moves: int | None) -> None:
        assignment = np.array(entry.assignment, np.int32)
        rows, columns = np.nonzero(np.triu(_open_swaps(instance, assignment, max_moves)))
        costs = entry.cost + _swap_changes(instance, assignment)[rows, columns].astype(instance.tolerance.dtype)
        # The search's own answer stays the first, even if it was stopped one swap short of a better one.
        wanted = np.flatnonzero((costs >= best_cost - instance.tolerance) & (costs <= self._worst))
        # Of swaps between the same classes of items and of locations, one is enough.
        items, locations = instance.item_class, instance.location_class[assignment]
        classes = np.stack([items[rows], locations[rows], items[columns], locations[columns]], axis=1)[wanted]
        wanted = wanted[np.unique(classes, axis=0, return_index=True)[1]]
        wanted = wanted[np.argsort(costs[wanted], kind="stable")[: self._length]]

        neighbours = np.tile(assignment, (len(wanted), 1))
        neighbours[np.arange(len(wanted)), rows[wanted]] = assignment[columns[wanted]]
        neighbours[np.arange(len(wanted)), columns[wanted]] = assignment[rows[wanted]]
        new = [
            row for row, neighbour in enumerate(neighbours) if instance.canonical_form(neighbour) not in self._entries
        ]
        self.offer(neighbours[new], costs[wanted][new])


def _open_swaps(instance: Instance, assignment: np.ndarray, max_moves: int | None) -> np.ndarray:
    """Mark the pairs of items whose swap keeps every constraint, and is more than an exchange of equals."""
    items, locations = instance.item_class, instance.location_class[assignment]
    is_open = instance.movable[:, None] & instance.movable
    is_open &= (items[:, None] != items) & (locations[:, None] != locations)
    if instance.allowed is not None:
        is_open &= instance.allowed[:, assignment] & instance.allowed[:, assignment].T
    if max_moves is not None and instance.start_locations is not None and instance.place_locations is not None:
        # `is_away[r, s]` is 1 if item r counts as moved when it is at the place of item s.
        starts = instance.start_locations[:, None]
        is_away = ((starts != UNPLACED) & (starts != instance.place_locations[assignment])).astype(int)
        added_moves = is_away - is_away.diagonal()[:, None]
        is_open &= added_moves + added_moves.T <= max_moves - is_away.trace()
    return np.asarray(is_open)


def _swap_changes(instance: Instance, assignment: np.ndarray) -> np.ndarray:
    """Return δ(r, s) for all r and s. This is `swap_table` in NumPy, so that no answer waits for the compiler."""
    distances = instance.distance[:, assignment]
    placement = instance.linear + (instance.transposed(instance.flow) @ distances).sum(0, instance.flow.dtype)
    crossed = np.asarray(placement[:, assignment])
    own, between = crossed.diagonal(), list(np.asarray(distances[:, :, assignment]))
    return swap_delta(instance, (crossed, crossed.T), (own[:, None], own), list(np.asarray(instance.flow)), between)
