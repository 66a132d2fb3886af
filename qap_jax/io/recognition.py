"""Opens a file with the reader for its kind. Its name counts only where its content does not tell."""

import io
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from qap_jax.errors import InputError
from qap_jax.io.foreign_formats import refuse_foreign_text
from qap_jax.io.graphs import attribute_lines
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.formats import json_graphs, leda, metis, networkx_files, numbered_lists, pajek, scipy_files, sif
from qap_jax.io.graphs.records import Graph
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.long_table import abridged
from qap_jax.io.tables.npy import read_npy
from qap_jax.io.tables.splitting import split_table
from qap_jax.io.tables.table import Table
from qap_jax.io.tables.workbook import read_workbook
from qap_jax.io.text import decode, read_bytes
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import Limit

Content: TypeAlias = Table | Matrix | Graph | EdgeList

# What is copied out of Markdown comes between these.
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)

# Each gives None for text that is not of its kind.
_GRAPH_READERS: tuple[Callable[[str, Source], Content | None], ...] = (
    scipy_files.read_matrix_market,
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


def read_content(source: Source, limit: Limit, abridge: Callable[[Table], bool] | None = None) -> Content:
    """`limit` holds for a dense array. Long text comes as a `LongTable` if `abridge` accepts that."""
    content = _content(source, limit, abridge)
    if source.range is not None and not isinstance(content, Table):
        raise InputError(f"{source.name} is not a table of cells, so it has no range {source.range!r}")
    return content


def _content(source: Source, limit: Limit, abridge: Callable[[Table], bool] | None) -> Content:
    data = read_bytes(source.name)
    is_zip = data.startswith(b"PK\x03\x04")
    if is_zip and not _holds_arrays(data):
        return read_workbook(data, source)
    if source.sheet is not None:
        raise InputError(f"{source.name} is not a workbook, so it has no sheet {source.sheet!r}")
    if is_zip:
        return scipy_files.read_npz(data, source, limit)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, source, limit)

    text = decode(data, source.name, source.encoding or networkx_files.declared_encoding(data))
    del data
    if _FENCE.match(text):
        text = _FENCE.sub("", text)
    if source.range is None:
        refuse_foreign_text(text, source.name, trusts_the_suffix=source.format is None)
        for reader in _GRAPH_READERS:
            if (content := reader(text, source)) is not None:
                return content
        if abridge is not None and (table := abridged(text, source)) is not None and abridge(table):
            return table
    return split_table(text, source)


def _holds_arrays(data: bytes) -> bool:
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:  # The workbook's reader says what is wrong.
        return all(name.endswith(".npy") for name in archive.namelist())
    return False
