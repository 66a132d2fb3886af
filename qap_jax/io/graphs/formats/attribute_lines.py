"""Reads NetworkX's edge list, in which each line ends in a Python dict: `a b {'weight': 3}`.

NetworkX's own reader cuts a name at a #, and fails on the `np.float64(3.0)` that its writer gives for NumPy's numbers.
"""

import ast
import re
import warnings
from functools import cache

from qap_jax.io.foreign_formats import HEAD_CHARACTERS
from qap_jax.io.graphs.records import Edge, Graph
from qap_jax.io.sources import Source
from qap_jax.io.tables.comments import COMMENT_MARKS, doubtful_comment
from qap_jax.problem.names import quote

_ENDS_IN_A_DICT = re.compile(r"""[ \t,;|]\{(['"].*)?\}[ \t]*$""", re.MULTILINE)
_NUMPY_NUMBER = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_NOT_FINITE = re.compile(r"(?<=: )(-?inf|nan)(?=[,}])")


def read_attribute_lines(text: str, source: Source) -> Graph | None:
    first = _ENDS_IN_A_DICT.search(text, 0, HEAD_CHARACTERS)
    if first is None or _only_in_comments(text[:HEAD_CHARACTERS]):
        return None
    separator = None if first[0][0] == " " else first[0][0]
    attributes_of, edges = cache(_attributes), []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        names, brace, rest = line.partition("{")
        ends = [name for name in names.split(separator) if name.strip()]
        if not line or (line.startswith(COMMENT_MARKS) and (source.comments or len(ends) != 2 or not brace)):
            continue
        attributes = attributes_of(brace + rest) if brace else {}
        if len(ends) != 2 or attributes is None:
            raise source.error(f"expected two nodes and a dict of attributes, not {quote(line)}", number)
        edges.append(Edge(ends[0], ends[1], attributes, number))
    if source.comments is None:
        _refuse_doubtful_comment(edges, source)
    return Graph(edges)


def _only_in_comments(head: str) -> bool:
    """Whether this is a table with dicts in its comments, such as the settings that made it."""
    plain = [line for line in head.split("\n") if line.strip() and not line.startswith(COMMENT_MARKS)]
    return bool(plain) and not any(map(_ENDS_IN_A_DICT.search, plain))


def _refuse_doubtful_comment(edges: list[Edge], source: Source) -> None:
    """Ask about an edge from "#a" if there is also a node "a", since its line may have been commented out."""
    names = {name for edge in edges for name in edge[:2]}
    for edge in edges:
        if (start := str(edge.start)).startswith(COMMENT_MARKS) and start[1:].strip() in names:
            raise doubtful_comment(source.place(edge.line), start)


def _attributes(text: str) -> dict[str, object] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python warns of odd escapes in strings.
            attributes = ast.literal_eval(_NOT_FINITE.sub(r"'\1'", _NUMPY_NUMBER.sub(r"\1", text)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return attributes if isinstance(attributes, dict) else None
