"""A start for a small graph inside a large one, whose absent edges count too: an exact copy, found by backtracking.

Swaps seldom find such a copy. But each node that is placed rules out most places for all the others, so a search with
forward checking (McGregor, 1979) often gets there in a few thousand steps. The graphs may be dense and directed, so
this search narrows a set of bits for every node, where `backtracking` looks only at a placed node's surroundings.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count

import numpy as np

from qap_jax.problem import Problem
from qap_jax.problem.constraints.feasibility import inverse_of
from qap_jax.problem.matrices.cells import dense
from qap_jax.problem.matrices.forms import Hierarchy, Points, Table

_LARGEST_PATTERN = 256
# Work is counted in the 64-bit words of the sets that are narrowed. The most takes two or three seconds.
_MOST_WORK = 2**28
# Handling a set at all, and reading a row of a sparse matrix, take as long as so many words.
_WORDS_IN_A_CALL, _WORDS_IN_A_ROW = 48, 2**15
# Early choices decide a search, so it begins again in another order after some work, which doubles now and then.
_FIRST_WORK, _ATTEMPTS_FOR_A_DOUBLING = 2**20, 4

#: For each node that is not placed, the set of its possible places, as the bits of an integer.
_Domains = dict[int, int]


def induced_copy(problem: Problem, expired: Callable[[], bool]) -> np.ndarray | None:
    """The assignment that finds the smaller graph of a matching exactly in the larger, or None if none is found.

    It is sought only if the smaller matrix rewards some pairs and punishes all others.
    """
    flow, distance, _ = problem.forms
    if not problem.maximize or problem.n_items == problem.n_locations or isinstance(distance, Points | Hierarchy):
        return None
    has_more_items = problem.n_items > problem.n_locations
    small, large = (distance, flow) if has_more_items else (flow, distance)
    if small.shape[0] > _LARGEST_PATTERN or not (pattern := dense(small)).all() or pattern.min() > 0 or large.min() < 0:
        return None

    search = _Search(pattern > 0, large != 0)
    nodes, places = range(len(pattern)), np.arange(large.shape[0])
    if problem.mask is not None:
        mask = problem.mask.transposed() if has_more_items else problem.mask
        for node in nodes:
            search.domains[node] &= _as_bits(mask.permits(np.full_like(places, node), places))
    for item, location in problem.pins.items():
        node, place = (location, item) if has_more_items else (item, location)
        search.domains[node] &= 1 << place
    if (found := search.run(expired)) is None:
        return None
    copy = np.array([found[node] for node in nodes])
    return inverse_of(copy, problem.n_items) if has_more_items else copy


class _Search:
    def __init__(self, pattern: np.ndarray, links: Table) -> None:
        # The kind of a pair of nodes counts 1 for an edge to the second, and 2 for an edge from it.
        self._kinds = (pattern + 2 * pattern.T).tolist()
        self._links = (links, links.T) if isinstance(links, np.ndarray) else (links.tocsr(), links.T.tocsr())
        self._size, self._work = links.shape[0], 0
        self._places_by_kind = cache(self._read_places_by_kind)
        leaving, entering, loops = links.sum(axis=1), links.sum(axis=0), links.diagonal()
        self.domains: _Domains = {
            node: _as_bits((leaving >= row.sum()) & (entering >= column.sum()) & (loops == row[node]))
            for node, (row, column) in enumerate(zip(pattern, pattern.T, strict=True))
        }

    def run(self, expired: Callable[[], bool]) -> dict[int, int] | None:
        """Each node's place, or None. An attempt that ends within its limit has tried everything."""
        rng = np.random.default_rng(0)
        for attempt in count():
            limit = min(self._work + (_FIRST_WORK << attempt // _ATTEMPTS_FOR_A_DOUBLING), _MOST_WORK)
            found = self._place_all(self.domains, limit, int(rng.integers(self._size)))
            if found is not None or self._work < limit or self._work >= _MOST_WORK or expired():
                break
        return found

    def _place_all(self, domains: _Domains, limit: int, first_place: int) -> dict[int, int] | None:
        """Try each place of the node that has the fewest, and then place the other nodes in the same way."""
        if not domains:
            return {}
        node = min(domains, key=lambda node: domains[node].bit_count())
        for place in _members(domains[node], first_place):
            self._work += len(domains) * (_WORDS_IN_A_CALL + self._size // 64)
            if self._work >= limit:
                break
            of_kind, kinds = self._places_by_kind(place), self._kinds[node]
            narrowed = {other: places & of_kind[kinds[other]] for other, places in domains.items() if other != node}
            if all(narrowed.values()) and (found := self._place_all(narrowed, limit, first_place)) is not None:
                return found | {node: place}
        return None

    def _read_places_by_kind(self, place: int) -> tuple[int, ...]:
        """For each kind of pair, the set of other places that are linked with this one in just that way."""
        self._work += _WORDS_IN_A_ROW + self._size
        to, back = (_as_bits(dense(links[[place]])[0]) for links in self._links)
        return tuple(places & ~(1 << place) for places in (~to & ~back, to & ~back, back & ~to, to & back))


def _as_bits(members: np.ndarray) -> int:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")


def _members(bits: int, first: int) -> Iterator[int]:
    """The members of a set, from `first` upwards and then from 0."""
    for part in (bits >> first << first, bits & ((1 << first) - 1)):
        while part:
            lowest = part & -part
            yield lowest.bit_length() - 1
            part ^= lowest
