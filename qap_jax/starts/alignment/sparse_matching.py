"""Matching two sparse graphs, by looking only at the pairs of an item and a location that something speaks for.

Two things can speak for a pair: that its nodes have like signatures, and its *witnesses*. A witness is a neighbour of
the item that is matched to a neighbour of the location.
"""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.signatures import Signatures, log_likelihood
from qap_jax.starts.graphs import maxima_by_node, undirected

# In one round, witnesses may speak for so many pairs, or for so many for each item if that is more.
_MOST_PAIRS, _MOST_PAIRS_FOR_AN_ITEM = 10**6, 16
_PAIRS_AT_ONCE = 2**15
_GREEDY_ROUNDS = 4
# This weight stands for no witness, since a sparse matrix would drop a 0.
_NO_WITNESS = 1e-3
# A witness's worth, in units of log-likelihood. It is fixed in percolation, and rises in graduated assignment.
_WITNESS_WORTH, _RISING_WORTHS = 4.0, np.geomspace(2, 6, 20)
# Percolation matches the first share of the items, multiplies it in each round up to all, and then repeats a few times.
_FIRST_SHARE, _GROWTH, _LAST_ROUNDS = 0.02, 1.3, 6
# Graduated assignment forgets a pair with less than the least weight, which keeps its matrix sparse.
_SINKHORN_ROUNDS, _LEAST_WEIGHT, _LOG_FLOOR = 5, 0.01, -40.0


class SparseMatcher:
    """Matches two graphs, each given as a list of layers. `pins` has each item's known location, or -1."""

    def __init__(
        self, flows: list[csr_array], graphs: list[csr_array], signatures: Signatures, pins: np.ndarray
    ) -> None:
        self._layers = [(undirected(flow), undirected(graph)) for flow, graph in zip(flows, graphs, strict=True)]
        self._signatures, self._pins, self._pinned = signatures, pins, np.flatnonzero(pins != UNPLACED)
        self._shape = len(pins), graphs[0].shape[0]
        items = np.arange(len(pins)).repeat(signatures.candidates.shape[1])
        weights = np.full(len(items), _NO_WITNESS, np.float32)
        self._candidates = csr_array((weights, (items, signatures.candidates.ravel())), self._shape)

    def by_percolation(self, expired: Callable[[], bool]) -> np.ndarray:
        """Match the surest nodes, and grow the match along the links. Each round decides all pairs afresh."""
        items, locations = self._with_pins(np.zeros(0, int), np.zeros(0, int))
        rounds = int(np.ceil(-np.log(_FIRST_SHARE) / np.log(_GROWTH))) + _LAST_ROUNDS
        for share in _FIRST_SHARE * _GROWTH ** np.arange(rounds):
            used = self._within_budget(items, locations)
            weights = np.ones(used.sum(), np.float32)
            rows, columns, scores = self._scored_pairs(items[used], locations[used], weights, _WITNESS_WORTH)
            chosen = _greedy_matching(rows, columns, scores)[: int(share * len(self._pins)) + 1]
            items, locations = self._with_pins(rows[chosen], columns[chosen])
            if expired():
                break
        return self._assignment(items, locations)

    def by_graduated_assignment(self, expired: Callable[[], bool]) -> np.ndarray | None:
        """Harden a soft match step by step, or return None if the graphs have too many links for that.

        Unlike percolation it keeps several candidates for each node, which pays where nodes have few links.
        """
        items, locations = self._with_pins(np.zeros(0, int), np.zeros(0, int))
        weights = pinned_weights = np.ones(len(items))
        for worth in _RISING_WORTHS:
            if not self._within_budget(items, locations).all() or expired():
                return None
            rows, columns, scores = self._scored_pairs(items, locations, weights, worth)
            if len(rows) == 0:
                return None
            soft_match = np.exp(np.maximum(scores - maxima_by_node(rows, scores, len(self._pins))[rows], _LOG_FLOOR))
            for _ in range(_SINKHORN_ROUNDS):
                soft_match /= np.bincount(columns, soft_match)[columns]
                soft_match /= np.bincount(rows, soft_match)[rows]
            kept = soft_match > _LEAST_WEIGHT
            items, locations = self._with_pins(rows[kept], columns[kept])
            weights = np.append(pinned_weights, soft_match[kept])
        chosen = _greedy_matching(rows, columns, soft_match)
        return self._assignment(rows[chosen], columns[chosen])

    def _with_pins(self, items: np.ndarray, locations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.append(self._pinned, items), np.append(self._pins[self._pinned], locations)

    def _assignment(self, items: np.ndarray, locations: np.ndarray) -> np.ndarray:
        assignment = self._pins.astype(np.int64)
        assignment[items] = locations
        return assignment

    def _within_budget(self, items: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """Which of these matched pairs, from the first on, can be witnesses without too much work."""
        pairs_of_neighbours = sum(
            np.diff(flow.indptr)[items] * np.diff(graph.indptr)[locations].astype(np.int64)
            for flow, graph in self._layers
        )
        return np.cumsum(pairs_of_neighbours) <= max(_MOST_PAIRS, _MOST_PAIRS_FOR_AN_ITEM * len(self._pins))

    def _scored_pairs(
        self, items: np.ndarray, locations: np.ndarray, weights: np.ndarray, worth: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The items, locations and log-likelihoods of the free pairs that are candidates or have these as witnesses."""
        matched = csr_array((weights, (items, locations)), self._shape)
        witnesses = reduce(add, (flow @ matched @ graph for flow, graph in self._layers))
        pairs = csr_array(witnesses + self._candidates).tocoo()
        is_free = (self._pins[pairs.row] == UNPLACED) & ~np.isin(pairs.col, self._pins, kind="table")
        rows, columns = pairs.row[is_free], pairs.col[is_free]
        # The signatures are compared a few pairs at a time, so as to stay in the cache.
        misfits, (of_items, of_locations, _) = np.empty(len(rows)), self._signatures
        for first in range(0, len(rows), _PAIRS_AT_ONCE):
            some = slice(first, first + _PAIRS_AT_ONCE)
            gaps = of_items.take(rows[some], axis=0) - of_locations.take(columns[some], axis=0)
            misfits[some] = np.einsum("ij,ij->i", gaps, gaps)
        return rows, columns, worth * pairs.data[is_free] + log_likelihood(misfits)


def _greedy_matching(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The indices of high-scoring pairs that share no node. Those that beat their rivals by most come first."""
    count = max(rows.max(initial=0), columns.max(initial=0)) + 1
    # Ties must be broken, or one node would be chosen twice.
    scores = scores + 1e-4 * np.random.default_rng(0).random(len(scores))
    chosen, open_pairs = [], np.arange(len(scores))
    for _ in range(_GREEDY_ROUNDS):
        ends, score = (rows[open_pairs], columns[open_pairs]), scores[open_pairs]
        is_best = np.logical_and(*(score == maxima_by_node(end, score, count)[end] for end in ends))
        best_rivals = np.maximum(*(maxima_by_node(end[~is_best], score[~is_best], count)[end[is_best]] for end in ends))
        chosen.append(open_pairs[is_best][np.argsort(best_rivals - score[is_best], kind="stable")])
        is_taken = np.logical_or(*(np.isin(end, end[is_best], kind="table") for end in ends))
        open_pairs = open_pairs[~is_taken]
    return np.concatenate(chosen)
