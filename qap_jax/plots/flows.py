"""Chooses the flows that a layout shows."""

from typing import NamedTuple

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.matrices.cells import edges, is_symmetric
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.terms import added


class Flows(NamedTuple):
    """Flows between two placed items, from the lightest to the heaviest."""

    origins: np.ndarray  # Locations.
    destinations: np.ndarray
    weights: np.ndarray  # With their signs.
    total: int  # How many there were to choose from. A symmetric pair counts once.
    directed: bool


def heaviest_flows(problem: Problem, places: np.ndarray, most: int) -> Flows:
    flow = added([layer.flow for layer in problem.layers]) if problem.further_layers else problem.forms.flow
    directed = not is_symmetric(flow)
    sources, targets, weights = edges(flow)
    if problem.capacity is not None:
        # The flows of a location's items are drawn as one, as though each location held one item.
        origins, destinations, shape = places[sources], places[targets], (problem.n_locations,) * 2
        are_placed = (origins != UNPLACED) & (destinations != UNPLACED)
        merged = from_entries(origins[are_placed], destinations[are_placed], weights[are_placed], shape)
        (sources, targets, weights), places = edges(merged), np.arange(problem.n_locations)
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
