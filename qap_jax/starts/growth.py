"""The start of an alignment: match the surest nodes by their signatures, and grow the match along the links."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from qap_jax.kernels.sparse.instance import TYPICAL_MISFIT
from qap_jax.problem import UNPLACED
from qap_jax.starts.signatures import CANDIDATES, Signatures

# In units of log-likelihood: what a matched neighbour in common is worth, and the signatures' weight.
_WITNESS, _TRUST = 4.0, 3.0
# Each round matches this many times as many nodes as the last, from the first share up to all, and then a few repeat.
_FIRST_SHARE, _GROWTH, _LAST_ROUNDS = 0.02, 1.3, 6
# Pairs that the matched nodes' neighbours may suggest in one round: so many, or so many for each node if that is more.
_MOST_PAIRS, _MOST_PAIRS_EACH = 10**6, 16
_PAIRS_AT_ONCE = 2**15
_GREEDY_ROUNDS = 4


def grown(
    links: csr_array, graph: csr_array, looks: Signatures, seeds: np.ndarray, expired: Callable[[], bool]
) -> np.ndarray:
    """A location for most items, and -1 for the rest. `seeds` has the location of each item that is known, or -1.

    This is percolation matching (Yartseva and Grossglauser 2013), except that each round decides all pairs afresh.
    """
    count = links.shape[0]
    links, graph = (csr_array(side.astype(bool), dtype=np.float32) for side in (links, graph))
    rows = np.repeat(np.arange(count), CANDIDATES)
    alike = csr_array((np.full(len(rows), 1e-3, np.float32), (rows, looks.candidates.ravel())), (count, graph.shape[0]))
    known = np.flatnonzero(seeds != UNPLACED)
    items, locations = known, seeds[known]
    rounds = int(np.ceil(-np.log(_FIRST_SHARE) / np.log(_GROWTH))) + _LAST_ROUNDS
    for share in _FIRST_SHARE * _GROWTH ** np.arange(rounds):
        suggested = np.diff(links.indptr)[items] * np.diff(graph.indptr)[locations].astype(np.int64)
        affordable = np.cumsum(suggested) <= max(_MOST_PAIRS, _MOST_PAIRS_EACH * count)
        witnesses = links[items[affordable]].T @ graph[locations[affordable]]
        pairs = csr_array(witnesses + alike).tocoo()
        misfits = _misfits(looks, pairs.row, pairs.col)
        scores = _WITNESS * pairs.data - _TRUST * np.log(TYPICAL_MISFIT + misfits)
        scores[(seeds[pairs.row] != UNPLACED) | np.isin(pairs.col, seeds[known])] = -np.inf
        found = _surest_pairs(pairs.row, pairs.col, scores)[: int(share * count) + 1]
        items, locations = np.append(known, pairs.row[found]), np.append(seeds[known], pairs.col[found])
        if expired():
            break
    assignment = np.full(count, UNPLACED)
    assignment[items] = locations
    return assignment


def _misfits(looks: Signatures, items: np.ndarray, locations: np.ndarray) -> np.ndarray:
    """The squared distance between each pair's signatures, a few pairs at a time so as to stay in the cache."""
    misfits = np.empty(len(items), np.float32)
    for first in range(0, len(items), _PAIRS_AT_ONCE):
        some = slice(first, first + _PAIRS_AT_ONCE)
        gaps = looks.items.take(items[some], axis=0) - looks.locations.take(locations[some], axis=0)
        misfits[some] = np.einsum("ij,ij->i", gaps, gaps)
    return misfits


def _surest_pairs(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The indices of pairs that share no node, chosen greedily; first those that beat their rivals by most."""
    size = max(rows.max(), columns.max()) + 1
    # Ties must be broken, or one node would be chosen twice.
    scores = scores + 1e-4 * np.random.default_rng(0).random(len(scores))
    chosen, open_pairs = [], np.flatnonzero(np.isfinite(scores))
    for _ in range(_GREEDY_ROUNDS):
        row, column, score = rows[open_pairs], columns[open_pairs], scores[open_pairs]
        best = (score == _most(row, score, size)[row]) & (score == _most(column, score, size)[column])
        rivals = np.maximum(*(_most(end[~best], score[~best], size)[end[best]] for end in (row, column)))
        chosen.append(open_pairs[best][np.argsort(rivals - score[best], kind="stable")])
        open_pairs = open_pairs[~np.isin(row, row[best], kind="table") & ~np.isin(column, column[best], kind="table")]
    return np.concatenate(chosen)


def _most(nodes: np.ndarray, scores: np.ndarray, size: int) -> np.ndarray:
    most = np.full(size, -np.inf)
    np.maximum.at(most, nodes, scores)
    return most
