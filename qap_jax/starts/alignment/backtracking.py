"""The search for an embedding of a pattern graph in a target graph, in which every edge lies on an edge.

It is backtracking with forward checking. After a failure it jumps back to the last placement that is to blame (Prosser,
1993), it places first the nodes that have failed most (Boussemart et al., 2004), and it begins again after Luby's
sequence of steps (1993), since a bad early choice can take for ever to refute. The target's nodes are called places.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.partial_embedding import PartialEmbedding
from qap_jax.starts.graphs import hops_from

# Narrowing the domains beforehand may read so many cells.
_MOST_FILTERED_CELLS = 10**8
# The shortest attempt makes so many placements for each node.
_PLACEMENTS_FOR_A_NODE = 4
# This share of the attempts tries the most enclosed places first. That is Warnsdorff's rule, which a pattern that fills
# its target needs.
_WARNSDORFF_SHARE = 0.7
# With a frontier this small the pattern is a few long paths, which can run far before they fail. Only then is it worth
# checking the room that is left, and the way back to where a cycle must close.
_NARROW_FRONTIER = 6
# Looking at so many nodes or places counts as one unit of work.
_VISITS_IN_A_UNIT = 10


@dataclass
class _Choice:
    node: int
    #: The places that are still to be tried, the last one first.
    places: list[int]
    #: The set of placements that have ruled out the node's other places, as `PartialEmbedding` keeps such sets.
    blamed: int


def find_embedding(
    pattern: csr_array, target: csr_array, allowed: np.ndarray, most_work: int, expired: Callable[[], bool]
) -> np.ndarray | None:
    """Each node's place, or None if none is found. The graphs are undirected, and the pattern has no isolated node.

    `allowed[node, place]` says which places a node may have. `most_work` counts updates of a node's places, of which a
    core makes a few hundred thousand in a second.
    """
    domains = _consistent_domains(pattern, target, allowed)
    return _Search(pattern, target, domains).run(most_work, expired) if domains.any(axis=1).all() else None


def _consistent_domains(pattern: csr_array, target: csr_array, allowed: np.ndarray) -> np.ndarray:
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
    return domains


class _Graph:
    """What the search asks of a graph, as Python's lists, which are quicker than arrays to read one entry at a time."""

    def __init__(self, links: csr_array) -> None:
        self.neighbours = [row.tolist() for row in np.split(links.indices, links.indptr[1:-1])]
        self.hops_from = cache(lambda root: hops_from(links, root).tolist())
        colours = hops_from(links, 0) % 2
        is_bipartite = (colours.repeat(np.diff(links.indptr)) != colours[links.indices]).all()
        #: 0 or 1 for each node, so that every edge joins the two. None if the graph has an odd cycle or is in pieces.
        self.colours = colours.tolist() if is_bipartite else None


