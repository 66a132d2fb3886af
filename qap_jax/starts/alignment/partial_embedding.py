"""Some nodes of a pattern placed on a target graph, so that each edge between two of them lies on an edge.

A set of placements is kept as the bits of an integer, with bit k for the placement that was made as the k-th.
"""

from typing import NamedTuple

from qap_jax.problem import UNPLACED


class Conflict(NamedTuple):
    """A node that has no place left, or no room for its neighbours, and the set of placements that are to blame."""

    node: int
    blamed: int


class PartialEmbedding:
    """The graphs are lists of each node's neighbours. `domains[node][place]` is 0 if the node may not go there."""

    def __init__(self, pattern: list[list[int]], target: list[list[int]], domains: list[bytes]) -> None:
        self._pattern, self._target, self._domains = pattern, target, domains
        self.place_of, self.node_at = [UNPLACED] * len(pattern), [UNPLACED] * len(target)
        #: How many neighbours of each node are not placed, and how many neighbours of each place are vacant.
        self.waiting, self._vacant = list(map(len, pattern)), list(map(len, target))
        #: The nodes that are next to a placed one, each with the places that it can still have.
        self.frontier: dict[int, list[int]] = {}
        self.count, self._bit_of = 0, [0] * len(pattern)
        # For each placement, the frontier's entries as they were before it changed them. Its own node's comes first.
        self._undo_log: list[list[tuple[int, list[int] | None]]] = []

    @property
    def all_placements(self) -> int:
        return (1 << self.count) - 1

    @property
    def last_updates(self) -> int:
        """How many of the frontier's entries the last placement changed."""
        return len(self._undo_log[-1])

    def place(self, node: int, place: int) -> Conflict | None:
        """Place a node and update the frontier. The node stays placed even if that causes a conflict."""
        self.place_of[node], self.node_at[place], self._bit_of[node] = place, node, 1 << self.count
        self._update_counts(node, place, 1)
        earlier = [(node, self.frontier.pop(node, None))]
        self._undo_log.append(earlier)
        for beside in self._target[place]:
            if (other := self.node_at[beside]) != UNPLACED and self.waiting[other] > self._vacant[beside]:
                return Conflict(other, self._bit_of[other] | self._placements_beside(beside))
        for other in self._affected_by(place):
            earlier.append((other, self.frontier.get(other)))
            self.frontier[other] = self._places_for(other)
            if not self.frontier[other]:
                return Conflict(other, self.placements_that_limit(other))
        return None

    def keep_first(self, count: int) -> None:
        """Undo all but the first `count` placements."""
        while self.count > count:
            earlier = self._undo_log.pop()
            node, _ = earlier[0]
            place = self.place_of[node]
            self.place_of[node] = self.node_at[place] = UNPLACED
            self._update_counts(node, place, -1)
            for other, places in earlier:
                if places is None:
                    self.frontier.pop(other, None)
                else:
                    self.frontier[other] = places

    def placements_that_limit(self, node: int) -> int:
        """The set of placements that decide which places a node of the frontier can have."""
        placed = [other for other in self._pattern[node] if self.place_of[other] != UNPLACED]
        bits = sum(self._bit_of[other] for other in placed)
        for place in self._target[self.place_of[placed[0]]]:
            if not self._domains[node][place]:
                continue
            if self.node_at[place] != UNPLACED:
                bits |= self._bit_of[self.node_at[place]]
            elif self._vacant[place] < self.waiting[node]:
                bits |= self._placements_beside(place)
        return bits

    def reachable_places(self) -> list[int]:
        """The vacant places to which a path of vacant ones leads from the frontier."""
        seen = {place for places in self.frontier.values() for place in places}
        reached = list(seen)
        for place in reached:
            for beside in self._target[place]:
                if self.node_at[beside] == UNPLACED and beside not in seen:
                    seen.add(beside)
                    reached.append(beside)
        return reached

    def room_around(self, place: int) -> int:
        """About how many vacant places lie within three links."""
        first = [beside for beside in self._target[place] if self.node_at[beside] == UNPLACED]
        second = [far for near in first for far in self._target[near] if self.node_at[far] == UNPLACED and far != place]
        return sum(self._vacant[each] for each in first + second)

    def _update_counts(self, node: int, place: int, change: int) -> None:
        self.count += change
        for other in self._pattern[node]:
            self.waiting[other] -= change
        for beside in self._target[place]:
            self._vacant[beside] -= change

    def _places_for(self, node: int) -> list[int]:
        """The vacant places that are beside all of the node's placed neighbours, and have room for its other ones."""
        first, *others = (self.place_of[other] for other in self._pattern[node] if self.place_of[other] != UNPLACED)
        domain, needed = self._domains[node], self.waiting[node]
        places = [
            p for p in self._target[first] if self.node_at[p] == UNPLACED and domain[p] and self._vacant[p] >= needed
        ]
        for other in others:
            places = [place for place in places if place in self._target[other]]
        return places

    def _affected_by(self, place: int) -> set[int]:
        """The nodes that are not placed, but have a neighbour that is placed within two links of `place`."""
        near = {place, *self._target[place]}
        for beside in self._target[place]:
            if self.node_at[beside] == UNPLACED:
                near.update(self._target[beside])
        placed = (node for each in near if (node := self.node_at[each]) != UNPLACED and self.waiting[node])
        return {other for node in placed for other in self._pattern[node] if self.place_of[other] == UNPLACED}

    def _placements_beside(self, place: int) -> int:
        return sum(self._bit_of[node] for beside in self._target[place] if (node := self.node_at[beside]) != UNPLACED)
