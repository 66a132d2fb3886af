"""LEDA's graph format, as aligners of protein networks use it: a header, the nodes' labels, and numbered edges."""

import re
from collections.abc import Iterator

from qap_jax.errors import InputError
from qap_jax.io.graphs.records import Edge, Graph, labels_or_numbers
from qap_jax.io.sources import Source
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import quote

_LEDA = re.compile(r"(?:\s*+#.*+)*+\s*+LEDA\.GRAPH\b")
_COUNT = re.compile(r"[0-9]{1,12}")
_NODE = re.compile(r"\|\{(.*)\}\|")
# Its third number is that of the reverse edge, which is listed anyway.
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

    count = int(_next(lines, _COUNT, "the number of nodes", source)[1][0])
    SPARSE.check((count,), source.name)
    names = labels_or_numbers([_next(lines, _NODE, "a node as |{label}|", source)[1][1] for _ in range(count)], source)
    edges, places = [], []
    for _ in range(int(_next(lines, _COUNT, "the number of edges", source)[1][0])):
        place, edge = _next(lines, _EDGE, "an edge as from, to, 0 and |{}|", source)
        if not all(1 <= int(end) <= count for end in edge.groups()[:2]):
            raise InputError(f"{place}: the nodes of this LEDA graph are numbered 1 to {count}")
        edges.append(Edge(names[int(edge[1]) - 1], names[int(edge[2]) - 1], {"info": edge[3]} if edge[3] else {}))
        places.append(place)
    for number, _ in lines:
        raise InputError(
            f"{source.name}, line {number}: this LEDA graph has more than the {len(edges)} edges that it counts"
        )
    # Programs write a 0 where an edge has no value.
    if all(edge.attributes.get("info", "0") == "0" for edge in edges):
        edges = [edge._replace(attributes={}) for edge in edges]
    return Graph(edges, places.__getitem__, names, directed)


def _next(
    lines: Iterator[tuple[int, str]], pattern: re.Pattern[str], what: str, source: Source
) -> tuple[str, re.Match[str]]:
    """The next line's place in the file, and its parts."""
    for number, line in lines:
        if (match := pattern.fullmatch(line)) is None:
            raise InputError(f"{source.name}, line {number}: expected {what} of a LEDA graph, not {quote(line)}")
        return f"{source.name}, line {number}", match
    raise InputError(f"{source.name} is a LEDA graph that is cut short: it ends before {what}")
