"""Turns a problem so that its sparse matrix is the flows, and its cost is least. This runs on the host."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.forms import Form, Hierarchy, Points, Table, is_sparse
from qap_jax.problem.mask import Mask, mask_listing
from qap_jax.problem.sparsity import GRAPH_DENSITY, density, is_exchanged, usual_value


class Oriented(NamedTuple):
    """A problem to minimise. Its items, and locations that form a graph, are numbered so that linked ones are close."""

    #: Between different items, and between different locations.
    flow: csr_array
    distance: Form
    #: The two diagonals.
    loops: tuple[np.ndarray, np.ndarray]
    linear: "Table | None"
    #: What every assignment costs beside the above.
    constant: Any
    #: Whether its items are the user's locations, and its locations the user's items.
    exchanged: bool
    #: [size]: the user's index of each item, and of each location. Blank items and spare locations come last.
    items: np.ndarray
    locations: np.ndarray
    mask: Mask | None = None

    def from_user(self, pairs: np.ndarray) -> np.ndarray:
        """Rows of the user's (item, location), as the location of each item here, or -1."""
        items, locations = pairs.T[::-1] if self.exchanged else pairs.T
        result = np.full(len(self.items), UNPLACED)
        result[items] = np.argsort(self.locations)[locations]
        return result[self.items]


def oriented(problem: Problem) -> Oriented:
    flow: Any
    distance: Any
    flow, distance, linear = problem.forms
    exchanged = is_exchanged(problem)
    if exchanged:
        flow, distance, linear = distance, flow, None if linear is None else linear.T
    flow_loops, flow = _split_diagonal(csr_array(flow))
    distance_loops, constant = np.zeros(distance.shape[0], flow.dtype), flow.dtype.type(0)

    if isinstance(distance, np.ndarray):
        distance_loops = distance.diagonal()
        # Where every item is placed, a value that nearly all distances share adds the same to every cost.
        usual = usual_value(distance) if flow.shape[0] <= len(distance) else 0
        if density(distance, usual) <= GRAPH_DENSITY:
            constant, distance = usual * flow.data.sum(), _split_diagonal(csr_array(distance - usual))[1]
    elif is_sparse(distance):
        distance_loops, distance = _split_diagonal(csr_array(distance))

    if problem.maximize:
        flow, flow_loops, constant, linear = -flow, -flow_loops, -constant, None if linear is None else -linear
    # The searches take a positive flow to draw its items towards the least distances.
    # Where flows have both signs, the links of a graph of distances are what draws.
    has_both_signs = is_sparse(distance) and flow.nnz > 0 and flow.data.min() < 0 < flow.data.max()
    drawing = -distance.data.sum(dtype=np.float64) if has_both_signs else flow.data.sum(dtype=np.float64)
    if not isinstance(distance, Points | Hierarchy) and drawing < 0:
        flow, distance = -flow, -distance

    items, locations = _breadth_first_numbering(flow), np.arange(distance.shape[0])
    if is_sparse(distance):
        locations = _breadth_first_numbering(distance)
        distance = _renumbered(distance, locations, locations)
    flow, loops = _renumbered(flow, items, items), (flow_loops[items], distance_loops[locations])
    linear = None if linear is None else _renumbered(linear, items, locations)
    mask = problem.mask and _renumbered_mask(problem.mask.transposed() if exchanged else problem.mask, items, locations)
    items, locations = (np.append(order, np.arange(len(order), problem.size)) for order in (items, locations))
    return Oriented(flow, distance, loops, linear, constant, exchanged, items, locations, mask)


def _renumbered_mask(mask: Mask, items: np.ndarray, locations: np.ndarray) -> Mask | None:
    rows, columns = mask.pairs
    return mask_listing(mask.shape, np.argsort(items)[rows], np.argsort(locations)[columns], allowed=mask.lists_allowed)


def _renumbered(table: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    if not is_sparse(table):
        return table[np.ix_(rows, columns)]
    return csr_array(table)[rows][:, columns].sorted_indices()


def _breadth_first_numbering(flow: csr_array) -> np.ndarray:
    """The items component by component, each in the order of a search from its first item.

    Checkpoints hold assignments in this numbering, so it must be the same on every machine and in every release.
    """
    count = flow.shape[0]
    linked = csr_array(flow.astype(bool) + flow.T.astype(bool))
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
