"""NetworkX's edge list, in which each line ends in a Python dict: `a b {'weight': 3}`.

NetworkX's own reader cuts a name at a #, and fails on the `np.float64(3.0)` that its writer gives for NumPy's numbers.
"""

import ast
import re
import warnings
from functools import cache
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io.graphs.records import Edge, Graph
from qap_jax.io.sources import Source
from qap_jax.io.tables.comments import MARKS, doubtful_comment
from qap_jax.problem.names import quote

_ENDS_IN_A_DICT = re.compile(r"""[ \t,;|]\{(['"].*)?\}[ \t]*$""", re.MULTILINE)
_NUMPY_NUMBER = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_NOT_FINITE = re.compile(r"(?<=: )(-?inf|nan)(?=[,}])")
_HEAD = 4096


def read_attribute_lines(text: str, source: Source) -> Graph | None:
    first = _ENDS_IN_A_DICT.search(text, 0, _HEAD)
    if first is None or _only_in_comments(text[:_HEAD]):
        return None
    separator = None if first[0][0] == " " else first[0][0]
    attributes_of, edges, lines = cache(_attributes), [], []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        names, brace, rest = line.partition("{")
        ends = [name for name in names.split(separator) if name.strip()]
        is_edge = len(ends) == 2 and (bool(brace) or not line.startswith(MARKS))
        if line.startswith(MARKS) and (source.comments or not is_edge):
            continue
        attributes = attributes_of(brace + rest) if brace else {}
        if line and not (is_edge and attributes is not None):
            raise InputError(
                f"{source.name}, line {number}: expected two nodes and a dict of attributes, not {quote(line)}"
            )
        if line:
            edges.append(Edge(ends[0], ends[1], attributes or {}))
            lines.append(number)
    _refuse_doubtful_comment(edges, lines, source)
    return Graph(edges, lambda index: f"{source.name}, line {lines[index]}")


def _only_in_comments(head: str) -> bool:
    """Whether this is a table with dicts in its comments, such as the settings that made it."""
    plain = [line for line in head.split("\n") if line.strip() and not line.startswith(MARKS)]
    return bool(plain) and not any(map(_ENDS_IN_A_DICT.search, plain))


def _refuse_doubtful_comment(edges: list[Edge], lines: list[int], source: Source) -> None:
    """An edge from "#a" beside a node "a" may have been turned into a comment."""
    names = {name for edge in edges for name in edge[:2]} if source.comments is None else set()
    for edge, line in zip(edges, lines, strict=True):
        if edge.start.startswith(MARKS) and edge.start[1:].strip() in names:
            raise doubtful_comment(f"{source.name}, line {line}", edge.start)


def _attributes(text: str) -> dict[Any, Any] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python warns of odd escapes in strings.
            attributes = ast.literal_eval(_NOT_FINITE.sub(r"'\1'", _NUMPY_NUMBER.sub(r"\1", text)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return attributes if isinstance(attributes, dict) else None
