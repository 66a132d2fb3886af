"""Turns a problem so that its sparse matrix is the flows, and its cost is least. This runs on the host."""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.mask import Mask, mask_listing
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.forms import Form, Hierarchy, Layer, Points, Table, is_sparse
from qap_jax.problem.matrices.sparsity import GRAPH_DENSITY, density, is_exchanged, usual_value


class OrientedLayer(NamedTuple):
    #: Between different items, and between different places.
    flow: csr_array
    distance: Form
    #: The two diagonals.
    loops: tuple[np.ndarray, np.ndarray]
    #: What the layer adds to every assignment's cost beside the above.
    constant: Any


class Oriented(NamedTuple):
    """A problem to minimise. Its items, and locations that form a graph, are numbered so that linked ones are close.

    With capacities, its matrices and its mask still have a row or a column for each location, in the user's order.
    """

    layers: list[OrientedLayer]
    linear: "Table | None"
    #: Whether its items are the user's locations, and its locations the user's items.
    exchanged: bool
    #: [size]: the user's index of each item, and of each place. Blank items and spare places come last.
    items: np.ndarray
    locations: np.ndarray
    mask: Mask | None
    places: Places | None

    @property
    def constant(self) -> Any:
        return sum(layer.constant for layer in self.layers)

    def from_user(self, pairs: np.ndarray) -> np.ndarray:
        """Rows of the user's (item, place), as the place of each item here, or -1."""
        items, locations = pairs.T[::-1] if self.exchanged else pairs.T
        result = np.full(len(self.items), UNPLACED)
        result[items] = np.argsort(self.locations)[locations]
        return result[self.items]


def oriented(problem: Problem, *, may_exchange: bool = True) -> Oriented:
    given: Any = problem.layers
    linear: Any = problem.forms.linear
    exchanged = may_exchange and is_exchanged(problem)
    if exchanged:
        given, linear = [given[0][::-1]], None if linear is None else linear.T
    if problem.maximize and linear is not None:
        linear = -linear
    layers = [_oriented_layer(Layer(*layer), problem) for layer in given]

    items, locations = _breadth_first_numbering([layer.flow for layer in layers]), np.arange(given[0][1].shape[0])
    if is_graph := problem.places is None and all(is_sparse(layer.distance) for layer in layers):
        locations = _breadth_first_numbering([layer.distance for layer in layers])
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
    mask = problem.mask and _renumbered_mask(problem.mask.transposed() if exchanged else problem.mask, items, locations)
    places = locations if problem.places is None else np.arange(problem.n_places)
    items, places = (np.append(order, np.arange(len(order), problem.size)) for order in (items, places))
    return Oriented(layers, linear, exchanged, items, places, mask, problem.places)


def _oriented_layer(layer: Layer, problem: Problem) -> OrientedLayer:
    distance: Any = layer.distance
    flow_loops, flow = _split_diagonal(csr_array(layer.flow))
    distance_loops, constant = np.zeros(distance.shape[0], flow.dtype), flow.dtype.type(0)
    if not isinstance(distance, Points | Hierarchy):
        distance_loops = distance.diagonal()
    # With capacities, a location's own distance lies between two of its places, and so stays in the matrix.
    if problem.places is None and isinstance(distance, np.ndarray):
        # Where every item is placed, a value that nearly all distances share adds the same to every cost.
        usual = usual_value(distance) if flow.shape[0] <= len(distance) else 0
        if density(distance, usual) <= GRAPH_DENSITY:
            constant, distance = usual * flow.data.sum(), _split_diagonal(csr_array(distance - usual))[1]
    elif problem.places is None and is_sparse(distance):
        distance = _split_diagonal(csr_array(distance))[1]

    if problem.maximize:
        flow, flow_loops, constant = -flow, -flow_loops, -constant
    # The searches take a positive flow to draw its items towards the least distances.
    # Where flows have both signs, the links of a graph of distances are what draws.
    has_both_signs = is_sparse(distance) and flow.nnz > 0 and flow.data.min() < 0 < flow.data.max()
    drawing = -distance.data.sum(dtype=np.float64) if has_both_signs else flow.data.sum(dtype=np.float64)
    if not isinstance(distance, Points | Hierarchy) and drawing < 0:
        flow, distance = -flow, -distance
    return OrientedLayer(flow, distance, (flow_loops, distance_loops), constant)


def _renumbered_mask(mask: Mask, items: np.ndarray, locations: np.ndarray) -> Mask | None:
    rows, columns = mask.pairs
    return mask_listing(mask.shape, np.argsort(items)[rows], np.argsort(locations)[columns], allowed=mask.lists_allowed)


def _renumbered(table: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    if not is_sparse(table):
        return table[np.ix_(rows, columns)]
    return csr_array(table)[rows][:, columns].sorted_indices()


def _breadth_first_numbering(flows: list[Any]) -> np.ndarray:
    """The items component by component, each in the order of a search from its first item.

    Checkpoints hold assignments in this numbering, so it must be the same on every machine and in every release.
    """
    count = flows[0].shape[0]
    linked = csr_array(reduce(add, (flow.astype(bool) + flow.T.astype(bool) for flow in flows)))
    linked.sort_indices()
    labels = csgraph.connected_components(linked, connection="strong")[1]
    first_of_label = np.unique(labels, return_index=True)[1]
    # One search serves all components, from a further node that leads to the first item of each.
    indices = np.concatenate([linked.indices, np.sort(first_of_label).astype(np.int32)])
    graph = csr_array((np.ones(len(indices)), indices, np.append(linked.indptr, len(indices))), (count + 1, count + 1))
    order = csgraph.breadth_first_order(graph, count, return_predecessors=False)[1:]
    return order[np.argsort(first_of_label[labels[order]], kind="stable")]


def _split_diagonal(matrix: csr_array) -> tuple[np.ndarray, csr_array]:
    """The diagonal, and the matrix without it."""
    diagonal = matrix.diagonal()
    if diagonal.any():
        matrix = matrix.copy()
        matrix.data[np.repeat(np.arange(len(diagonal)), np.diff(matrix.indptr)) == matrix.indices] = 0
        matrix.eliminate_zeros()
    return diagonal, matrix
