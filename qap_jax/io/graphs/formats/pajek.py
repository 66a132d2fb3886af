"""Pajek's .net format.

NetworkX's reader is not used: it passes over a bad weight, reads arcs that follow edges as undirected, takes a list of
neighbours for one weighted edge, and fails on vertices that have no lines of their own.
"""

import re
from collections.abc import Mapping

from qap_jax.errors import InputError
from qap_jax.io.graphs.records import Edge, Graph, labels_or_numbers
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import quote

_PAJEK = re.compile(r"^[ \t]*\*vertices[ \t]+[0-9]", re.IGNORECASE | re.MULTILINE)
_HEAD = 4096
_CELL = re.compile(r'"([^"]*)"|(\S+)')
# How an edge is drawn. These may stand where its weight would.
_DRAWING_KEYS = frozenset({"w", "c", "p", "s", "a", "ap", "l", "lp", "lr", "lphi", "lc", "la", "fos", "font"})
_ZERO = re.compile(r"[-+]?(0+\.?0*|\.0+)([eE][-+]?[0-9]+)?")
_RELATION = "relation"
_SECTION_RELATION, _OWN_RELATION = re.compile(r": ?([0-9]+) ?(.*)"), re.compile(r"[0-9]+:")
_LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read_pajek(text: str, source: Source) -> Graph | None:
    if not _PAJEK.search(text, 0, _HEAD):
        return None
    network = _Network()
    for number, line in enumerate(text.split("\n"), 1):
        cells = [quoted or plain for quoted, plain in _CELL.findall(line)]
        if not cells or line.lstrip().startswith(("%", "#")):
            continue
        place = f"{source.name}, line {number}"
        if cells[0].lower() in ("*partition", "*vector", "*cluster", "*permutation", "*hierarchy"):
            note(f"{place}: all from {quote(cells[0])} on was left out")
            break
        try:
            network.take(cells, number)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return network.graph(source)


class _Network:
    def __init__(self) -> None:
        self.section, self.matrix_rows = "", 0
        self.labels: list[str] = []
        #: The number of the section's relation, and the names of the relations that have one.
        self.relation, self.relation_names = "", dict[str, str]()
        #: Each link, by its vertices' indices, with its line and whether it goes one way only.
        self.links: list[tuple[Edge, int, bool]] = []

    def take(self, cells: list[str], line: int) -> None:
        # A link may name its relation itself, as in "2: 1 5".
        has_relation = self.section in _LINK_SECTIONS and len(cells) > 1 and _OWN_RELATION.fullmatch(cells[0])
        relation, cells = (cells[0][:-1], cells[1:]) if has_relation else (self.relation, cells)
        kind = {_RELATION: relation} if relation else {}
        if cells[0].startswith("*"):
            self._open(cells)
        elif self.section == "*vertices":
            self.labels[self._vertex(cells[0])] = cells[min(1, len(cells) - 1)]
        elif self.section == "*matrix":
            if len(cells) != len(self.labels) or self.matrix_rows == len(self.labels):
                raise InputError(f"expected a matrix of {len(self.labels)} rows of {len(self.labels)} numbers")
            weighted = (
                (column, kind | {"weight": cell}) for column, cell in enumerate(cells) if not _ZERO.fullmatch(cell)
            )
            self.links += [(Edge(self.matrix_rows, *link), line, True) for link in weighted]
            self.matrix_rows += 1
        elif self.section.endswith("list"):
            start, *ends = map(self._vertex, cells)
            self.links += [(Edge(start, end, kind), line, self.section == "*arcslist") for end in ends]
        elif self.section in _LINK_SECTIONS and len(cells) > 1:
            weight = {"weight": cells[2]} if len(cells) > 2 and cells[2].lower() not in _DRAWING_KEYS else {}
            self.links.append(
                (Edge(self._vertex(cells[0]), self._vertex(cells[1]), kind | weight), line, self.section == "*arcs")
            )
        elif self.labels:
            raise InputError(f"expected two vertices, not {quote(' '.join(cells))}")

    def graph(self, source: Source) -> Graph:
        self._end_matrix(f"{source.name}: ")
        names = labels_or_numbers(self.labels, source)
        links, directed = self.links, any(one_way for _, _, one_way in self.links)
        if directed:
            both_ways = [(edge, line) for edge, line, one_way in links if not one_way and edge.start != edge.end]
            links = links + [(Edge(edge.end, edge.start, edge.attributes), line, True) for edge, line in both_ways]
        has_layers = len({edge.attributes.get(_RELATION) for edge, _, _ in links}) > 1

        def named(attributes: Mapping[str, str]) -> dict[str, str]:
            relation, others = attributes.get(_RELATION, "0"), {k: v for k, v in attributes.items() if k != _RELATION}
            return others | (
                {_RELATION: self.relation_names.get(relation, f"relation {relation}")} if has_layers else {}
            )

        edges = [Edge(names[edge.start], names[edge.end], named(edge.attributes)) for edge, _, _ in links]
        return Graph(edges, lambda index: f"{source.name}, line {links[index][1]}", names, directed, layer=_RELATION)

    def _end_matrix(self, place: str = "") -> None:
        if self.matrix_rows not in (0, len(self.labels)):
            raise InputError(f"{place}its matrix ends after {self.matrix_rows} of {len(self.labels)} rows")
        self.matrix_rows = 0

    def _open(self, cells: list[str]) -> None:
        self._end_matrix()
        self.section, heading = cells[0].lower(), _SECTION_RELATION.fullmatch(" ".join(cells[1:]))
        self.relation = heading[1] if heading else ""
        if heading and heading[2]:
            self.relation_names[heading[1]] = heading[2]
        if self.section in ("*network", "*vertices") and self.labels:
            raise InputError("a second network begins; save the one that is meant")
        if self.section == "*vertices":
            count = self._number(cells[1] if len(cells) > 1 else "")
            SPARSE.check((count,), "*Vertices")
            self.labels = [str(number) for number in range(1, count + 1)]
        elif self.section not in ("*network", *_LINK_SECTIONS):
            raise InputError(f"{quote(cells[0])} is no section of a Pajek network")

    def _vertex(self, cell: str) -> int:
        if not 1 <= self._number(cell) <= len(self.labels):
            raise InputError(f"there is no vertex {cell}; they are numbered 1 to {len(self.labels)}")
        return int(cell) - 1

    @staticmethod
    def _number(cell: str) -> int:
        if not (cell.isdecimal() and len(cell) < 19):
            raise InputError(f"expected a whole number, not {quote(cell)}")
        return int(cell)
