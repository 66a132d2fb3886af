"""Reads DIMACS and KONECT graphs: a header, and then a line of numbers for each of perhaps millions of edges."""

import io
import re
import warnings

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList, Pairs, assembled
from qap_jax.io.graphs.nodes import numbered_from_one, ranked
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import join_numbers
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import quote

_DIMACS = re.compile(r"(?:[ \t]*+(?:c\b.*+)?\n)*+[ \t]*p[ \t]+([a-z]+)[ \t]+([0-9]{1,12})[ \t]+([0-9]{1,12})\b.*")
# Comments, and lines about single nodes or the program that made the file.
_NOT_AN_EDGE = re.compile(r"^[ \t]*[cnvdx]\b.*", re.MULTILINE)
_EDGE_MARK = re.compile(r"^[ \t]*([ea])[ \t]", re.MULTILINE)
_KONECT = re.compile(
    r"\s*%[ \t]*(sym|asym|bip)[ \t]+[a-z]+[ \t]*\n(?:%[ \t]*([0-9]{1,12})(?:[ \t]+[0-9]+){1,2}[ \t]*\n)?"
)
_COMMENT = re.compile(r"^[ \t]*[%#].*", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LARGEST_NODE = 2**53


def read_dimacs(text: str, source: Source) -> EdgeList | None:
    """Lines that begin with `e` are undirected edges, and those with `a` are arcs. Nodes are named from 1."""
    if not source.may_be_graph or (header := _DIMACS.match(text)) is None:
        return None
    kind, nodes, count = header[1], int(header[2]), int(header[3])
    SPARSE.check((nodes,), source.name)
    body = "\n" * header[0].count("\n") + _NOT_AN_EDGE.sub("", text[header.end() :])
    marks = set(_EDGE_MARK.findall(body))
    if len(marks) > 1 or kind == "min" or nodes == 0:
        raise InputError(f"{source} is a DIMACS file that is not one plain graph; keep only from, to and one weight")
    pairs, directed = _pairs(_EDGE_MARK.sub("", body), "DIMACS", source), marks == {"a"}
    # Some files count an undirected edge twice, and some list it twice.
    if len(pairs.ends) not in ((count,) if directed else (count, count / 2, 2 * count)):
        raise source.error(f"its DIMACS header counts {count} edges, but {len(pairs.ends)} follow")
    if (is_outside := ((pairs.ends < 1) | (pairs.ends > nodes)).any(axis=1)).any():
        raise pairs.error(f"the nodes of this DIMACS graph are numbered 1 to {nodes}", is_outside.argmax())
    if not directed:  # An edge that is listed twice, in either direction, counts once.
        lower, upper = np.sort(pairs.ends, axis=1).T
        _, first_listings = np.unique(np.stack([lower, upper, pairs.weights]), axis=1, return_index=True)
        pairs = pairs.only(np.sort(first_listings))
    names = numbered_from_one(nodes)
    return assembled(pairs._replace(spellings=names, ends=pairs.ends - 1, directed=directed), source, (names, names))


def read_konect(text: str, source: Source) -> EdgeList | None:
    """A third column is the weight, and a fourth a time. Each side of a bipartite graph is numbered from 1."""
    if not source.may_be_graph or (header := _KONECT.match(text)) is None:
        return None
    pairs = _pairs(_COMMENT.sub("", text), "KONECT", source)
    if not len(pairs.ends) or (header[2] and len(pairs.ends) < int(header[2])):
        raise InputError(f"{source} is a KONECT graph that is cut short: it has {len(pairs.ends)} edges")
    if header[1] != "bip":
        numbers, ends = ranked(pairs.ends)
        return assembled(pairs._replace(spellings=numbers, ends=ends, directed=header[1] == "asym"), source)
    (left, starts), (right, stops) = (ranked(side.copy()) for side in pairs.ends.T)
    names = [*(f"left {number}" for number in left), *(f"right {number}" for number in right)]
    return assembled(pairs._replace(spellings=names, ends=np.stack([starts, stops + len(left)], 1)), source)


def _pairs(body: str, kind: str, source: Source) -> Pairs:
    """Read the edges, with their nodes' own numbers as `ends`. All other lines of `body` must have been blanked."""

    def filled_lines() -> list[tuple[int, list[str]]]:
        return [(number, line.split()) for number, line in enumerate(body.split("\n"), 1) if line.strip()]

    def place(edge: int, _: int | None = None) -> str:
        return source.place(filled_lines()[edge][0])

    if source.columns not in (None, "none", "weight", "3"):
        raise InputError(f"{source} is a {kind} graph, whose only weight is its third number")
    is_weighted = len(body.lstrip().partition("\n")[0].split()) > 2 and source.columns != "none"
    width = 3 if is_weighted else 2
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of a file with no edge.
            table = np.loadtxt(io.StringIO(body), usecols=range(width), ndmin=2, comments=None)
    except ValueError as error:
        expected = "two nodes and a weight" if is_weighted else "two nodes"
        for number, cells in filled_lines():
            if len(cells) < width or not all(map(_NUMBER.fullmatch, cells[:width])):
                raise source.error(f"expected {expected}, as in {kind}, not {quote(' '.join(cells))}", number) from None
        raise InputError(f"{source} is not a valid {kind} graph: {error}") from None
    ends = table[:, :2]
    is_sound = (np.abs(table) < _LARGEST_NODE).all(axis=1) & ((ends >= 0) & (ends == np.rint(ends))).all(axis=1)
    if not is_sound.all():
        raise InputError(f"{place(int(is_sound.argmin()))}: a node is no whole number, or a number is out of range")
    weights = join_numbers([table[:, 2]], source) if is_weighted else np.ones(len(table), np.int64)
    return Pairs((), ends.astype(np.int64), weights, np.ones(len(table), bool), place, "" if is_weighted else None)
