"""Reads graphs and tables in JSON: records, node-link data, coupling maps and lists of rows."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_detection import named_ends
from qap_jax.io.graphs.records import Edge, Graph, spelled
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.table import Row, Table
from qap_jax.io.text import json_values
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.names import listing, quote

# One bracket does not show JSON, since a table's first cell may be "[m]" or "{a}".
_JSON = re.compile(r"""(?:\s*+//.*)*+\s*(\[\s*[\[{\]]|\{\s*["'}])""")
_EDGE_KEYS = ("links", "edges", "coupling_map", "couplings")
_NODE_KEYS = ("id", "key", "name", "label")


def read_json(text: str, source: Source) -> Graph | Matrix | Table | None:
    if not _JSON.match(text):
        return None
    documents = json_values(text, source.name)
    value = documents[0] if len(documents) == 1 else documents
    assert isinstance(value, list | dict)
    return _table(value, source) if source.role == "coordinates" else from_value(value, source)


def from_value(value: list | dict, source: Source) -> Graph | Matrix:
    """Read the lists and dicts that JSON or a caller gives."""
    if isinstance(value, list):
        return _from_list(value, source)
    edge_keys = [key for key in _EDGE_KEYS if isinstance(value.get(key), list)]
    if len(edge_keys) > 1:
        raise InputError(f"{source} has both {listing(edge_keys)}; keep the one that is meant")
    if edge_keys:
        return _node_link(value, value[edge_keys[0]], source)
    if all(named_ends(list(value))):
        return _from_list(_as_records(value, source), source)
    lists = [key for key, member in value.items() if isinstance(member, list) and member]
    if len(lists) == 1 and isinstance(value[lists[0]][0], list | Mapping):
        return _from_list(value[lists[0]], source)
    raise source.error(
        f"expected a list of edges, or an object with one under 'links', 'edges' or 'coupling_map', "
        f"but its keys are {listing(list(value)) or 'none'}"
    )


def _as_records(columns: dict, source: Source) -> list[dict]:
    """Turn columns into records. A column is a list, or a dict by row as pandas writes it, or a single value."""
    if not any(isinstance(column, list | Mapping) for column in columns.values()):
        return [columns]
    by_row = [dict(enumerate(column)) if isinstance(column, list) else column for column in columns.values()]
    if not all(isinstance(column, Mapping) and column.keys() == by_row[0].keys() for column in by_row):
        raise source.error(f"its columns {listing(list(columns))} are not of one length")
    return [{key: column[row] for key, column in zip(columns, by_row, strict=True)} for row in by_row[0]]


def _from_list(rows: list, source: Source) -> Graph | Matrix:
    if _is_matrix(rows, source):
        return as_matrix(rows, source.name, infinities=source.is_linear)
    return Graph(_edges(rows, source), weighs_as_networkx=_has_dicts(rows))


def _has_dicts(rows: list) -> bool:
    """Whether some edge is (from, to, attributes), as NetworkX gives them."""
    return any(isinstance(row, list | tuple) and len(row) == 3 and isinstance(row[2], Mapping) for row in rows)


def _is_matrix(rows: list, source: Source) -> bool:
    """Whether the rows are those of a matrix, and not edges. If they could be either, the user is asked."""
    if source.format is not None:
        return source.format == "matrix"
    if not rows or not all(isinstance(row, list | tuple) and row for row in rows):
        return False
    width = len(rows[0])
    if width not in (2, 3):
        return not isinstance(rows[0][0], str)
    if _has_dicts(rows) or not all(type(_node(end)) is int for row in rows for end in row[:2]):
        return not any(isinstance(cell, str | Mapping) for row in rows for cell in row) and len(rows) == width
    # A topology of two rows of two numbers is read as two links. As a matrix, [[0, 1], [1, 0]] would mean the same.
    if not source.is_linear and (len(rows) != width or (source.role == "topology" and width == 2)):
        return False
    if not source.is_linear and not any(row[index] for index, row in enumerate(rows) if index < len(row)):
        return True
    doubt = f"{source} could be a {len(rows)} × {width} matrix or a list of {len(rows)} edges"
    raise source.which_format(doubt, "matrix", "edges")


def _edges(rows: list, source: Source) -> list[Edge]:
    edges, end_keys = [], None
    for index, row in enumerate(rows):
        if isinstance(row, Mapping):
            end_keys = end_keys or _end_keys(row, _place(index, source))
            start, end = (row.get(key) for key in end_keys)
            nested = row.get("attributes")
            attributes = {key: cell for key, cell in row.items() if key not in end_keys}
            attributes |= nested if isinstance(nested, Mapping) else {}
        elif isinstance(row, list | tuple) and len(row) in (2, 3):
            start, end, *rest = row
            attributes = dict(rest[0] if isinstance(rest[0], Mapping) else {"weight": rest[0]}) if rest else {}
        else:
            raise InputError(f"{_place(index, source)}: expected from, to and perhaps a weight, not {quote(row)}")
        if isinstance(start, Mapping) or isinstance(end, Mapping):
            raise InputError(f"{_place(index, source)}: each end must be a name or a number, not an object")
        edges.append(Edge(_node(start), _node(end), attributes))
    return edges


def _node(end: object) -> object:
    """Read 3.0 as the node 3, since an array with fractional weights holds its nodes as floats too."""
    return int(end) if isinstance(end, float) and end.is_integer() else end


def _end_keys(record: Mapping, place: str) -> list:
    keys = list(record)
    starts, ends = named_ends(list(map(str, keys)))
    if len(starts) == len(ends) == 1:
        return [keys[starts[0]], keys[ends[0]]]
    for pair in pairwise(keys):
        if titles.ENDS.fullmatch("\n".join(titles.plain(str(key)) for key in pair)):
            return list(pair)
    raise InputError(f"{place}: expected the keys 'from' and 'to', or 'source' and 'target', but found {listing(keys)}")


def _node_link(value: dict, links: list, source: Source) -> Graph:
    """Read an object with a list of links, and perhaps one of nodes, as NetworkX, D3 and Qiskit write it."""
    edges, listed, directed = _edges(links, source), value.get("nodes"), value.get("directed")
    if not isinstance(directed, bool | None):
        raise source.error(f"'directed' must be true or false, not {quote(directed)}")
    nodes = _node_names(listed, source) if isinstance(listed, list) else None
    ends = [end for edge in edges for end in edge[:2]]
    # In D3's first form, a link gives its nodes' places in their list.
    are_words = all(isinstance(node, str) and not node.isdecimal() for node in nodes or ())
    if nodes and are_words and all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        at: dict[object, object] = dict(enumerate(nodes))
        edges = [Edge(at[edge.start], at[edge.end], edge.attributes) for edge in edges]
    qubits = value.get("n_qubits", value.get("num_qubits"))
    if nodes is None and type(qubits) is int and qubits > len(set(map(spelled, ends))):
        source.note(f"of its {qubits} qubits, those that have no link were left out")
    return Graph(edges, nodes, directed)


def _node_names(listed: list, source: Source) -> list:
    if not any(isinstance(node, Mapping) for node in listed):
        return listed
    for key in _NODE_KEYS:
        if all(isinstance(node, Mapping) and key in node for node in listed):
            return [node[key] for node in listed]
    raise source.error("every node needs an 'id' or a 'name'")


def _place(index: int, source: Source) -> str:
    return f"{source}, edge {index + 1}"


def _table(value: list | dict, source: Source) -> Table:
    """Read coordinates from records, from rows, or from an object with a row for each name."""
    if isinstance(value, Mapping) and isinstance(value.get("nodes"), list):
        value = value["nodes"]
    if isinstance(value, Mapping) and all(isinstance(point, list) for point in value.values()) and "x" not in value:
        header = [["name", *"xyz"[: len(point)]] for point in list(value.values())[:1]]
        value = header + [[name, *point] for name, point in value.items()]
    rows = _as_records(value, source) if isinstance(value, dict) else value
    if rows and all(isinstance(row, Mapping) for row in rows):
        keys = list(rows[0])
        rows = [keys, *([row.get(key) for key in keys] for row in rows)]
    if not rows or not all(isinstance(row, list) and any(map(spelled, row)) for row in rows):
        raise source.error("expected a record or a list of numbers for each location")
    cells = [Row.of(line, list(map(spelled, row))) for line, row in enumerate(rows, 1)]
    return Table(replace(source, decimal="."), cells, None)
