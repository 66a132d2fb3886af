"""The search for an embedding of one graph in another, in which every edge lies on an edge.

It is backtracking with forward checking. After a failure it jumps back to the last placement that is to blame (Prosser,
1993), it places first the nodes that have failed most (Boussemart et al., 2004), and it begins again after Luby's
sequence of steps (1993), since a bad early choice can take for ever to refute.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.partial_embedding import Neighbours, PartialEmbedding, Placement
from qap_jax.starts.layout.embedding import hops_from

# Narrowing the domains beforehand may read so many cells.
_MOST_FILTERED_CELLS = 10**8
# The shortest attempt makes so many placements for each node.
_PLACEMENTS_FOR_A_NODE = 4
# This share of the attempts keeps to the walls, as Warnsdorff's rule does, which a pattern that fills the target needs.
_TIGHT_SHARE = 0.7
# With a frontier this small the pattern is a few long paths, which can run far before they fail. Only then is it worth
# checking the room that is left, and the way back to where a cycle must close.
_NARROW_FRONTIER = 6
# Work is counted in updates of a node's places. Visiting so many places in a check of the room counts as one.
_VISITS_IN_A_UNIT = 10


@dataclass
class _Choice:
    """A node, its places that are still to be tried from the last, and the placements that ruled out any others."""

    node: int
    places: list[int]
    blamed: int
    placement: Placement | None = None


def embedded(
    pattern: csr_array, target: csr_array, allowed: np.ndarray, most_work: int, expired: Callable[[], bool]
) -> np.ndarray | None:
    """Each node's place, or None. The graphs are undirected, and every node of the pattern has an edge.

    Args:
        allowed: [nodes, places], which each node may have.
        most_work: In updates of a node's places, of which a core makes a few hundred thousand a second.
    """
    domains = _consistent_domains(pattern, target, allowed)
    return None if domains is None else _Search(pattern, target, domains).run(most_work, expired)


def _consistent_domains(pattern: csr_array, target: csr_array, allowed: np.ndarray) -> np.ndarray | None:
    """A node keeps a place only if each of its neighbours can have one beside it, and there are enough for all."""
    degrees = np.diff(pattern.indptr)[:, None]
    domains = allowed & (degrees <= np.diff(target.indptr))
    pattern, target = pattern.astype(np.float32), target.astype(np.float32)
    cells_in_a_pass = pattern.nnz * target.shape[0] + target.nnz * pattern.shape[0]
    for _ in range(_MOST_FILTERED_CELLS // cells_in_a_pass):
        cells = domains.astype(np.float32)
        neighbours_with_a_place = pattern @ (cells @ target > 0).astype(np.float32)
        places_for_neighbours = (pattern @ cells > 0).astype(np.float32) @ target
        narrowed = domains & (neighbours_with_a_place >= degrees) & (places_for_neighbours >= degrees)
        if np.array_equal(narrowed, domains):
            break
        domains = narrowed
    return domains if domains.any(axis=1).all() else None


class _Search:
    def __init__(self, pattern: csr_array, target: csr_array, domains: np.ndarray) -> None:
        self._pattern, self._target, self._domains = _neighbours(pattern), _neighbours(target), domains
        self._domain_rows, self._domain_sizes = [row.tobytes() for row in domains], domains.sum(axis=1)
        self._pattern_hops, self._target_hops = (cache(partial(_hops, graph)) for graph in (pattern, target))
        components, component_of = csgraph.connected_components(pattern)
        self._component_sizes, self._is_connected = np.bincount(component_of)[component_of], components == 1
        self._has_cycles = pattern.nnz // 2 > pattern.shape[0] - components
        self._pattern_colours, self._target_colours = _colours(pattern), _colours(target)
        self._failures, self._work, self._random = [1] * pattern.shape[0], 0, random.Random(0)

    def run(self, most_work: int, expired: Callable[[], bool]) -> np.ndarray | None:
        lengths = _luby_sequence()
        while self._work < most_work and not expired():
            partial_embedding = PartialEmbedding(self._pattern, self._target, self._domain_rows)
            placements = next(lengths) * _PLACEMENTS_FOR_A_NODE * len(self._pattern)
            if (is_found := self._attempt(partial_embedding, placements, most_work)) is not None:
                return np.array(partial_embedding.place_of) if is_found else None
        return None

    def _attempt(self, embedding: PartialEmbedding, placements: int, most_work: int) -> bool | None:
        """Whether there is an embedding, or None if so many placements did not tell."""
        is_tight = self._random.random() < _TIGHT_SHARE
        choices = [self._next_choice(embedding, is_tight)]
        while placements > 0 and self._work < most_work:
            choice = choices[-1]
            if choice.placement is not None:
                embedding.take_back(choice.placement)
                choice.placement = None
            if not choice.places:
                if not _jump_back(embedding, choices):
                    return False
                continue
            placement = choice.placement = embedding.place(choice.node, choice.places.pop())
            placements, self._work = placements - 1, self._work + len(placement.earlier)
            if placement.stuck is not None:
                self._failures[choice.node] += 1
                self._failures[placement.stuck] += 1
                choice.blamed |= placement.blamed
            elif embedding.count == len(self._pattern):
                return True
            else:
                choices.append(self._next_choice(embedding, is_tight))
        return None

    def _next_choice(self, embedding: PartialEmbedding, is_tight: bool) -> _Choice:
        frontier, all_placements = embedding.frontier, (1 << embedding.count) - 1
        if not frontier:
            node = self._first_of_a_component(embedding)
            places = [p for p in np.flatnonzero(self._domains[node]).tolist() if embedding.node_at[p] == UNPLACED]
            self._random.shuffle(places)
            return _Choice(node, places, all_placements)
        node = self._most_pressing(embedding)
        places, blamed = list(frontier[node]), embedding.placements_that_limit(node)
        if len(places) > 1 and len(frontier) <= _NARROW_FRONTIER:
            if self._is_connected and not self._has_room(embedding):
                return _Choice(node, [], all_placements)
            if self._has_cycles:
                places, blamed = self._within_reach(embedding, node, places), all_placements
        self._random.shuffle(places)
        if is_tight and len(places) > 1:
            places.sort(key=embedding.room_around, reverse=True)
        return _Choice(node, places, blamed)

    def _first_of_a_component(self, embedding: PartialEmbedding) -> int:
        """A node with few places, in a large component, or in one that a pin holds fast."""
        luck = 0.5 + np.array([self._random.random() for _ in self._pattern])
        freedom = self._domain_sizes * luck / self._component_sizes
        self._work += len(self._pattern) // _VISITS_IN_A_UNIT
        return int(np.where(np.array(embedding.place_of) == UNPLACED, freedom, np.inf).argmin())

    def _most_pressing(self, embedding: PartialEmbedding) -> int:
        """One that has only one place, or else the fewest for its failures. Those that lead no further come last."""
        best, least = UNPLACED, (True, np.inf)
        for node, places in embedding.frontier.items():
            if len(places) == 1:
                return node
            if (freedom := (embedding.waiting[node] == 0, len(places) / self._failures[node])) < least:
                best, least = node, freedom
        self._work += len(embedding.frontier) // _VISITS_IN_A_UNIT
        return best

    def _has_room(self, embedding: PartialEmbedding) -> bool:
        """Whether enough places can be reached. In a target of two colours, there must be enough of each."""
        reachable, place_of = embedding.reachable_places(), embedding.place_of
        self._work += (len(reachable) + len(place_of)) // _VISITS_IN_A_UNIT
        if self._pattern_colours is None or self._target_colours is None:
            return len(reachable) >= len(place_of) - embedding.count
        node, places = next(iter(embedding.frontier.items()))
        own_colour, its_places_colour = self._pattern_colours[node], self._target_colours[places[0]]
        alike = sum(c == own_colour and p == UNPLACED for c, p in zip(self._pattern_colours, place_of, strict=True))
        places_alike = sum(self._target_colours[place] == its_places_colour for place in reachable)
        return places_alike >= alike and len(reachable) - places_alike >= len(place_of) - embedding.count - alike

    def _within_reach(self, embedding: PartialEmbedding, node: int, places: list[int]) -> list[int]:
        """No two nodes can lie further apart than they are in the pattern."""
        hops, place_of = self._pattern_hops(node), embedding.place_of
        ends = {end for other in embedding.frontier for end in self._pattern[other] if place_of[end] != UNPLACED}
        limits = [(self._target_hops(place_of[end]), hops[end]) for end in ends if hops[end] > 0]
        return [place for place in places if all(hops_from_end[place] <= most for hops_from_end, most in limits)]


def _jump_back(embedding: PartialEmbedding, choices: list[_Choice]) -> bool:
    """The last choice has no place left. False if no earlier one is to blame, so that there is no embedding."""
    blamed = choices.pop().blamed & ((1 << len(choices)) - 1)
    if blamed == 0:
        return False
    while len(choices) > blamed.bit_length():
        skipped = choices.pop().placement
        assert skipped is not None
        embedding.take_back(skipped)
    choices[-1].blamed |= blamed
    return True


def _luby_sequence() -> Iterator[int]:
    """1, 1, 2, 1, 1, 2, 4, 1, … by Knuth's rule of reluctant doubling."""
    count, length = 1, 1
    while True:
        yield length
        count, length = (count + 1, 1) if count & -count == length else (count, 2 * length)


def _neighbours(graph: csr_array) -> Neighbours:
    return [row.tolist() for row in np.split(graph.indices, graph.indptr[1:-1])]


def _hops(graph: csr_array, root: int) -> list[int]:
    return hops_from(graph, root).tolist()


def _colours(graph: csr_array) -> list[int] | None:
    """0 or 1 for each node, so that every edge joins the two, or None if the graph has an odd cycle or is in pieces."""
    colours = hops_from(graph, 0) % 2
    starts = np.repeat(colours, np.diff(graph.indptr))
    return colours.tolist() if (starts != colours[graph.indices]).all() else None
