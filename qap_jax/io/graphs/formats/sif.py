"""Reads Cytoscape's simple interaction format. A line has a node, a kind of interaction, and other nodes."""

import re

from qap_jax.io.graphs.edge_detection import named_ends
from qap_jax.io.graphs.nodes import cleaned
from qap_jax.io.graphs.records import Edge, Graph
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import is_word
from qap_jax.problem.names import quote

_SUFFIX = re.compile(r"\.sif(\.gz)?$", re.IGNORECASE)
# A file with another suffix is recognised from this many characters.
_SAMPLE = 2**14
_MOST_KINDS = 16


def read_sif(text: str, source: Source) -> Graph | None:
    if source.format is not None or not source.may_be_graph:
        return None
    if not (_SUFFIX.search(source.name) or _looks_like_sif(text[:_SAMPLE])):
        return None
    mentioned, edges = [], []
    for number, cells in _rows(text):
        if len(cells) == 2:
            fault = f"{quote(' '.join(cells))} has two cells; if they are an edge, use {source.as_format('edges')}"
            raise source.error(f"a line of SIF has a node, an interaction and other nodes, but {fault}", number)
        mentioned += [cells[0], *cells[2:]]
        edges += [Edge(cells[0], end, {"interaction": cells[1]}, number) for end in cells[2:]]
    # The file does not declare its nodes, so two spellings of a name are one node, as in any edge list.
    return Graph(edges, list(dict.fromkeys(cleaned(mentioned))))


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Each line's number and cells. If the file has a tab, only tabs separate cells, so names may hold spaces."""
    separator = "\t" if "\t" in text else None
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if not line.startswith("#"))
    rows = ((number, [cell.strip() for cell in line.split(separator) if cell.strip()]) for number, line in lines)
    return [(number, cells) for number, cells in rows if cells]


def _looks_like_sif(head: str) -> bool:
    """Whether the second cells are a few words that name no node, and some node stands on both sides of them."""
    rows = [cells for _, cells in _rows(head.rpartition("\n")[0] if len(head) == _SAMPLE else head) if len(cells) > 1]
    if not rows or min(map(len, rows)) == 2 or "," in head or ";" in head or any(named_ends(rows[0])):
        return False
    starts, kinds, ends = {row[0] for row in rows}, {row[1] for row in rows}, {end for row in rows for end in row[2:]}
    are_few = len(kinds) <= min(_MOST_KINDS, len(rows) / 2)
    are_words = all(len(kind) > 1 and is_word(kind) for kind in kinds)
    return are_few and are_words and kinds.isdisjoint(starts | ends) and any(map(is_word, starts & ends))
