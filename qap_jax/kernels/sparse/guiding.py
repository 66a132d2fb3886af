"""Builds a search's `Guide`: what lies next to what, what looks like what, and where to begin. On the host."""

from collections.abc import Callable
from itertools import cycle, islice

import numpy as np
from scipy.sparse import csr_array

from qap_jax.kernels.sparse.instance import STARTS, Guide, Likeness, Lists
from qap_jax.kernels.sparse.orientation import Oriented
from qap_jax.kernels.sparse.padding import padded, padded_length
from qap_jax.problem import UNPLACED
from qap_jax.problem.constraints.feasibility import completed, nearest_allowed
from qap_jax.problem.constraints.places import PlaceMask
from qap_jax.problem.matrices.cells import quadratic_cost
from qap_jax.problem.matrices.forms import Layer, entries
from qap_jax.starts.alignment.signatures import Signatures
from qap_jax.starts.layout.sites import Sites
from qap_jax.starts.sparse_starts import Survey

# Swaps alone arrange a machine's smaller groups well.
_SMALLEST_GROUP = 8


def guide_for(
    problem: Oriented, pins: np.ndarray, start: np.ndarray | None, size: int, expired: Callable[[], bool]
) -> Guide:
    """`pins` and `start` give a place or -1 for each item. The first start is the user's, or else the cheapest."""
    rng, count = np.random.default_rng(0), len(problem.items)
    layers = [Layer(layer.flow, layer.distance) for layer in problem.layers]
    survey = Survey(Survey.Given(layers, problem.linear, problem.mask, problem.places, pins), rng, expired)

    found, computed = [] if start is None else [start], survey.starts()
    while len(found) < STARTS - 1 and not (found and expired()) and (another := next(computed, None)) is not None:
        found.append(another)
    ranked = slice(0 if start is None else 1, None)
    found[ranked] = sorted(found[ranked], key=lambda each: _rough_cost(problem, each))
    # The last start is always random. If others are lacking, those found are repeated, for other random courses.
    chosen = list(islice(cycle(found), STARTS - 1))
    chosen += [rng.permutation(count) for _ in range(STARTS - len(chosen))]
    if problem.mask is not None:
        mask = problem.mask if problem.places is None else PlaceMask(problem.mask, problem.places)
        pinned = {int(item): int(pins[item]) for item in np.flatnonzero(pins != UNPLACED)}
        chosen = [nearest_allowed(mask, pinned, each[: mask.shape[0]], rng) for each in chosen]
    starts = np.stack([_completed(each, pins, size) for each in chosen])

    orders = np.stack([_completed(tour, np.full(count, UNPLACED), size) for tour in survey.tours()])
    has_cost = (np.diff(survey.links.indptr) > 0) | survey.has_repelling_links | (problem.linear is not None)
    for layer in problem.layers:
        has_cost |= layer.loops[0] != 0
    fields = {
        "nearby": lists_of(survey.sites.nearby, size),
        "tours": orders,
        "tour_places": np.argsort(orders[0]).astype(np.int32),
        # Regrouping deals out a group's locations with no regard for who may take which.
        "group_sizes": _group_sizes(survey.sites) if problem.mask is None else None,
        "starts": starts,
        "likeness": None if survey.looks is None else _likeness(survey.looks, size),
        "active": padded(has_cost, size) & padded(pins == UNPLACED, size),
        "friends": lists_of(survey.links, size) if survey.has_repelling_links else None,
    }
    return Guide._make(fields[name] for name in Guide._fields)


def lists_of(matrix: csr_array, size: int) -> Lists:
    """The columns that each row stores, with empty rows added up to `size`."""
    first = padded(matrix.indptr, size + 1, matrix.nnz, np.int32)
    return Lists._make([first, padded(matrix.indices, padded_length(matrix.nnz + 1), 0, np.int32)])


def _rough_cost(problem: Oriented, places: np.ndarray) -> float:
    """That of the items that a start places."""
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


def _completed(partial: np.ndarray, pins: np.ndarray, size: int) -> np.ndarray:
    """A permutation that keeps the pins, and as much else of `partial` as it can. Padding stays where it is."""
    assignment = padded(partial, len(pins), UNPLACED)
    pinned = pins != UNPLACED
    assignment[np.isin(assignment, pins[pinned])] = UNPLACED
    assignment[pinned] = pins[pinned]
    return completed(assignment, size)


def _likeness(looks: Signatures, size: int) -> Likeness:
    items, locations, candidates = (np.pad(rows, [(0, size - len(rows)), (0, 0)]) for rows in looks)
    return Likeness._make([items, locations, candidates.astype(np.int32)])
