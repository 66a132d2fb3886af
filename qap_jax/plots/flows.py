"""Chooses the flows that a layout shows."""

from typing import NamedTuple

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.cells import edges, is_symmetric


class Flows(NamedTuple):
    """Flows between two placed items, from the lightest to the heaviest."""

    origins: np.ndarray  # Locations.
    destinations: np.ndarray
    weights: np.ndarray  # With their signs.
    total: int  # How many there were to choose from. A symmetric pair counts once.
    directed: bool


def heaviest_flows(problem: Problem, places: np.ndarray, most: int) -> Flows:
    directed = not is_symmetric(problem.forms.flow)
    sources, targets, weights = edges(problem.forms.flow)
    placed = places != UNPLACED
    drawable = np.flatnonzero(
        placed[sources] & placed[targets] & (sources != targets if directed else sources < targets)
    )
    total = len(drawable)
    # Shuffled, so that of many equal flows those that are shown do not all belong to the last items.
    np.random.default_rng(0).shuffle(drawable)
    sizes = np.abs(weights[drawable].astype(np.float64))
    heaviest = np.argpartition(sizes, -most)[-most:] if total > most else np.arange(total)
    chosen = drawable[heaviest[np.argsort(sizes[heaviest], kind="stable")]]
    return Flows(places[sources[chosen]], places[targets[chosen]], weights[chosen], total, directed)
