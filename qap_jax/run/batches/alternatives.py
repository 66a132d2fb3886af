"""The best distinct assignments of one job: those that its ants report, and their best neighbours."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qap_jax.kernels import Instance
from qap_jax.kernels.dense.forbidden import is_permitted
from qap_jax.kernels.dense.table import mutual
from qap_jax.problem import UNPLACED

# Trying every swap of an assignment takes n³ steps on the host, which is too long above this size.
_LARGEST_EXPLORED = 512


class Shortlist:
    """It holds device assignments. Two are the same if they differ only by equal items or by equal locations."""

    def __init__(self, instance: Any, length: int) -> None:
        self._instance, self._length = instance, length
        self._entries: dict[bytes, tuple[Any, tuple[int, ...]]] = {}
        self._worst = np.inf

    def offer(self, assignments: Iterable[np.ndarray], costs: Iterable[Any]) -> None:
        """The outcome does not depend on the order of the offers."""
        for assignment, cost in zip(assignments, costs, strict=True):
            if cost <= self._worst and is_permitted(self._instance, assignment):
                entry, identity = (np.asarray(cost).item(), tuple(assignment.tolist())), self._identity(assignment)
                self._entries[identity] = min(entry, self._entries.get(identity, entry))
        if len(self._entries) > self._length:
            self._entries = dict(sorted(self._entries.items(), key=lambda pair: pair[1])[: self._length])
            self._worst = max(self._entries.values())[0]

    def listed(self) -> list[tuple[Any, tuple[int, ...]]]:
        """Each one's cost and assignment, best first."""
        return sorted(self._entries.values())

    def completed(self, best: np.ndarray, cost: Any, max_moves: int | None = None) -> list[np.ndarray]:
        """`best`, and the best others. Ants report local optima, but the second best is often one swap away."""
        self.offer([best], [cost])
        explored: set[tuple[int, ...]] = set()
        if isinstance(self._instance, Instance) and self._instance.padded <= _LARGEST_EXPLORED:
            while entry := next((entry for entry in self.listed() if entry[1] not in explored), None):
                explored.add(entry[1])
                self._offer_neighbours(np.array(entry[1], np.int32), entry[0], cost, max_moves)
        assignments = [np.array(assignment, np.int32) for _, assignment in self.listed()]
        others = [each for each in assignments if self._identity(each) != self._identity(best)]
        return [best, *others[: self._length - 1]]

    def _offer_neighbours(self, assignment: np.ndarray, cost: Any, at_least: Any, max_moves: int | None) -> None:
        instance = self._instance
        items, sites = instance.item_class, instance.location_class[assignment]
        real = instance.movable[:, None] & instance.movable & (items[:, None] != items) & (sites[:, None] != sites)
        if instance.allowed is not None:
            real &= instance.allowed[:, assignment] & instance.allowed[:, assignment].T
        if max_moves is not None:
            starts = instance.start_locations[:, None]
            away = ((starts != UNPLACED) & (starts != instance.place_locations[assignment])).astype(int)
            added = away - away.diagonal()[:, None]
            real &= added + added.T <= max_moves - away.trace()
        rows, columns = np.nonzero(np.triu(real))
        costs = cost + _swap_changes(instance, assignment)[rows, columns].astype(instance.tolerance.dtype)
        # The search's own answer stays the first, even if it was stopped one swap short of a better one.
        wanted = np.flatnonzero((costs >= at_least - instance.tolerance) & (costs <= self._worst))
        # Of swaps between the same classes of items and of locations, one is enough.
        kinds = np.stack([items[rows], sites[rows], items[columns], sites[columns]], axis=1)[wanted]
        wanted = wanted[np.unique(kinds, axis=0, return_index=True)[1]]
        wanted = wanted[np.argsort(costs[wanted], kind="stable")[: self._length]]
        neighbours = np.tile(assignment, (len(wanted), 1))
        neighbours[np.arange(len(wanted)), rows[wanted]] = assignment[columns[wanted]]
        neighbours[np.arange(len(wanted)), columns[wanted]] = assignment[rows[wanted]]
        fresh = [place for place, each in enumerate(neighbours) if self._identity(each) not in self._entries]
        self.offer(neighbours[fresh], costs[wanted][fresh])

    def _identity(self, assignment: np.ndarray) -> bytes:
        instance = self._instance
        if not isinstance(instance, Instance):
            places = assignment[instance.guide.active]
            return (places if instance.siblings is None else instance.siblings.first[places]).tobytes()
        return np.sort(instance.item_class * len(assignment) + instance.location_class[assignment]).tobytes()


def _swap_changes(instance: Any, assignment: np.ndarray) -> np.ndarray:
    """δ(r, s) for all r and s, by the formula of `kernels/dense/table.py`."""
    reach = instance.distance[:, assignment]
    placement = instance.linear + (instance.transposed(instance.flow) @ reach).sum(0, instance.flow.dtype)
    crossed, exchange = placement[:, assignment], mutual(instance, list(instance.flow), list(reach[:, :, assignment]))
    return crossed + crossed.T - crossed.diagonal()[:, None] - crossed.diagonal() + exchange
