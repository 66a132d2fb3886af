"""A start in which the graph of one matrix lies exactly on that of the other: each flow on a link of the machine.

A machine's nodes all look alike, so signatures tell nothing, and swaps leave seams that they cannot mend. But once a
node is placed, each of its neighbours has only a few places, so backtracking finds such an embedding quickly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.feasibility import inverse_of
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import count_entries, dense, edges
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points
from qap_jax.problem.matrices.sparsity import usual_value

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The colony alone finds the shape of a smaller graph in less time than it takes to import SciPy.
SMALLEST_WITH_A_START = 40
# With more links to a node than this on average, a node has too many places to try.
_MOST_MEAN_DEGREE = 16
# The distances between more points than this take too long to write out.
_MOST_POINTS = 2048
# The search may do so much work for each pair of an item and a location, up to a limit of about two seconds.
_WORK_FOR_A_PAIR, _MOST_WORK = 8, 500_000
# If the target's degrees spread by this share of their mean, signatures do better, and the search gets less work.
_IRREGULAR_SPREAD, _SHARE_IF_IRREGULAR = 0.35, 0.05
# In a mesh nearly every edge lies on a square. If this share does, the others are taken for stray edges.
_MESH_SHARE = 0.8
_HIGHEST, _LOWEST = 1, -1


def embedding_start(problem: Problem, expired: Callable[[], bool]) -> np.ndarray | None:
    """An exact embedding, or None. It may leave items out, and keeps the pins and the mask only if one can."""
    if not (SMALLEST_WITH_A_START <= problem.size <= MAX_SIZE and any(map(_has_few_entries, problem.forms[:2]))):
        return None
    for items, locations in _graphs_that_should_overlap(problem):
        for allowed in _allowed_pairs(problem):
            if items.nnz <= locations.nnz:
                if (places := _places_in(locations, items, allowed, expired)) is not None:
                    return places
            elif (occupants := _places_in(items, locations, allowed.T, expired)) is not None:
                return inverse_of(occupants, problem.n_items)
    return None


def _has_few_entries(form: Form) -> bool:
    entries = count_entries(form)
    return entries is not None and 0 < entries <= (_MOST_MEAN_DEGREE + 1) * form.shape[0]


def _graphs_that_should_overlap(problem: Problem) -> Iterator[tuple[csr_array, csr_array]]:
    """Pairs of a graph of items and a graph of locations. Each is also tried without any stray edges beside a mesh."""
    # The highest flows should lie on the lowest distances and the reverse, or like on like when maximising.
    for end in (_HIGHEST, _LOWEST):
        if (items := _extreme_pairs(problem.forms.flow, end)) is None:
            continue
        if (locations := _extreme_pairs(problem.forms.distance, end if problem.maximize else -end)) is None:
            continue
        yield items, locations
        if (mesh := _without_stray_edges(items)).nnz < items.nnz:
            yield mesh, locations
        if (mesh := _without_stray_edges(locations)).nnz < locations.nnz:
            yield items, mesh


def _extreme_pairs(form: Form, end: int) -> csr_array | None:
    """The undirected graph of the few pairs whose entries are the highest or the lowest, if some stand out."""
    from scipy.sparse import csr_array

    size = form.shape[0]
    if isinstance(form, Hierarchy) or (isinstance(form, Points) and size > _MOST_POINTS) or size < 2:
        return None
    if isinstance(form, csr_array) and _has_few_entries(form):
        rows, columns, values = edges(form)
        chosen = (rows != columns) & (np.sign(values) == end)
        rows, columns = rows[chosen], columns[chosen]
    else:
        rows, columns = np.nonzero(_lowest_cells(-end * dense(form).astype(np.float64)))
    graph = csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
    return csr_array(graph + graph.T) if len(rows) else None


def _lowest_cells(table: np.ndarray) -> np.ndarray:
    """The few cells below the value that most have, or else those below the first gap that is wider than they span."""
    size, usual = len(table), usual_value(table)
    np.fill_diagonal(table, np.inf)
    most = min(_MOST_MEAN_DEGREE * size, size * (size - 1) // 2)
    if 2 * np.count_nonzero(table == usual) > table.size:
        return table < usual if np.count_nonzero(table < usual) <= most else np.zeros(table.shape, bool)
    lowest = np.sort(np.partition(table, most, axis=None)[: most + 1])
    # A few chance values at the very end make no graph, so there must be about a link for each two nodes.
    is_gap = (np.diff(lowest) > lowest[:-1] - lowest[0]) & (np.arange(most) >= size - 1)
    return table <= (lowest[is_gap.argmax()] if is_gap.any() else -np.inf)


def _without_stray_edges(graph: csr_array) -> csr_array:
    """The mesh, if the graph is a mesh with a few further edges, and otherwise the graph itself."""
    links, degrees = graph.astype(np.int32).tocoo(), np.diff(graph.indptr)
    if degrees.max() > 2 * _MOST_MEAN_DEGREE:
        return graph
    # An edge lies on a square if some walk of three steps between its ends does not turn back.
    walks = (links @ links @ links).tocsr()[links.row, links.col]
    links.data = walks > degrees[links.row] + degrees[links.col] - 1
    if links.data.mean() < _MESH_SHARE:
        return graph
    links.eliminate_zeros()
    return links.tocsr()


def _allowed_pairs(problem: Problem) -> Iterator[np.ndarray]:
    """The allowed pairs, and then all, since an embedding that breaks a few constraints is still a good start."""
    anywhere = np.ones((problem.n_items, problem.n_locations), bool)
    if problem.pins or problem.mask is not None:
        allowed = (anywhere if problem.allowed is None else problem.allowed).copy()
        items, locations = list(problem.pins), list(problem.pins.values())
        allowed[items], allowed[:, locations] = False, False
        allowed[items, locations] = True
        yield allowed
    yield anywhere


def _places_in(
    target: csr_array, pattern: csr_array, allowed: np.ndarray, expired: Callable[[], bool]
) -> np.ndarray | None:
    """A node of the target for each node of the pattern that has an edge, or None if no embedding is found."""
    from qap_jax.starts.alignment.backtracking import find_embedding

    degrees, target_degrees = np.diff(pattern.indptr), np.diff(target.indptr)
    linked = np.flatnonzero(degrees)
    needed, offered = np.sort(degrees[linked])[::-1], np.sort(target_degrees)[::-1][: len(linked)]
    if len(needed) > len(offered) or (needed > offered).any() or expired():
        return None
    is_irregular = target_degrees.std() > _IRREGULAR_SPREAD * target_degrees.mean()
    work = min(_WORK_FOR_A_PAIR * allowed.size, _MOST_WORK) * (_SHARE_IF_IRREGULAR if is_irregular else 1)
    if (found := find_embedding(pattern[linked][:, linked], target, allowed[linked], int(work), expired)) is None:
        return None
    places = np.full(len(degrees), UNPLACED)
    places[linked] = found
    return places
