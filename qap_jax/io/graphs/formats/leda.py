"""Reads LEDA's format, which aligners of protein networks use: a header, the nodes' labels, and numbered edges."""

import re

from qap_jax.errors import InputError
from qap_jax.io.graphs.records import Edge, Graph, labels_or_numbers
from qap_jax.io.sources import Source
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import quote

_LEDA = re.compile(r"(?:\s*+#.*+)*+\s*+LEDA\.GRAPH\b")
_COUNT = re.compile(r"[0-9]{1,12}")
_NODE = re.compile(r"\|\{(.*)\}\|")
# An edge's third number is that of the reverse edge, which is listed anyway.
_EDGE = re.compile(r"([0-9]{1,12})\s+([0-9]{1,12})(?:\s+[0-9]{1,12})?(?:\s+\|\{(.*)\}\|)?")
_DIRECTIONS = {"-1": True, "-2": False}
_HEADER_LINES = 3


def read_leda(text: str, source: Source) -> Graph | None:
    if not _LEDA.match(text):
        return None
    numbered = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    body = [(number, line) for number, line in numbered if line and not line.startswith("#")][_HEADER_LINES:]
    directed = _DIRECTIONS.get(body[0][1]) if body else None
    lines = iter(body[directed is not None :])

    def take(pattern: re.Pattern[str], what: str) -> tuple[re.Match[str], int]:
        """Match the next line, and return its number too."""
        for number, line in lines:
            if (match := pattern.fullmatch(line)) is None:
                raise source.error(f"expected {what} of a LEDA graph, not {quote(line)}", number)
            return match, number
        raise InputError(f"{source} is a LEDA graph that is cut short: it ends before {what}")

    count = int(take(_COUNT, "the number of nodes")[0][0])
    SPARSE.check((count,), source.name)
    names = labels_or_numbers([take(_NODE, "a node as |{label}|")[0][1] for _ in range(count)], source)
    edges = []
    for _ in range(int(take(_COUNT, "the number of edges")[0][0])):
        edge, number = take(_EDGE, "an edge as from, to, 0 and |{}|")
        start, end = int(edge[1]), int(edge[2])
        if not (1 <= start <= count and 1 <= end <= count):
            raise source.error(f"the nodes of this LEDA graph are numbered 1 to {count}", number)
        edges.append(Edge(names[start - 1], names[end - 1], {"info": edge[3]} if edge[3] else {}, number))
    if surplus := next(lines, None):
        raise source.error(f"this LEDA graph has more than the {len(edges)} edges that it counts", surplus[0])
    # Programs write a 0 where an edge has no value.
    if all(edge.attributes.get("info", "0") == "0" for edge in edges):
        edges = [edge._replace(attributes={}) for edge in edges]
    return Graph(edges, names, directed)
