"""The start of an alignment: match the surest nodes by their signatures, and grow the match along the links."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.evidence import Evidence, surest_pairs

# What a matched neighbour in common is worth, in units of log-likelihood.
_WITNESS_WORTH = 4.0
# Each round matches this many times as many nodes as the last, from the first share up to all, and then a few repeat.
_FIRST_SHARE, _GROWTH, _LAST_ROUNDS = 0.02, 1.3, 6


def grown(evidence: Evidence, expired: Callable[[], bool]) -> np.ndarray:
    """A location for most items, and -1 for the rest.

    This is percolation matching, except that each round decides all pairs afresh.
    """
    seeds = evidence.seeds
    known = np.flatnonzero(seeds != UNPLACED)
    items, locations = known, seeds[known]
    rounds = int(np.ceil(-np.log(_FIRST_SHARE) / np.log(_GROWTH))) + _LAST_ROUNDS
    for share in _FIRST_SHARE * _GROWTH ** np.arange(rounds):
        heard = evidence.affordable(items, locations)
        matched = csr_array((np.ones(heard.sum(), np.float32), (items[heard], locations[heard])), evidence.shape)
        rows, columns, scores = evidence.scored(evidence.witnesses(matched), _WITNESS_WORTH)
        found = surest_pairs(rows, columns, scores)[: int(share * len(seeds)) + 1]
        items, locations = np.append(known, rows[found]), np.append(seeds[known], columns[found])
        if expired():
            break
    assignment = np.full(len(seeds), UNPLACED)
    assignment[items] = locations
    return assignment
