"""Opens an input with the reader for its kind. A file's name counts only where its content does not tell."""

import re
from typing import TypeAlias

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io import numpy_files
from qap_jax.io.foreign_formats import refuse_foreign_text
from qap_jax.io.graphs.edge_detection import is_long_edge_list
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.formats import (
    attribute_lines,
    json_graphs,
    leda,
    matrix_market,
    metis,
    networkx_files,
    numbered_lists,
    pajek,
    sif,
)
from qap_jax.io.graphs.records import Graph
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.long_table import as_long_table
from qap_jax.io.tables.splitting import split_table
from qap_jax.io.tables.table import Table
from qap_jax.io.tables.workbook import read_workbook
from qap_jax.io.text import ZIP_SIGNATURE, decode, read_bytes
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.inputs import as_square
from qap_jax.problem.matrices.forms import is_sparse
from qap_jax.problem.matrices.graphs import is_graph

Content: TypeAlias = Table | Matrix | Graph | EdgeList

# Text that is copied out of Markdown stands between two such lines.
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)

# Each reader returns None for text that is not in its format.
_GRAPH_READERS = (
    matrix_market.read_matrix_market,
    json_graphs.read_json,
    networkx_files.read_xml,
    networkx_files.read_gml,
    pajek.read_pajek,
    leda.read_leda,
    numbered_lists.read_dimacs,
    numbered_lists.read_konect,
    attribute_lines.read_attribute_lines,
    sif.read_sif,
    metis.read_metis,
)


def read_content(source: Source) -> Content:
    """Read what a file, a NetworkX graph or a caller's topology holds."""
    if is_graph(source.value):
        return networkx_files.from_networkx(source.value, source)
    if is_sparse(source.value) or hasattr(source.value, "columns"):  # Only a data frame has columns.
        matrix = as_square(source.value, None, source.role, "locations")
        return EdgeList(source, *matrix) if is_sparse(matrix.values) else matrix
    if not source.is_file:
        return json_graphs.from_value(_as_lists(source), source)
    content = _read_file(source)
    if source.range is not None and not isinstance(content, Table):
        raise InputError(f"{source} is not a table of cells, so it has no range {source.range!r}")
    return content


def _read_file(source: Source) -> Content:
    data = read_bytes(source.name)
    is_zip = data.startswith(ZIP_SIGNATURE)
    if is_zip and not numpy_files.holds_arrays(data):
        return read_workbook(data, source)
    if source.sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {source.sheet!r}")
    if is_zip:
        return numpy_files.read_npz(data, source)
    if data.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(data, source)

    text = decode(data, source.name, source.encoding or networkx_files.declared_encoding(data))
    del data  # A large file should not be in memory twice.
    if _CODE_FENCE.match(text):
        text = _CODE_FENCE.sub("", text)
    if source.range is None:
        refuse_foreign_text(text, source)
        for reader in _GRAPH_READERS:
            if (content := reader(text, source)) is not None:
                return content
        if source.role != "coordinates" and (table := as_long_table(text, source)) and is_long_edge_list(table):
            return table
    return split_table(text, source)


def _as_lists(source: Source) -> list[object] | dict[str, object]:
    """A caller's links as plain lists and dicts, as JSON would give them."""
    value = source.value
    try:
        rows = np.asarray(value).tolist() if hasattr(value, "__array__") else value
        return rows if isinstance(rows, dict) else [row.tolist() if hasattr(row, "tolist") else row for row in rows]
    except TypeError:
        raise InputError(f"{source} must be a file, a graph, a matrix or a list of links, not {value!r:.60}") from None
