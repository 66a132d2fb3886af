"""Chooses the starts of a sparse problem: layouts on the locations, matches of two graphs, or packings."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import dense
from qap_jax.problem.matrices.cost_range import magnitude_bound
from qap_jax.problem.matrices.forms import Layer
from qap_jax.starts.alignment.signatures import Signatures, signatures_of
from qap_jax.starts.alignment.sparse_matching import SparseMatcher
from qap_jax.starts.alignment.table_matching import match_tables
from qap_jax.starts.layout.bisection import tours
from qap_jax.starts.layout.layouts import layouts
from qap_jax.starts.layout.sites import by_place, sites_of
from qap_jax.starts.packing import packings

_LAYOUTS_OF_AN_ALIGNMENT = 3
# Each matched pair suggests all pairs of its neighbours. Above this mean number, whole tables are faster than lists.
_MOST_PAIRS_OF_NEIGHBOURS = 400
# Signatures tell a machine's nodes apart only if it is sparse and its degrees spread by this share of their mean.
_MOST_MEAN_DEGREE, _IRREGULAR_SPREAD = 32, 0.25


class SparseStructure:
    """The structure of a minimised problem with sparse flows, and the starts that follow from it.

    Attributes:
        links: The undirected graph of all flows, with weights of at most about 1.
        has_repelling_links: Whether some flows of an alignment should lie on no edge. They are not among the `links`.
        sites: The shape of the places.
        signatures: The nodes' signatures, if the problem is an alignment of two graphs.
    """

    class Given(NamedTuple):
        #: Their flows are between different items, and a positive one draws its items towards the least distances.
        layers: Sequence[Layer]
        linear: np.ndarray | csr_array | None
        mask: Mask | None
        places: Places | None
        #: Each item's pinned place, or -1.
        pins: np.ndarray

    def __init__(self, given: Given, rng: np.random.Generator, expired: Callable[[], bool]) -> None:
        self._given, self._rng, self._expired = given, rng, expired
        layers = [layer for layer in given.layers if layer.flow.size] or given.layers[:1]
        is_alignment = given.places is None and all(map(_is_alignment, layers))
        shares = _shares_of_the_cost(layers)

        self.has_repelling_links = is_alignment and any(flow.min() < 0 < flow.max() for flow, _ in layers)
        flows = [csr_array(csr_array(flow).maximum(0)) if self.has_repelling_links else flow for flow, _ in layers]
        self._flows = [_magnitudes(flow) for flow in flows]
        all_flows = _weighted_sum(self._flows, shares)
        self.links = csr_array(all_flows + all_flows.T)

        self._graphs = [_magnitudes(layer.distance) for layer in layers] if is_alignment else []
        heaviest = layers[int(shares.argmax())].distance
        self._location_sites = sites_of(_weighted_sum(self._graphs, shares) if len(self._graphs) > 1 else heaviest, rng)
        self.sites = self._location_sites if given.places is None else by_place(self._location_sites, given.places)
        self.signatures = signatures_of(self._flows, self._graphs, rng) if is_alignment and not expired() else None

    def starts(self) -> Iterator[np.ndarray]:
        """The starts, the most promising first. Each has a place or -1 for each item, and may break the constraints."""
        given, rng = self._given, self._rng
        laid_out = layouts(self.links, self.sites, rng, self._expired)
        if given.places is not None:
            tour = tours(self._location_sites, rng)[0]
            return chain(packings(self.links, given.linear, given.places, tour, rng), laid_out)
        if self.signatures is not None:
            return chain(self._matches(self.signatures), islice(laid_out, _LAYOUTS_OF_AN_ALIGNMENT))
        return chain(islice(laid_out, 1), self._match_with_the_shortest_distances(), laid_out)

    def tours(self) -> np.ndarray:
        """Several orders of the places, in which those that are close in the order are close in distance."""
        orders, places = tours(self._location_sites, self._rng), self._given.places
        return orders if places is None else np.stack([places.of_locations(order) for order in orders])

    def _matches(self, signatures: Signatures) -> list[np.ndarray]:
        """The two sparse matches of an alignment, or a match of whole tables if its nodes have too many links."""
        given, expired = self._given, self._expired
        pins, fits_tables = given.pins[: self.links.shape[0]], len(given.pins) <= MAX_SIZE
        pairs_of_neighbours = math.prod(graph.nnz / graph.shape[0] for graph in (self.links, self.sites.nearby))
        matches = []
        if not fits_tables or pairs_of_neighbours <= _MOST_PAIRS_OF_NEIGHBOURS:
            matcher = SparseMatcher(self._flows, self._graphs, signatures, pins)
            matches.append(matcher.by_percolation(expired))
            if (soft_match := matcher.by_graduated_assignment(expired)) is not None:
                return [*matches, soft_match]
        if fits_tables and not (matches and expired()):
            layers = [(dense(flow), -dense(distance)) for flow, distance in given.layers]
            linear = None if given.linear is None else -dense(given.linear)
            allowed = None if given.mask is None else given.mask.dense()
            matches.append(match_tables(layers, linear, allowed, pins, signatures, expired))
        return matches

    def _match_with_the_shortest_distances(self) -> Iterator[np.ndarray]:
        """A table's shortest distances form a graph. If that is irregular, yield a match of the flows with it."""
        (_, table), *further_layers = self._given.layers
        if further_layers or not isinstance(table, np.ndarray) or len(table) < 2 or self._expired():
            return
        is_shortest = table == table[self.sites.nearby.nonzero()].min()
        degrees = np.count_nonzero(is_shortest, axis=1)
        if 1 < degrees.mean() <= _MOST_MEAN_DEGREE and degrees.std() > _IRREGULAR_SPREAD * degrees.mean():
            graphs, pins = [csr_array(is_shortest, dtype=np.float64)], self._given.pins[: self.links.shape[0]]
            signatures = signatures_of(self._flows, graphs, self._rng)
            yield SparseMatcher(self._flows, graphs, signatures, pins).by_percolation(self._expired)


def _is_alignment(layer: Layer) -> bool:
    """Whether the distances are a graph with negative weights, so that a flow gains by lying on one of its links."""
    return isinstance(layer.distance, csr_array) and layer.flow.size > 0 and layer.distance.sum(dtype=np.float64) < 0


def _magnitudes(matrix: csr_array) -> csr_array:
    """The weights' sizes as floats of at most 1, of which none is so small that its square vanishes."""
    weights = np.abs(matrix.data, dtype=np.float64)
    weights = np.maximum(weights / weights.max(initial=np.finfo(float).tiny), 1e-12)
    return csr_array((weights, matrix.indices, matrix.indptr), matrix.shape)


def _shares_of_the_cost(layers: Sequence[Layer]) -> np.ndarray:
    """For each layer, the most that one of its links could cost, as a share of the most in any layer."""
    if len(layers) == 1:
        return np.ones(1)
    costs = np.array([float(magnitude_bound(flow)) * float(magnitude_bound(distance)) for flow, distance in layers])
    return np.maximum(costs / (costs.max() or 1), 1e-6)


def _weighted_sum(graphs: list[csr_array], weights: np.ndarray) -> csr_array:
    if len(graphs) == 1:
        return graphs[0]
    return csr_array(sum(weight * graph for graph, weight in zip(graphs, weights, strict=True)))
