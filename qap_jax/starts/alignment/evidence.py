"""What speaks for matching two nodes: their signatures, and their neighbours that are matched to each other."""

from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.signatures import CANDIDATES, Signatures, log_likelihood

# Pairs that the matched nodes' neighbours may suggest in one round: so many, or so many for each node if that is more.
_MOST_PAIRS, _MOST_PAIRS_EACH = 10**6, 16
_PAIRS_AT_ONCE = 2**15
_GREEDY_ROUNDS = 4
# Stands in for no witness, where a sparse matrix would drop a 0.
_TRACE = 1e-3


class Evidence:
    """For two graphs, as lists of layers. `seeds` has the location of each item that is known, and -1 for the rest."""

    def __init__(self, flows: list[csr_array], graphs: list[csr_array], looks: Signatures, seeds: np.ndarray) -> None:
        #: Each layer's two graphs, undirected and without weights.
        self.layers = [(_pattern(flow), _pattern(graph)) for flow, graph in zip(flows, graphs, strict=True)]
        self.shape = len(seeds), graphs[0].shape[0]
        self.seeds, self._looks = seeds, looks
        items = np.repeat(np.arange(len(seeds)), CANDIDATES)
        traces = np.full(len(items), _TRACE, np.float32)
        self._alike = csr_array((traces, (items, looks.candidates.ravel())), self.shape)

    def affordable(self, items: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """Which of these matched pairs, from the first on, may be witnesses in one round."""
        suggested = sum(
            np.diff(links.indptr)[items] * np.diff(graph.indptr)[locations].astype(np.int64)
            for links, graph in self.layers
        )
        return np.cumsum(suggested) <= max(_MOST_PAIRS, _MOST_PAIRS_EACH * len(self.seeds))

    def witnesses(self, matched: csr_array) -> csr_array:
        """For each item and location, the weight of the matched pairs that are their neighbours in one layer."""
        return reduce(add, (links @ matched @ graph for links, graph in self.layers))

    def scored(self, witnesses: csr_array, worth: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The items, locations and log-likelihoods of the pairs that have witnesses or look alike, seeds apart."""
        pairs = csr_array(witnesses + self._alike).tocoo()
        free = (self.seeds[pairs.row] == UNPLACED) & ~np.isin(pairs.col, self.seeds, kind="table")
        items, locations = pairs.row[free], pairs.col[free]
        misfits = self._misfits(items, locations)
        return items, locations, worth * pairs.data[free] + log_likelihood(misfits.astype(np.float64))

    def _misfits(self, items: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """The squared distance between each pair's signatures, a few pairs at a time so as to stay in the cache."""
        misfits = np.empty(len(items), np.float32)
        for first in range(0, len(items), _PAIRS_AT_ONCE):
            some = slice(first, first + _PAIRS_AT_ONCE)
            gaps = self._looks.items.take(items[some], axis=0) - self._looks.locations.take(locations[some], axis=0)
            misfits[some] = np.einsum("ij,ij->i", gaps, gaps)
        return misfits


def _pattern(graph: csr_array) -> csr_array:
    return csr_array(graph.astype(bool) + graph.T.astype(bool), dtype=np.float32)


def surest_pairs(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The indices of pairs that share no node, chosen greedily; first those that beat their rivals by most."""
    size = max(rows.max(initial=0), columns.max(initial=0)) + 1
    # Ties must be broken, or one node would be chosen twice.
    scores = scores + 1e-4 * np.random.default_rng(0).random(len(scores))
    chosen, open_pairs = [], np.arange(len(scores))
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
