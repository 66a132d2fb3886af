"""The starts of a sparse problem, from the shape of its locations, from an alignment, or from its capacities."""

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
from qap_jax.problem.matrices.forms import Form, Layer, Table, is_sparse
from qap_jax.starts.alignment.evidence import Evidence
from qap_jax.starts.alignment.growth import grown
from qap_jax.starts.alignment.signatures import Signatures, signatures
from qap_jax.starts.alignment.soft_matching import softly_matched
from qap_jax.starts.alignment.table_matching import Tables, matched_tables
from qap_jax.starts.layout.sites import Sites, by_place, sites_of
from qap_jax.starts.layout.tours import tours
from qap_jax.starts.packing import packed
from qap_jax.starts.portfolio import laid_out

_SHAPED_BESIDE_MATCHED = 3
# A matched pair suggests each pair of its neighbours. If those are more on average, too few matches can be heard.
_MOST_PAIRS_OF_NEIGHBOURS = 400
# Signatures tell a machine's nodes apart only if their degrees spread by more than this share of their mean.
_IRREGULAR_SPREAD, _MOST_MEAN_DEGREE = 0.25, 32


class Survey:
    """What the starts and the search need to know of a problem that is minimised, and has sparse flows."""

    class Given(NamedTuple):
        #: Their flows are between different items, and a positive one draws its items towards the least distances.
        layers: Sequence[Layer]
        linear: "Table | None"
        mask: Mask | None
        places: Places | None
        #: Each item's pinned place, or -1.
        pins: np.ndarray

    def __init__(self, given: Given, rng: np.random.Generator, expired: Callable[[], bool]) -> None:
        self._given, self._rng, self._expired = given, rng, expired
        layers = [layer for layer in given.layers if layer.flow.size] or given.layers[:1]
        is_alignment = given.places is None and all(map(_is_alignment, layers))
        #: Whether some links of an alignment want to lie on no edge. They are not among the `links`.
        self.has_repelling_links = is_alignment and any(flow.min() < 0 < flow.max() for flow, _ in layers)
        drawing = [csr_array(csr_array(flow).maximum(0)) if self.has_repelling_links else flow for flow, _ in layers]
        self._flows = [_magnitudes(flow) for flow in drawing]
        shares = _shares_of_the_cost(layers)
        merged = _weighted_sum(self._flows, shares)
        #: The undirected graph of all flows, with weights of at most about 1.
        self.links = csr_array(merged + merged.T)

        self._graphs = [_magnitudes(layer.distance) for layer in layers] if is_alignment else []
        distance: Form = layers[int(np.argmax(shares))].distance
        self._location_sites = sites_of(_weighted_sum(self._graphs, shares) if len(self._graphs) > 1 else distance, rng)
        #: The shape of the places.
        self.sites: Sites = (
            self._location_sites if given.places is None else by_place(self._location_sites, given.places)
        )
        self.looks: Signatures | None = None
        if is_alignment and not expired():
            self.looks = signatures(self._flows, self._graphs, rng)

    def starts(self) -> Iterator[np.ndarray]:
        """A place or -1 for each item, the likeliest first. They need not keep the pins and the mask."""
        given, rng = self._given, self._rng
        shaped = laid_out(self.links, self.sites, rng, self._expired)
        if given.places is not None:
            return chain(
                packed(self.links, given.linear, given.places, tours(self._location_sites, rng)[0], rng), shaped
            )
        if self.looks is not None:
            return chain(self._matched(self.looks), islice(shaped, _SHAPED_BESIDE_MATCHED))
        return chain(islice(shaped, 1), self._matched_with_the_links(), shaped)

    def tours(self) -> np.ndarray:
        """Orders of the places in which those that are close in the order are close in distance."""
        orders, places = tours(self._location_sites, self._rng), self._given.places
        return orders if places is None else np.stack([places.of_locations(order) for order in orders])

    def _matched_with_the_links(self) -> Iterator[np.ndarray]:
        """A table of hops has a graph in its shortest distances. If that is irregular, the flows may resemble it."""
        (_, table), *further_layers = self._given.layers
        if further_layers or not isinstance(table, np.ndarray) or len(table) < 2 or self._expired():
            return
        nearby = self.sites.nearby
        shortest = table[nearby.nonzero()].min()
        degrees = np.count_nonzero(table == shortest, axis=1)
        if 1 < degrees.mean() <= _MOST_MEAN_DEGREE and degrees.std() > _IRREGULAR_SPREAD * degrees.mean():
            graphs = [csr_array(table == shortest, dtype=np.float64)]
            looks = signatures(self._flows, graphs, self._rng)
            yield grown(Evidence(self._flows, graphs, looks, self._given.pins[: self.links.shape[0]]), self._expired)

    def _matched(self, looks: Signatures) -> list[np.ndarray]:
        """Where nodes have many links, whole tables are faster than lists of pairs."""
        given, expired, items = self._given, self._expired, self.links.shape[0]
        evidence = Evidence(self._flows, self._graphs, looks, given.pins[:items])
        fits_tables, found = len(given.pins) <= MAX_SIZE, []
        degrees = (graph.nnz / graph.shape[0] for graph in (self.links, self.sites.nearby))
        if not fits_tables or math.prod(degrees) <= _MOST_PAIRS_OF_NEIGHBOURS:
            found.append(grown(evidence, expired))
            if (soft_match := softly_matched(evidence, expired)) is not None:
                return [*found, soft_match]
        if fits_tables and not (found and expired()):
            linear = None if given.linear is None else -dense(given.linear)
            allowed = None if given.mask is None else given.mask.dense()
            pairs = [(dense(flow), -dense(distance)) for flow, distance in given.layers]
            found.append(matched_tables(Tables(pairs, linear, allowed, evidence.seeds), looks, expired))
        return found


def _is_alignment(layer: Layer) -> bool:
    """Whether the distances are a graph, on whose links the flows want to lie."""
    return is_sparse(layer.distance) and layer.flow.size > 0 and layer.distance.sum(dtype=np.float64) < 0  # type: ignore[union-attr]


def _magnitudes(matrix: csr_array) -> csr_array:
    """The weights' sizes as floats of at most 1, of which none is so small that its square vanishes."""
    weights = np.abs(matrix.data, dtype=np.float64)
    weights = np.maximum(weights / weights.max(initial=np.finfo(float).tiny), 1e-12)
    return csr_array((weights, matrix.indices, matrix.indptr), matrix.shape)


def _shares_of_the_cost(layers: Sequence[Layer]) -> np.ndarray:
    """For each layer, what its dearest link could cost, over the most of any layer."""
    if len(layers) == 1:
        return np.ones(1)
    costs = np.array([float(magnitude_bound(flow)) * float(magnitude_bound(distance)) for flow, distance in layers])
    return np.maximum(costs / (costs.max() or 1), 1e-6)


def _weighted_sum(graphs: list[csr_array], weights: np.ndarray) -> csr_array:
    if len(graphs) == 1:
        return graphs[0]
    return csr_array(sum(weight * graph for graph, weight in zip(graphs, weights, strict=True)))
