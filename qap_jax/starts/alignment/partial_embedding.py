"""Some nodes of a pattern placed on a target graph, so that each edge between two of them lies on an edge.

A set of placements is kept as the bits of an integer, with bit k for the placement that was made as the k-th.
"""

from typing import NamedTuple

from qap_jax.problem import UNPLACED

Neighbours = list[list[int]]


class Placement(NamedTuple):
    """One step, and what is needed to take it back."""

    node: int
    #: The frontier's entries that it changed, as they were. None means that there was none.
    earlier: list[tuple[int, list[int] | None]]
    #: If it leaves some node without a place: that node, and the placements that are to blame.
    stuck: int | None
    blamed: int


class PartialEmbedding:
    def __init__(self, pattern: Neighbours, target: Neighbours, domains: list[bytes]) -> None:
        """`domains[node][place]` is 0 if the node may not have that place."""
        self._pattern, self._target, self._domains = pattern, target, domains
        self.place_of, self.node_at = [UNPLACED] * len(pattern), [UNPLACED] * len(target)
        #: For each node its neighbours that are not placed, and for each place its neighbours that are vacant.
        self.waiting, self.vacant = list(map(len, pattern)), list(map(len, target))
        #: The nodes that are next to a placed one, each with the places that it can still have.
        self.frontier: dict[int, list[int]] = {}
        self.count = 0
        self._bit_of = [0] * len(pattern)

    def place(self, node: int, place: int) -> Placement:
        self.place_of[node], self.node_at[place], self._bit_of[node] = place, node, 1 << self.count
        self._count_in(node, place, 1)
        earlier = [(node, self.frontier.pop(node, None))]
        for beside in self._target[place]:
            if (other := self.node_at[beside]) != UNPLACED and self.waiting[other] > self.vacant[beside]:
                return Placement(node, earlier, other, self._bit_of[other] | self._placements_beside(beside))
        for other in self._affected_by(place):
            earlier.append((other, self.frontier.get(other)))
            self.frontier[other] = self._places_for(other)
            if not self.frontier[other]:
                return Placement(node, earlier, other, self.placements_that_limit(other))
        return Placement(node, earlier, None, 0)

    def take_back(self, placement: Placement) -> None:
        """It must be the last that was made."""
        node, place = placement.node, self.place_of[placement.node]
        self.place_of[node] = self.node_at[place] = UNPLACED
        self._count_in(node, place, -1)
        for other, places in placement.earlier:
            if places is None:
                self.frontier.pop(other, None)
            else:
                self.frontier[other] = places

    def placements_that_limit(self, node: int) -> int:
        """Those that decide which places a node of the frontier can have."""
        placed = [other for other in self._pattern[node] if self.place_of[other] != UNPLACED]
        bits = sum(self._bit_of[other] for other in placed)
        for place in self._target[self.place_of[placed[0]]]:
            if not self._domains[node][place]:
                continue
            if self.node_at[place] != UNPLACED:
                bits |= self._bit_of[self.node_at[place]]
            elif self.vacant[place] < self.waiting[node]:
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
        return sum(self.vacant[each] for each in first + second)

    def _count_in(self, node: int, place: int, change: int) -> None:
        self.count += change
        for other in self._pattern[node]:
            self.waiting[other] -= change
        for beside in self._target[place]:
            self.vacant[beside] -= change

    def _places_for(self, node: int) -> list[int]:
        first, *others = (self.place_of[other] for other in self._pattern[node] if self.place_of[other] != UNPLACED)
        domain, needed = self._domains[node], self.waiting[node]
        places = [
            p for p in self._target[first] if self.node_at[p] == UNPLACED and domain[p] and self.vacant[p] >= needed
        ]
        for other in others:
            places = [place for place in places if place in self._target[other]]
        return places

    def _affected_by(self, place: int) -> set[int]:
        """The nodes that wait beside a placed one within two links of `place`."""
        near = {place, *self._target[place]}
        for beside in self._target[place]:
            if self.node_at[beside] == UNPLACED:
                near.update(self._target[beside])
        placed = (node for each in near if (node := self.node_at[each]) != UNPLACED and self.waiting[node])
        return {other for node in placed for other in self._pattern[node] if self.place_of[other] == UNPLACED}

    def _placements_beside(self, place: int) -> int:
        return sum(self._bit_of[node] for beside in self._target[place] if (node := self.node_at[beside]) != UNPLACED)
