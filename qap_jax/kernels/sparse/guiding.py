"""Builds a search's `Guide`: what lies next to what, what looks like what, and where to begin. On the host."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, cycle, islice

import numpy as np
from scipy.sparse import csr_array

from qap_jax.kernels.encoding import completed
from qap_jax.kernels.sparse.instance import STARTS, Guide, Likeness, Lists
from qap_jax.kernels.sparse.orientation import Oriented
from qap_jax.kernels.sparse.padding import padded, padded_length
from qap_jax.limits import MAX_SIZE
from qap_jax.problem import UNPLACED
from qap_jax.problem.cells import dense, quadratic_cost
from qap_jax.problem.feasibility import nearest_allowed
from qap_jax.problem.forms import is_sparse
from qap_jax.starts.evidence import Evidence
from qap_jax.starts.growth import grown
from qap_jax.starts.portfolio import laid_out
from qap_jax.starts.signatures import Signatures, signatures
from qap_jax.starts.sites import Sites, sites_of
from qap_jax.starts.soft_matching import softly_matched
from qap_jax.starts.table_matching import Tables, matched_tables
from qap_jax.starts.tours import tours

# Swaps alone arrange a machine's smaller groups well.
_SMALLEST_GROUP = 8
_SHAPED_BESIDE_MATCHED = 3
# A matched pair suggests each pair of its neighbours. If those are more on average, too few matches can be heard.
_MOST_PAIRS_OF_NEIGHBOURS = 400


def guide_for(
    problem: Oriented, pins: np.ndarray, start: np.ndarray | None, size: int, expired: Callable[[], bool]
) -> Guide:
    """`pins` and `start` give a location or -1 for each item. The first start is the user's, or else the cheapest."""
    rng, count = np.random.default_rng(0), len(problem.items)
    has_repelling_links = _is_alignment(problem) and problem.flow.data.min() < 0 < problem.flow.data.max()
    flow = _magnitudes(csr_array(problem.flow.maximum(0)) if has_repelling_links else problem.flow)
    links = csr_array(flow + flow.T)
    sites = sites_of(problem.distance, rng)

    shaped: Iterator[np.ndarray] = laid_out(links, sites, rng, expired)
    looks = None
    if _is_alignment(problem) and not expired():
        looks = signatures(flow, _magnitudes(problem.distance), rng)
        evidence = Evidence(links, sites.nearby, looks, pins[: links.shape[0]])
        shaped = chain(_matched(problem, evidence, looks, expired), islice(shaped, _SHAPED_BESIDE_MATCHED))

    found = [] if start is None else [start]
    while len(found) < STARTS - 1 and not (found and expired()) and (another := next(shaped, None)) is not None:
        found.append(another)
    computed = slice(0 if start is None else 1, None)
    found[computed] = sorted(found[computed], key=lambda each: quadratic_cost(problem.flow, problem.distance, each))
    # The last start is always random. If others are lacking, those found are repeated, for other random courses.
    chosen = list(islice(cycle(found), STARTS - 1))
    chosen += [rng.permutation(count) for _ in range(STARTS - len(chosen))]
    if problem.mask is not None:
        pinned = {int(item): int(pins[item]) for item in np.flatnonzero(pins != UNPLACED)}
        chosen = [nearest_allowed(problem.mask, pinned, each[: problem.mask.shape[0]], rng) for each in chosen]
    starts = np.stack([_completed(each, pins, size) for each in chosen])

    orders = np.stack([_completed(tour, np.full(count, UNPLACED), size) for tour in tours(sites, rng)])
    has_own_cost = (problem.loops[0] != 0) | (problem.linear is not None)
    has_cost = (np.diff(links.indptr) > 0) | has_own_cost | has_repelling_links
    active = padded(has_cost, size) & padded(pins == UNPLACED, size)
    likeness = None if looks is None else _likeness(looks, size)
    places = np.argsort(orders[0]).astype(np.int32)
    friends = lists_of(links, size) if has_repelling_links else None
    # Regrouping deals out a group's locations with no regard for who may take which.
    group_sizes = _group_sizes(sites) if problem.mask is None else None
    return Guide._make([lists_of(sites.nearby, size), orders, places, group_sizes, starts, likeness, active, friends])


def _matched(problem: Oriented, evidence: Evidence, looks: Signatures, expired: Callable[[], bool]) -> list[np.ndarray]:
    """The starts of an alignment. Where nodes have many links, whole tables are faster than lists of pairs."""
    fits_tables = len(problem.items) <= MAX_SIZE
    degrees = (graph.nnz / graph.shape[0] for graph in (evidence.links, evidence.graph))
    found = []
    if not fits_tables or math.prod(degrees) <= _MOST_PAIRS_OF_NEIGHBOURS:
        found.append(grown(evidence, expired))
        if (soft_match := softly_matched(evidence, expired)) is not None:
            return [*found, soft_match]
    if fits_tables and not (found and expired()):
        linear = None if problem.linear is None else -dense(problem.linear)
        allowed = None if problem.mask is None else problem.mask.dense()
        tables = Tables(dense(problem.flow), -dense(problem.distance), linear, allowed, evidence.seeds)
        found.append(matched_tables(tables, looks, expired))
    return found


def lists_of(matrix: csr_array, size: int) -> Lists:
    """The columns that each row stores, with empty rows added up to `size`."""
    first = padded(matrix.indptr, size + 1, matrix.nnz, np.int32)
    return Lists._make([first, padded(matrix.indices, padded_length(matrix.nnz + 1), 0, np.int32)])


def _group_sizes(sites: Sites) -> np.ndarray | None:
    if sites.hierarchy is None:
        return None
    sizes = np.unique(sites.hierarchy.spans)[::-1]
    sizes = sizes[(sizes >= _SMALLEST_GROUP) & (sizes < sites.hierarchy.shape[0])]
    return sizes.astype(np.int32) if len(sizes) else None


def _magnitudes(matrix: csr_array) -> csr_array:
    """The weights' sizes as floats of at most 1, of which none is so small that its square vanishes."""
    weights = np.abs(matrix.data, dtype=np.float64)
    weights = np.maximum(weights / weights.max(initial=np.finfo(float).tiny), 1e-12)
    return csr_array((weights, matrix.indices, matrix.indptr), matrix.shape)


def _is_alignment(problem: Oriented) -> bool:
    """Whether the distances are a graph, on whose links the flows want to lie."""
    return is_sparse(problem.distance) and problem.flow.nnz > 0 and problem.distance.sum(dtype=np.float64) < 0  # type: ignore[union-attr]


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
