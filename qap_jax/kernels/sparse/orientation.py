"""Restating a problem so that it is minimised, its flow is the sparse matrix, and linked items have close numbers.

This runs on the host, as the first step of `encode_sparse`.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.mask import Mask, mask_listing
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.forms import Form, Hierarchy, Layer, Points, Table, is_sparse
from qap_jax.problem.matrices.sparsity import GRAPH_DENSITY, density, is_exchanged, usual_value


class OrientedLayer(NamedTuple):
    #: The flows between different items, and the distances between different places.
    flow: csr_array
    distance: Form
    #: The diagonal of the flow, and that of the distance.
    loops: tuple[np.ndarray, np.ndarray]
    #: A further cost, which is the same for every assignment.
    constant: float


class Oriented(NamedTuple):
    """A problem to minimise. Its items, and locations that form a graph, are numbered so that linked ones are close.

    With capacities, its matrices and its mask still have a row or a column for each location, in the user's order.
    """

    layers: list[OrientedLayer]
    linear: "Table | None"
    #: Whether its items are the user's locations, and its locations the user's items.
    exchanged: bool
    #: The user's index of each item, and of each place. Blank items and spare places come last.
    items: np.ndarray
    locations: np.ndarray
    mask: Mask | None
    places: Places | None

    @property
    def constant(self) -> float:
        return sum(layer.constant for layer in self.layers)

    def from_user(self, items: ArrayLike, places: ArrayLike) -> np.ndarray:
        """Translate some of the user's `items` at these `places` into a place, or -1, for each item here."""
        rows, columns = np.array([places, items] if self.exchanged else [items, places], np.int64)
        result = np.full(len(self.items), UNPLACED)
        result[rows] = np.argsort(self.locations)[columns]
        return result[self.items]


def oriented(problem: Problem, *, may_exchange: bool = True) -> Oriented:
    """Restate the problem. If only its distance is sparse, its items and its locations `may_exchange` roles."""
    given, linear, mask = list(problem.layers), problem.forms.linear, problem.mask
    if exchanged := may_exchange and is_exchanged(problem):
        given, linear = [Layer._make(given[0][::-1])], None if linear is None else linear.T
        mask = mask and mask.transposed()
    if problem.maximize and linear is not None:
        linear = -linear
    layers = [_oriented_layer(layer, problem) for layer in given]

    items = _breadth_first_numbering([layer.flow for layer in layers])
    is_graph = problem.places is None and all(is_sparse(layer.distance) for layer in layers)
    distances = [layer.distance for layer in layers]
    locations = _breadth_first_numbering(distances) if is_graph else np.arange(distances[0].shape[0])
    layers = [
        OrientedLayer(
            _renumbered(flow, items, items),
            _renumbered(distance, locations, locations) if is_graph else distance,
            (flow_loops[items], distance_loops[locations]),
            constant,
        )
        for flow, distance, (flow_loops, distance_loops), constant in layers
    ]
    linear = None if linear is None else _renumbered(linear, items, locations)
    if mask is not None:
        rows, columns = np.argsort(items)[mask.pairs[0]], np.argsort(locations)[mask.pairs[1]]
        mask = mask_listing(mask.shape, rows, columns, allowed=mask.lists_allowed)
    places = locations if problem.places is None else np.arange(problem.n_places)
    items, places = (np.append(order, np.arange(len(order), problem.size)) for order in (items, places))
    return Oriented(layers, linear, exchanged, items, places, mask, problem.places)


def _oriented_layer(layer: Layer, problem: Problem) -> OrientedLayer:
    distance, (flow_loops, flow) = layer.distance, _split_diagonal(csr_array(layer.flow))
    if problem.maximize:
        flow, flow_loops = -flow, -flow_loops
    constant = flow.dtype.type(0)
    if isinstance(distance, Points | Hierarchy):
        return OrientedLayer(flow, distance, (flow_loops, np.zeros(distance.shape[0], flow.dtype)), constant)

    distance_loops = distance.diagonal()
    # With capacities, a location's own distance lies between two of its places, and so stays in the matrix.
    if problem.places is None and is_sparse(distance):
        distance = _split_diagonal(csr_array(distance))[1]
    elif problem.places is None:
        # If every item is placed, a value that nearly all distances share adds the same to every cost.
        usual = usual_value(distance) if flow.shape[0] <= distance.shape[0] else 0
        if density(distance, usual) <= GRAPH_DENSITY:
            constant, distance = usual * flow.data.sum(), _split_diagonal(csr_array(distance - usual))[1]

    # The searches assume that a positive flow pulls its items towards the least distances. Negating both matrices
    # makes that so and changes no cost. If the flows have both signs, the links of a graph of distances should pull.
    has_both_signs = is_sparse(distance) and flow.nnz > 0 and flow.data.min() < 0 < flow.data.max()
    pull = -np.sum(distance.data, dtype=np.float64) if has_both_signs else flow.data.sum(dtype=np.float64)
    if pull < 0:
        flow, distance = -flow, -distance
    return OrientedLayer(flow, distance, (flow_loops, distance_loops), constant)


def _renumbered(table: Table, rows: np.ndarray, columns: np.ndarray) -> Table:
    if not is_sparse(table):
        return table[np.ix_(rows, columns)]
    return csr_array(table)[rows][:, columns].sorted_indices()


def _breadth_first_numbering(graphs: Sequence[csr_array]) -> np.ndarray:
    """List the nodes component by component, each in the order of a breadth-first search from its first node.

    Checkpoints hold assignments in this numbering, so it must be the same on every machine and in every release.
    """
    count = graphs[0].shape[0]
    linked = csr_array(reduce(add, (graph.astype(bool) + graph.T.astype(bool) for graph in graphs)))
    linked.sort_indices()
    labels = csgraph.connected_components(linked, connection="strong")[1]
    first_of_label = np.unique(labels, return_index=True)[1]
    # One search serves all components, from a further node that leads to the first node of each.
    indices = np.concatenate([linked.indices, np.sort(first_of_label).astype(np.int32)])
    rooted = csr_array((np.ones(len(indices)), indices, np.append(linked.indptr, len(indices))), (count + 1, count + 1))
    order = csgraph.breadth_first_order(rooted, count, return_predecessors=False)[1:]
    return order[np.argsort(first_of_label[labels[order]], kind="stable")]


def _split_diagonal(matrix: csr_array) -> tuple[np.ndarray, csr_array]:
    """Return the diagonal, and the matrix without it."""
    diagonal = matrix.diagonal()
    if diagonal.any():
        matrix = matrix.copy()
        matrix.data[np.repeat(np.arange(len(diagonal)), np.diff(matrix.indptr)) == matrix.indices] = 0
        matrix.eliminate_zeros()
    return diagonal, matrix
