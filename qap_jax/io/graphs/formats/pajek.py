"""Reads Pajek's .net format.

NetworkX's reader is not used: it passes over a bad weight, reads arcs that follow edges as undirected, takes a list of
neighbours for one weighted edge, and fails on vertices that have no lines of their own.
"""

import re
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.foreign_formats import HEAD_CHARACTERS
from qap_jax.io.graphs.nodes import numbered_from_one
from qap_jax.io.graphs.records import Edge, Graph, labels_or_numbers
from qap_jax.io.notes import naming_files
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import is_whole_number
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import quote

_PAJEK = re.compile(r"^[ \t]*\*vertices[ \t]+[0-9]", re.IGNORECASE | re.MULTILINE)
_CELL = re.compile(r'"([^"]*)"|(\S+)')
# These say how an edge is drawn, and may stand where its weight would.
_DRAWING_KEYS = frozenset({"w", "c", "p", "s", "a", "ap", "l", "lp", "lr", "lphi", "lc", "la", "fos", "font"})
_ZERO = re.compile(r"[-+]?(0+\.?0*|\.0+)([eE][-+]?[0-9]+)?")
# A relation is a layer. A section may name one, as in `*Arcs :2 "bus"`, and so may a link, as in `2: 1 5`.
_SECTION_RELATION, _LINK_RELATION = re.compile(r": ?([0-9]+) ?(.*)"), re.compile(r"[0-9]+:")
_LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_SECTIONS_AFTER_THE_NETWORK = ("*partition", "*vector", "*cluster", "*permutation", "*hierarchy")


class _Link(NamedTuple):
    start: int
    end: int
    weight: str | None
    relation: str
    is_arc: bool
    line: int


def read_pajek(text: str, source: Source) -> Graph | None:
    if not _PAJEK.search(text, 0, HEAD_CHARACTERS):
        return None
    network = _Network()
    for number, line in enumerate(text.split("\n"), 1):
        cells = [quoted or plain for quoted, plain in _CELL.findall(line)]
        if not cells or line.lstrip().startswith(("%", "#")):
            continue
        if cells[0].lower() in _SECTIONS_AFTER_THE_NETWORK:
            source.note(f"all from {quote(cells[0])} on was left out", number)
            break
        try:
            network.read_line(cells, number)
        except InputError as error:
            raise source.error(str(error), number) from None
    with naming_files([source.name]):
        network.end_section()

    names, links = labels_or_numbers(network.labels, source), network.links
    if directed := any(link.is_arc for link in links):
        both_ways = [link for link in links if not link.is_arc and link.start != link.end]
        links += [link._replace(start=link.end, end=link.start) for link in both_ways]
    has_layers, edges = len({link.relation for link in links}) > 1, []
    for link in links:
        attributes = {} if link.weight is None else {"weight": link.weight}
        if has_layers:
            relation = link.relation or "0"
            attributes["relation"] = network.relation_names.get(relation, f"relation {relation}")
        edges.append(Edge(names[link.start], names[link.end], attributes, link.line))
    return Graph(edges, names, directed, layer="relation")


class _Network:
    """What has been read so far, and the section that the next line is in."""

    def __init__(self) -> None:
        self.section, self.relation, self.matrix_rows = "", "", 0
        self.labels: list[str] = []
        self.links: list[_Link] = []
        self.relation_names: dict[str, str] = {}

    def read_line(self, cells: list[str], line: int) -> None:
        relation, size, is_arc = self.relation, len(self.labels), not self.section.startswith("*edges")
        if self.section in _LINK_SECTIONS and len(cells) > 1 and _LINK_RELATION.fullmatch(cells[0]):
            relation, cells = cells[0][:-1], cells[1:]
        if cells[0].startswith("*"):
            self._begin_section(cells)
        elif self.section == "*vertices":
            self.labels[self._vertex(cells[0])] = cells[min(1, len(cells) - 1)]
        elif self.section == "*matrix":
            if len(cells) != size or self.matrix_rows == size:
                raise InputError(f"expected a matrix of {size} rows of {size} numbers")
            weighted = ((end, cell) for end, cell in enumerate(cells) if not _ZERO.fullmatch(cell))
            self.links += [_Link(self.matrix_rows, end, cell, relation, is_arc, line) for end, cell in weighted]
            self.matrix_rows += 1
        elif self.section.endswith("list"):
            start, *ends = map(self._vertex, cells)
            self.links += [_Link(start, end, None, relation, is_arc, line) for end in ends]
        elif self.section in _LINK_SECTIONS and len(cells) > 1:
            weight = cells[2] if len(cells) > 2 and cells[2].lower() not in _DRAWING_KEYS else None
            self.links.append(_Link(self._vertex(cells[0]), self._vertex(cells[1]), weight, relation, is_arc, line))
        elif self.labels:
            raise InputError(f"expected two vertices, not {quote(' '.join(cells))}")

    def end_section(self) -> None:
        if self.matrix_rows not in (0, len(self.labels)):
            raise InputError(f"its matrix ends after {self.matrix_rows} of {len(self.labels)} rows")
        self.matrix_rows = 0

    def _begin_section(self, cells: list[str]) -> None:
        self.end_section()
        self.section, heading = cells[0].lower(), _SECTION_RELATION.fullmatch(" ".join(cells[1:]))
        self.relation = heading[1] if heading else ""
        if heading and heading[2]:
            self.relation_names[heading[1]] = heading[2]
        if self.section in ("*network", "*vertices") and self.labels:
            raise InputError("a second network begins; save the one that is meant")
        if self.section == "*vertices":
            count = _whole_number(cells[1] if len(cells) > 1 else "")
            SPARSE.check((count,), "*Vertices")
            self.labels = list(numbered_from_one(count))
        elif self.section not in ("*network", *_LINK_SECTIONS):
            raise InputError(f"{quote(cells[0])} is no section of a Pajek network")

    def _vertex(self, cell: str) -> int:
        if not 1 <= _whole_number(cell) <= len(self.labels):
            raise InputError(f"there is no vertex {cell}; they are numbered 1 to {len(self.labels)}")
        return int(cell) - 1


def _whole_number(cell: str) -> int:
    if not is_whole_number(cell):
        raise InputError(f"expected a whole number, not {quote(cell)}")
    return int(cell)