class _Search:
    def __init__(self, pattern: csr_array, target: csr_array, domains: np.ndarray) -> None:
        self._pattern, self._target, self._size = _Graph(pattern), _Graph(target), pattern.shape[0]
        self._domains, self._domain_sizes = domains, domains.sum(axis=1)
        components, component_of = csgraph.connected_components(pattern)
        self._component_sizes, self._is_connected = np.bincount(component_of)[component_of], components == 1
        self._has_cycles = pattern.nnz // 2 > self._size - components
        self._failures, self._work, self._random = [1] * self._size, 0, random.Random(0)

    def run(self, most_work: int, expired: Callable[[], bool]) -> np.ndarray | None:
        domain_rows, lengths = [row.tobytes() for row in self._domains], _luby_sequence()
        while self._work < most_work and not expired():
            embedding = PartialEmbedding(self._pattern.neighbours, self._target.neighbours, domain_rows)
            exists = self._attempt(embedding, next(lengths) * _PLACEMENTS_FOR_A_NODE * self._size, most_work)
            if exists is not None:
                return np.array(embedding.place_of) if exists else None
        return None

    def _attempt(self, embedding: PartialEmbedding, placements: int, most_work: int) -> bool | None:
        """Whether there is an embedding, or None if so many placements did not tell."""
        enclosed_first = self._random.random() < _WARNSDORFF_SHARE
        choices = [self._next_choice(embedding, enclosed_first)]
        while placements > 0 and self._work < most_work:
            choice = choices[-1]
            # Only the placements of the earlier choices stay.
            embedding.keep_first(len(choices) - 1)
            if not choice.places:
                # Jump back to the last placement that is to blame. If there is none, there is no embedding.
                blamed = choice.blamed & embedding.all_placements
                if blamed == 0:
                    return False
                del choices[blamed.bit_length() :]
                choices[-1].blamed |= blamed
                continue
            conflict = embedding.place(choice.node, choice.places.pop())
            placements, self._work = placements - 1, self._work + embedding.last_updates
            if conflict is not None:
                self._failures[choice.node] += 1
                self._failures[conflict.node] += 1
                choice.blamed |= conflict.blamed
            elif len(choices) == self._size:
                return True
            else:
                choices.append(self._next_choice(embedding, enclosed_first))
        return None

    def _next_choice(self, embedding: PartialEmbedding, enclosed_first: bool) -> _Choice:
        if not embedding.frontier:
            node = self._first_of_a_component(embedding)
            places = [p for p in np.flatnonzero(self._domains[node]).tolist() if embedding.node_at[p] == UNPLACED]
            self._random.shuffle(places)
            return _Choice(node, places, embedding.all_placements)
        node = self._most_constrained(embedding)
        places, blamed = list(embedding.frontier[node]), embedding.placements_that_limit(node)
        if len(places) > 1 and len(embedding.frontier) <= _NARROW_FRONTIER:
            if self._is_connected and not self._has_room(embedding):
                return _Choice(node, [], embedding.all_placements)
            if self._has_cycles:
                places, blamed = self._within_reach(embedding, node, places), embedding.all_placements
        self._random.shuffle(places)
        if enclosed_first and len(places) > 1:
            places.sort(key=embedding.room_around, reverse=True)
        return _Choice(node, places, blamed)

    def _first_of_a_component(self, embedding: PartialEmbedding) -> int:
        """A node that is not placed, and has few places for the size of its component, as a pinned node does."""
        noise = 0.5 + np.array([self._random.random() for _ in range(self._size)])
        freedom = self._domain_sizes * noise / self._component_sizes
        self._work += self._size // _VISITS_IN_A_UNIT
        return int(np.where(np.array(embedding.place_of) == UNPLACED, freedom, np.inf).argmin())

    def _most_constrained(self, embedding: PartialEmbedding) -> int:
        """A node of the frontier with only one place, or else the fewest for its failures. Dead ends come last."""
        best, least = UNPLACED, (True, np.inf)
        for node, places in embedding.frontier.items():
            if len(places) == 1:
                return node
            if (freedom := (embedding.waiting[node] == 0, len(places) / self._failures[node])) < least:
                best, least = node, freedom
        self._work += len(embedding.frontier) // _VISITS_IN_A_UNIT
        return best

    def _has_room(self, embedding: PartialEmbedding) -> bool:
        """Whether enough vacant places can be reached. In bipartite graphs there must be enough of each colour."""
        reachable, unplaced = embedding.reachable_places(), self._size - embedding.count
        self._work += (len(reachable) + self._size) // _VISITS_IN_A_UNIT
        colours, place_colours = self._pattern.colours, self._target.colours
        if colours is None or place_colours is None:
            return len(reachable) >= unplaced
        # One node of the frontier tells which colour of places the nodes of its own colour need.
        node, places = next(iter(embedding.frontier.items()))
        colour, place_colour = colours[node], place_colours[places[0]]
        needed = sum(c == colour and p == UNPLACED for c, p in zip(colours, embedding.place_of, strict=True))
        offered = sum(place_colours[place] == place_colour for place in reachable)
        return offered >= needed and len(reachable) - offered >= unplaced - needed

    def _within_reach(self, embedding: PartialEmbedding, node: int, places: list[int]) -> list[int]:
        """Those of the places that are no further from any placed end of a path than the node is in the pattern."""
        hops, place_of, neighbours = self._pattern.hops_from(node), embedding.place_of, self._pattern.neighbours
        ends = {end for other in embedding.frontier for end in neighbours[other] if place_of[end] != UNPLACED}
        limits = [(self._target.hops_from(place_of[end]), hops[end]) for end in ends if hops[end] > 0]
        return [place for place in places if all(hops_from_end[place] <= most for hops_from_end, most in limits)]


def _luby_sequence() -> Iterator[int]:
    """1, 1, 2, 1, 1, 2, 4, 1, … by Knuth's rule of reluctant doubling."""
    count, length = 1, 1
    while True:
        yield length
        count, length = (count + 1, 1) if count & -count == length else (count, 2 * length)
