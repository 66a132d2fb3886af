"""A sparse relaxation of an alignment: graduated assignment over only the pairs that have some evidence."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.evidence import Evidence, surest_pairs

# What a matched neighbour in common is worth at each step, in units of log-likelihood.
_WITNESS_WORTHS = np.geomspace(2, 6, 20)
_SINKHORN_ROUNDS = 5
# A pair with less weight is forgotten, which keeps the matrix sparse.
_LEAST_WEIGHT = 0.01
_LOG_FLOOR = -40.0


def softly_matched(evidence: Evidence, expired: Callable[[], bool]) -> np.ndarray | None:
    """A location for most items, and -1 for the rest; or None if the graphs have too many links for it.

    Unlike growth it keeps several candidates for each node alive, which pays where nodes have few links.
    """
    seeds, shape = evidence.seeds, evidence.shape
    known = np.flatnonzero(seeds != UNPLACED)
    items, locations, weights = known, seeds[known], np.ones(len(known))
    for worth in _WITNESS_WORTHS:
        if not evidence.affordable(items, locations).all() or expired():
            return None
        matched = csr_array((weights, (items, locations)), shape)
        rows, columns, scores = evidence.scored(evidence.witnesses(matched), worth)
        if len(rows) == 0:
            return None
        likeliest = np.full(shape[0], -np.inf)
        np.maximum.at(likeliest, rows, scores)
        spread = np.exp(np.maximum(scores - likeliest[rows], _LOG_FLOOR))
        for _ in range(_SINKHORN_ROUNDS):
            spread /= np.bincount(columns, spread)[columns]
            spread /= np.bincount(rows, spread)[rows]
        kept = spread > _LEAST_WEIGHT
        items, locations = np.append(known, rows[kept]), np.append(seeds[known], columns[kept])
        weights = np.append(np.ones(len(known)), spread[kept])
    chosen = surest_pairs(rows, columns, spread)
    assignment = seeds.copy()
    assignment[rows[chosen]] = columns[chosen]
    return assignment
