"""Cytoscape's simple interaction format. A line has a node, a kind of interaction, and one or more other nodes."""

import re

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_layout import named_ends
from qap_jax.io.graphs.records import Edge, Graph
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import is_word
from qap_jax.problem.names import quote

_SUFFIX = re.compile(r"\.sif(\.gz)?$", re.IGNORECASE)
_HEAD = 2**14
_MOST_KINDS = 16


def read_sif(text: str, source: Source) -> Graph | None:
    if source.format is not None or source.role in ("linear", "coordinates"):
        return None
    if not (_SUFFIX.search(source.name) or _looks_like_it(text[:_HEAD])):
        return None
    nodes: dict[str, None] = {}
    edges, numbers = [], []
    for number, cells in _rows(text):
        if len(cells) == 2:
            raise InputError(
                f"{source.name}, line {number}: a line of SIF has a node, an interaction and other nodes, but "
                f"{quote(' '.join(cells))} has two cells; if they are an edge, use {source.choice('edges')}"
            )
        nodes |= dict.fromkeys([cells[0], *cells[2:]])
        edges += [Edge(cells[0], end, {"interaction": cells[1]}) for end in cells[2:]]
        numbers += [number] * len(cells[2:])
    return Graph(edges, lambda index: f"{source.name}, line {numbers[index]}", list(nodes))


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """If the file has a tab, only tabs part its cells, so that names may hold spaces."""
    separator = "\t" if "\t" in text else None
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if not line.startswith("#"))
    rows = ((number, [cell.strip() for cell in line.split(separator) if cell.strip()]) for number, line in lines)
    return [(number, cells) for number, cells in rows if cells]


def _looks_like_it(head: str) -> bool:
    """Its second cells are a few words that name no node, and some node stands on both sides of them."""
    rows = [cells for _, cells in _rows(head.rpartition("\n")[0] if len(head) == _HEAD else head) if len(cells) > 1]
    if (
        not rows
        or any(len(cells) == 2 for cells in rows)
        or any(mark in head for mark in ",;")
        or any(named_ends(rows[0]))
    ):
        return False
    starts, kinds, ends = {row[0] for row in rows}, {row[1] for row in rows}, {end for row in rows for end in row[2:]}
    are_few_words = len(kinds) <= min(_MOST_KINDS, len(rows) / 2) and all(
        len(kind) > 1 and is_word(kind) for kind in kinds
    )
    return are_few_words and kinds.isdisjoint(starts | ends) and any(map(is_word, starts & ends))
