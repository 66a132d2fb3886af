"""A first line that counts the nodes and the edges: "n m", or "n n m" as in a Matrix Market file without its banner."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_layout import EdgeLayout, could_count
from qap_jax.io.graphs.edges import Pairs
from qap_jax.io.graphs.nodes import as_numbers
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.table import Table
from qap_jax.limits import SPARSE
from qap_jax.names import Names, quote

# In a shorter list, a first edge may well happen to count the others.
_FEWEST_SURE_EDGES = 6


def without_count_line(pairs: Pairs, table: Table, layout: EdgeLayout, source: Source) -> tuple[Pairs, Names | None]:
    """The edges, and all the nodes if they are numbered and counted, since some may be in no edge."""
    row = layout.count_line or (layout.body[0] if layout.header is None and could_count(layout.body[0]) else None)
    if row is None or len(pairs.ends) < 2:
        return _unless_required(pairs, table, source)
    could_be_edge, numbers = layout.count_line is None, list(map(int, row.filled()))
    edges = _without_first(pairs) if could_be_edge else pairs
    listed = len(edges.ends)
    nodes, claimed = (numbers[0], numbers[-1]) if numbers[0] == numbers[1] else (numbers[0], numbers[1])
    if len(numbers) == 2 and listed == nodes > claimed:
        nodes, claimed = claimed, nodes
    # An undirected edge that is listed both ways may be counted once.
    is_right = listed in (claimed, 2 * claimed)
    if could_be_edge and not is_right and not (claimed > nodes + 1 and len(pairs.spellings) - nodes in (1, 2)):
        return _unless_required(pairs, table, source)

    used = np.flatnonzero(np.bincount(edges.ends.ravel()))
    names = [pairs.spellings[index] for index in used]
    values = as_numbers([name.strip() for name in names])
    first = 1 if values is None else min(int(values.min()), 1)
    fits = len(names) <= nodes and (values is None or values.max() < first + nodes)
    line = f"{table.place(row)}: {quote(' '.join(row.filled()))}"
    if could_be_edge and not fits and source.format != "counted":
        return pairs, None
    if not (is_right and fits):
        if could_be_edge and source.format == "edges":
            return pairs, None
        if values is None and nodes != len(names) and not could_be_edge:
            note(f"{line} was ignored as a title")
            return pairs, None
        highest = "" if values is None else f", numbered up to {values.max()}"
        raise InputError(
            f"{line} seems to count {nodes} nodes and {claimed} edges, but {listed} edges follow, among {len(names)} "
            f"nodes{highest}" + f"; if it is an edge, say so with {source.choice('edges')}" * could_be_edge
        )
    if could_be_edge and values is not None and source.format != "counted":
        is_loop = edges.ends[:, 0] == edges.ends[:, 1]
        # A path that is listed from its far end begins with just such a line.
        continues = not {nodes, claimed}.isdisjoint(int(pairs.spellings[end]) for end in edges.ends[0])
        is_like_an_edge = claimed <= nodes and (listed < _FEWEST_SURE_EDGES or continues or 2 * len(names) < nodes)
        if is_loop.any() if numbers[0] == numbers[1] and len(numbers) == 3 else is_like_an_edge:
            if source.format == "edges":
                return pairs, None
            raise InputError(
                f"{line} may be an edge, or may count the nodes and the edges; "
                f"say which with {source.choice('edges')} or {source.choice('counted')}"
            )
    note(f"{line} was read as the numbers of nodes and of edges")
    SPARSE.check((nodes,), table.source)
    renumbered = np.searchsorted(used, edges.ends)
    if values is None:
        if nodes > len(names):
            note(f"{table.source}: {nodes - len(names)} nodes are in no edge, so they have no name and were left out")
        return edges._replace(spellings=names, ends=renumbered), None
    edges = edges._replace(spellings=list(map(str, values.tolist())), ends=renumbered)
    return edges, tuple(map(str, range(first, first + nodes)))


def _without_first(pairs: Pairs) -> Pairs:
    return pairs._replace(
        ends=pairs.ends[1:],
        weights=pairs.weights[1:],
        given=pairs.given[1:],
        place=lambda edge, end: pairs.place(edge + 1, end),
    )


def _unless_required(pairs: Pairs, table: Table, source: Source) -> tuple[Pairs, None]:
    if source.format == "counted":
        raise InputError(f"{table.source}: its first line does not count its nodes and its edges")
    return pairs, None
