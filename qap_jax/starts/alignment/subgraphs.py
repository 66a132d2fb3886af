"""A start in which the graph of one matrix lies exactly on that of the other: each flow on a link of the machine.

A machine's nodes all look alike, so signatures tell nothing, and swaps leave seams that they cannot mend. But once a
node is placed, each of its neighbours has only a few places, so backtracking finds such an embedding quickly.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.feasibility import inverse_of
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import count_entries, dense, edges
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, is_sparse
from qap_jax.problem.matrices.sparsity import usual_value

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The colony alone finds the shape of a smaller graph sooner than SciPy is imported.
SMALLEST_WITH_A_START = 40
# With more links to a node than this on average, a node has too many places to try.
_MOST_MEAN_DEGREE = 16
# The distances between more points than this take too long to write out.
_MOST_POINTS = 2048
# The search may do this much work for each cell, and in all, which takes about two seconds.
_WORK_FOR_A_CELL, _MOST_WORK = 8, 500_000
# Where a target's degrees differ more than this, signatures tell its nodes apart, and the search gets this share.
_IRREGULAR_SPREAD, _SHARE_IF_IRREGULAR = 0.35, 0.05
# In a mesh nearly every edge lies on a square. If this share does, the others are taken for strays.
_MESH_SHARE = 0.8
_HIGH, _LOW = 1, -1


def embedding_start(problem: Problem, expired: Callable[[], bool]) -> np.ndarray | None:
    """None if none is found. It may leave items out, and keeps the pins and the mask only if an embedding does."""
    if not (SMALLEST_WITH_A_START <= problem.size <= MAX_SIZE and any(map(_has_few_entries, problem.forms[:2]))):
        return None
    for item_graph, location_graph in _graphs_that_should_overlap(problem):
        for pair in _with_and_without_strays(item_graph, location_graph):
            for allowed in _allowed_pairs(problem):
                if (found := _one_within_the_other(*pair, allowed, expired)) is not None:
                    return found
    return None


def _has_few_entries(form: Form) -> bool:
    """A quick look that spares most problems the rest."""
    entries = count_entries(form)
    return entries is not None and 0 < entries <= (_MOST_MEAN_DEGREE + 1) * form.shape[0]


def _graphs_that_should_overlap(problem: Problem) -> Iterator[tuple["csr_array", "csr_array"]]:
    """High flows want low distances, and low flows high ones. When maximising, like wants like."""
    for flow_end in (_HIGH, _LOW):
        distance_end = flow_end if problem.maximize else -flow_end
        if (item_graph := _standing_out(problem.forms.flow, flow_end)) is not None:
            location_graph = _standing_out(problem.forms.distance, distance_end)
            if location_graph is not None:
                yield item_graph, location_graph


def _standing_out(form: Form, end: int) -> "csr_array | None":
    """The undirected graph of the few pairs whose entries are the highest or the lowest, if some stand out."""
    from scipy.sparse import csr_array

    size = form.shape[0]
    if isinstance(form, Hierarchy) or (isinstance(form, Points) and size > _MOST_POINTS) or size < 2:
        return None
    if is_sparse(form) and _has_few_entries(form):
        rows, columns, values = edges(form)  # type: ignore[arg-type]
        chosen = (rows != columns) & (np.sign(values) == end)
        rows, columns = rows[chosen], columns[chosen]
    else:
        rows, columns = np.nonzero(_lowest_cells(-end * dense(form).astype(np.float64)))
    graph = csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
    return csr_array(graph + graph.T) if len(rows) else None


def _lowest_cells(table: np.ndarray) -> np.ndarray:
    """Those below the value that most entries have, or else those below the first gap that is wider than they are."""
    size, usual = len(table), usual_value(table)
    np.fill_diagonal(table, np.inf)
    most = min(_MOST_MEAN_DEGREE * size, size * (size - 1) // 2)
    if 2 * np.count_nonzero(table == usual) > table.size:
        return table < usual if np.count_nonzero(table < usual) <= most else np.zeros(table.shape, bool)
    lowest = np.sort(np.partition(table, most, axis=None)[: most + 1])
    # A few chance values at the very end make no graph, so there must be about a link for each two nodes.
    is_gap = (np.diff(lowest) > lowest[:-1] - lowest[0]) & (np.arange(most) >= size - 1)
    return table <= (lowest[is_gap.argmax()] if is_gap.any() else -np.inf)


def _with_and_without_strays(first: "csr_array", second: "csr_array") -> Iterator[tuple["csr_array", "csr_array"]]:
    yield first, second
    if (mesh := _without_strays(first)).nnz < first.nnz:
        yield mesh, second
    if (mesh := _without_strays(second)).nnz < second.nnz:
        yield first, mesh


def _without_strays(graph: "csr_array") -> "csr_array":
    """A mesh with a few further edges, less those edges."""
    links, degrees = graph.astype(np.int32).tocoo(), np.diff(graph.indptr)
    if degrees.max() > 2 * _MOST_MEAN_DEGREE:
        return graph
    # Of the walks of three steps between an edge's ends, those that turn back make no square.
    walks = (links @ links @ links).tocsr()[links.row, links.col]
    links.data = walks > degrees[links.row] + degrees[links.col] - 1
    if links.data.mean() < _MESH_SHARE:
        return graph
    links.eliminate_zeros()
    return links.tocsr()


def _allowed_pairs(problem: Problem) -> Iterator[np.ndarray]:
    """With the problem's constraints, and then without, since an embedding that breaks a few is still a good start."""
    anywhere = np.ones((problem.n_items, problem.n_locations), bool)
    if problem.pins or problem.mask is not None:
        allowed = (anywhere if problem.allowed is None else problem.allowed).copy()
        items, locations = list(problem.pins), list(problem.pins.values())
        allowed[items], allowed[:, locations] = False, False
        allowed[items, locations] = True
        yield allowed
    yield anywhere


def _one_within_the_other(
    item_graph: "csr_array", location_graph: "csr_array", allowed: np.ndarray, expired: Callable[[], bool]
) -> np.ndarray | None:
    if item_graph.nnz <= location_graph.nnz:
        return _places(item_graph, location_graph, allowed, expired)
    occupants = _places(location_graph, item_graph, allowed.T, expired)
    return None if occupants is None else inverse_of(occupants, len(allowed))


def _places(
    pattern: "csr_array", target: "csr_array", allowed: np.ndarray, expired: Callable[[], bool]
) -> np.ndarray | None:
    """A place for each node of the pattern that has an edge."""
    from qap_jax.starts.alignment.backtracking import embedded

    degrees, target_degrees = np.diff(pattern.indptr), np.diff(target.indptr)
    linked = np.flatnonzero(degrees)
    needed, offered = np.sort(degrees[linked])[::-1], np.sort(target_degrees)[::-1][: len(linked)]
    if len(needed) > len(offered) or (needed > offered).any() or expired():
        return None
    is_irregular = target_degrees.std() > _IRREGULAR_SPREAD * target_degrees.mean()
    work = min(_WORK_FOR_A_CELL * allowed.size, _MOST_WORK) * (_SHARE_IF_IRREGULAR if is_irregular else 1)
    if (found := embedded(pattern[linked][:, linked], target, allowed[linked], int(work), expired)) is None:
        return None
    places = np.full(len(degrees), UNPLACED)
    places[linked] = found
    return places
