"""Building a sparse search's `Guide` on the host: where to begin, which locations are close, and which look alike."""

from collections.abc import Callable
from itertools import cycle, islice

import numpy as np

from qap_jax.kernels.protocols import host_record
from qap_jax.kernels.sparse.instance import Guide, Likeness
from qap_jax.kernels.sparse.orientation import Oriented
from qap_jax.kernels.sparse.padding import padded, padded_lists
from qap_jax.problem import UNPLACED
from qap_jax.problem.constraints.feasibility import completed
from qap_jax.problem.constraints.places import PlaceMask
from qap_jax.problem.matrices.cells import quadratic_cost
from qap_jax.problem.matrices.forms import Layer, entries
from qap_jax.starts.alignment.signatures import Signatures
from qap_jax.starts.layout.sites import Sites
from qap_jax.starts.sparse_starts import SparseStructure

_STARTS = 8
# Smaller groups of a machine are not regrouped, since swaps alone arrange them well.
_SMALLEST_GROUP = 8


def guide_for(
    problem: Oriented, pins: np.ndarray, start: np.ndarray | None, size: int, expired: Callable[[], bool]
) -> Guide:
    """Build the guide, padded to `size`. `pins` and `start` give a place or -1 for each item."""
    rng, layers = np.random.default_rng(0), [Layer(layer.flow, layer.distance) for layer in problem.layers]
    structure = SparseStructure(
        SparseStructure.Given(layers, problem.linear, problem.mask, problem.places, pins), rng, expired
    )

    found, computed = [] if start is None else [start], structure.starts()
    while len(found) < _STARTS - 1 and not (found and expired()) and (another := next(computed, None)) is not None:
        found.append(another)
    # The user's start stays the first, and the computed ones follow from the cheapest up.
    ranked = slice(0 if start is None else 1, None)
    found[ranked] = sorted(found[ranked], key=lambda places: _cost_of_placed(problem, places))
    # The last start is always random. Too few others are repeated, since each run draws its own moves anyway.
    starts = list(islice(cycle(found), _STARTS - 1))
    starts += [rng.permutation(len(problem.items)) for _ in range(_STARTS - len(starts))]
    pinned = {int(item): int(pins[item]) for item in np.flatnonzero(pins != UNPLACED)}
    mask = problem.mask if problem.mask is None or problem.places is None else PlaceMask(problem.mask, problem.places)
    starts = [completed(places, size, pinned, mask, rng) for places in starts]

    tours = np.stack([completed(tour, size) for tour in structure.tours()])
    has_cost = (np.diff(structure.links.indptr) > 0) | structure.has_repelling_links | (problem.linear is not None)
    for layer in problem.layers:
        has_cost |= layer.loops[0] != 0
    return host_record(
        Guide,
        nearby=padded_lists(structure.sites.nearby, size),
        tours=tours,
        tour_places=np.argsort(tours[0]).astype(np.int32),
        # Regrouping gives out a group's locations with no regard for the mask.
        group_sizes=_group_sizes(structure.sites) if problem.mask is None else None,
        starts=np.stack(starts),
        likeness=None if structure.signatures is None else _likeness(structure.signatures, size),
        active=padded(has_cost, size) & padded(pins == UNPLACED, size),
        attracting=padded_lists(structure.links, size) if structure.has_repelling_links else None,
    )


def _cost_of_placed(problem: Oriented, places: np.ndarray) -> float:
    """Compute the cost among the items that a start places, which may not be all."""
    locations = places if problem.places is None else np.where(places < 0, UNPLACED, problem.places.locations[places])
    cost = sum(float(quadratic_cost(layer.flow, layer.distance, locations)) for layer in problem.layers)
    placed = np.flatnonzero(locations != UNPLACED)
    return cost if problem.linear is None else cost + float(entries(problem.linear, placed, locations[placed]).sum())


def _group_sizes(sites: Sites) -> np.ndarray | None:
    if sites.hierarchy is None:
        return None
    sizes = np.unique(sites.hierarchy.spans)[::-1]
    sizes = sizes[(sizes >= _SMALLEST_GROUP) & (sizes < sites.hierarchy.shape[0])]
    return sizes.astype(np.int32) if len(sizes) else None


def _likeness(signatures: Signatures, size: int) -> Likeness:
    items, locations, candidates = (np.pad(rows, [(0, size - len(rows)), (0, 0)]) for rows in signatures)
    return host_record(Likeness, items, locations, candidates.astype(np.int32))
