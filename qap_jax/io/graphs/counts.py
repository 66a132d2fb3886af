"""Recognises a first line that counts the nodes and the edges: "n m", or "n n m" as in Matrix Market's format."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_detection import could_be_counts
from qap_jax.io.graphs.edge_layout import EdgeLayout
from qap_jax.io.graphs.edges import Pairs
from qap_jax.io.graphs.nodes import as_numbers, cleaned
from qap_jax.io.notes import note
from qap_jax.io.tables.table import Row, Table
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import Names

# In a shorter list, a first edge may well happen to count the others.
_FEWEST_SURE_EDGES = 6


def without_count_line(pairs: Pairs, table: Table, layout: EdgeLayout) -> tuple[Pairs, Names | None]:
    """Return the true edges, and all the nodes if they are numbered and counted, since some may be in no edge."""
    source, row, was_read_as_edge = table.source, layout.count_line or layout.body[0], layout.count_line is None
    if was_read_as_edge and not (layout.header is None and could_be_counts(row) and len(pairs.ends) > 1):
        if source.format == "counted":
            raise table.error("its first line does not count its nodes and its edges")
        return pairs, None
    listed, line = len(pairs.ends) - was_read_as_edge, f"{table.place(row)}: {row.quoted}"
    nodes, edges = _stated_counts(row, listed)
    # An undirected edge that is listed both ways may be counted once.
    edges_agree = listed in (edges, 2 * edges)
    must_be_counts = not was_read_as_edge or source.format == "counted"
    # A wrong count, as of a file that was cut short, still shows by naming a node far past the last.
    names_no_node = edges > nodes + 1 and len(pairs.spellings) - nodes in (1, 2)
    if not (must_be_counts or edges_agree or (names_no_node and source.format is None)):
        return pairs, None

    rest = _with_used_spellings(pairs.only(np.arange(1, len(pairs.ends))) if was_read_as_edge else pairs)
    numbers = as_numbers([spelling.strip() for spelling in rest.spellings])
    used = len(set(cleaned(list(rest.spellings))) if numbers is None else rest.spellings)
    first_node = 1 if numbers is None else min(int(numbers.min()), 1)
    nodes_agree = used <= nodes and (numbers is None or numbers.max() < first_node + nodes)
    if not must_be_counts and not nodes_agree:
        return pairs, None
    if not must_be_counts and numbers is not None and _is_an_edge(table, row, nodes, edges, rest.ends, numbers):
        return pairs, None
    if not (edges_agree and nodes_agree):
        if not was_read_as_edge and numbers is None and nodes != used:
            note(f"{line} was ignored as a title")
            return pairs, None
        highest = "" if numbers is None else f", numbered up to {numbers.max()}"
        advice = "" if must_be_counts else f"; if it is an edge, say so with {source.as_format('edges')}"
        raise InputError(
            f"{line} seems to count {nodes} nodes and {edges} edges, "
            f"but {listed} edges follow, among {used} nodes{highest}{advice}"
        )

    note(f"{line} was read as the numbers of nodes and of edges")
    SPARSE.check((nodes,), source.name)
    if numbers is None:
        if nodes > used:
            table.note(f"{nodes - used} nodes are in no edge, so they have no name and were left out")
        return rest, None
    all_nodes = tuple(map(str, range(first_node, first_node + nodes)))
    return rest._replace(spellings=list(map(str, numbers.tolist()))), all_nodes


def _stated_counts(row: Row, listed: int) -> tuple[int, int]:
    """The numbers of nodes and of edges, if the row is read as those. Some files give the edges first."""
    first, second, *third = map(int, row.filled())
    if third and first == second:
        return first, third[0]
    return (second, first) if not third and listed == first > second else (first, second)


def _is_an_edge(table: Table, row: Row, nodes: int, edges: int, ends: np.ndarray, numbers: np.ndarray) -> bool:
    """Decide on a row that could be an edge or the counts, or ask the user. `numbers[ends]` are the edges below it."""
    first, second, *third = map(int, row.filled())
    if third and first == second:
        is_doubtful = (ends[:, 0] == ends[:, 1]).any()  # As an edge it is a loop, which is likely only among others.
    elif edges > nodes:
        is_doubtful = False
    else:
        leaves_most_unused = 2 * len(numbers) < nodes
        if third or (leaves_most_unused and np.isin([first, second], numbers).all()):
            return True
        # A path that is listed from its far end begins with just such a line.
        joins_next_edge = np.isin([first, second], numbers[ends[0]]).any()
        is_doubtful = len(ends) < _FEWEST_SURE_EDGES or joins_next_edge or leaves_most_unused
    if is_doubtful and table.source.format != "edges":
        doubt = f"{table.place(row)}: {row.quoted} may be an edge, or may count the nodes and the edges"
        raise table.source.which_format(doubt, "edges", "counted")
    return bool(is_doubtful)


def _with_used_spellings(pairs: Pairs) -> Pairs:
    is_used = np.bincount(pairs.ends.ravel()) > 0
    spellings = [pairs.spellings[index] for index in np.flatnonzero(is_used).tolist()]
    return pairs._replace(spellings=spellings, ends=(np.cumsum(is_used, dtype=np.int32) - 1)[pairs.ends])
