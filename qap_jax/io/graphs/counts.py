"""A first line that counts the nodes and the edges: "n m", or "n n m" as in a Matrix Market file without its banner."""

from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_layout import EdgeLayout, could_count
from qap_jax.io.graphs.edges import Pairs
from qap_jax.io.graphs.nodes import as_numbers
from qap_jax.io.notes import note, question
from qap_jax.io.sources import Source
from qap_jax.io.tables.table import Row, Table
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import Names, quote

# In a shorter list, a first edge may well happen to count the others.
_FEWEST_SURE_EDGES = 6


class _Claim(NamedTuple):
    """What the first line would say."""

    nodes: int
    edges: int

    def counts(self, listed: int) -> bool:
        """An undirected edge that is listed both ways may be counted once."""
        return listed in (self.edges, 2 * self.edges)


class _Rest(NamedTuple):
    """The edges below the first line, with just their own spellings."""

    pairs: Pairs
    #: The spellings' values, if all are numbers.
    numbers: np.ndarray | None

    @property
    def first_node(self) -> int:
        return 1 if self.numbers is None else min(int(self.numbers.min()), 1)

    def fits(self, claim: _Claim) -> bool:
        is_in_range = self.numbers is None or self.numbers.max() < self.first_node + claim.nodes
        return len(self.pairs.spellings) <= claim.nodes and is_in_range


def without_count_line(pairs: Pairs, table: Table, layout: EdgeLayout, source: Source) -> tuple[Pairs, Names | None]:
    """The edges, and all the nodes if they are numbered and counted, since some may be in no edge."""
    row, is_apart = layout.count_line or layout.body[0], layout.count_line is not None
    if not (is_apart or (layout.header is None and could_count(row) and len(pairs.ends) > 1)):
        if source.format == "counted":
            raise InputError(f"{table.source}: its first line does not count its nodes and its edges")
        return pairs, None
    listed = len(pairs.ends) - (not is_apart)
    claim, line = _claim(row, listed), f"{table.place(row)}: {quote(' '.join(row.filled()))}"
    must_count = is_apart or source.format == "counted"
    # A wrong count, as of a file that was cut short, still shows by naming a node far past the last.
    is_no_node = claim.edges > claim.nodes + 1 and len(pairs.spellings) - claim.nodes in (1, 2)
    if not (must_count or claim.counts(listed) or (is_no_node and source.format is None)):
        return pairs, None

    rest = _rest(pairs if is_apart else _without_first(pairs))
    if not must_count and (not rest.fits(claim) or _is_an_edge(row, claim, rest, line, source)):
        return pairs, None
    used = len(rest.pairs.spellings)
    if not (claim.counts(listed) and rest.fits(claim)):
        if is_apart and rest.numbers is None and claim.nodes != used:
            note(f"{line} was ignored as a title")
            return pairs, None
        highest = "" if rest.numbers is None else f", numbered up to {rest.numbers.max()}"
        advice = "" if must_count else f"; if it is an edge, say so with {source.choice('edges')}"
        raise InputError(
            f"{line} seems to count {claim.nodes} nodes and {claim.edges} edges, "
            f"but {listed} edges follow, among {used} nodes{highest}{advice}"
        )

    note(f"{line} was read as the numbers of nodes and of edges")
    SPARSE.check((claim.nodes,), table.source)
    if rest.numbers is None:
        if claim.nodes > used:
            note(f"{table.source}: {claim.nodes - used} nodes are in no edge, so they have no name and were left out")
        return rest.pairs, None
    nodes = tuple(map(str, range(rest.first_node, rest.first_node + claim.nodes)))
    return rest.pairs._replace(spellings=list(map(str, rest.numbers.tolist()))), nodes


def _claim(row: Row, listed: int) -> _Claim:
    first, second, *third = map(int, row.filled())
    if third and first == second:
        return _Claim(first, third[0])
    return _Claim(second, first) if not third and listed == first > second else _Claim(first, second)


def _is_an_edge(row: Row, claim: _Claim, rest: _Rest, line: str, source: Source) -> bool:
    """For a line that has the shape of an edge, and whose numbers would also do as counts."""
    first, second, *third = map(int, row.filled())
    ends, numbers = rest.pairs.ends, rest.numbers
    if numbers is None:
        return False
    if third and first == second:
        is_doubtful = (ends[:, 0] == ends[:, 1]).any()
    elif claim.edges > claim.nodes:
        is_doubtful = False
    else:
        leaves_most_unused = 2 * len(numbers) < claim.nodes
        if third or (leaves_most_unused and np.isin([first, second], numbers).all()):
            return True
        # A path that is listed from its far end begins with just such a line.
        continues = np.isin([first, second], numbers[ends[0]]).any()
        is_doubtful = len(ends) < _FEWEST_SURE_EDGES or continues or leaves_most_unused
    if is_doubtful and source.format != "edges":
        raise question(
            f"{line} may be an edge, or may count the nodes and the edges",
            source.choice("edges"),
            source.choice("counted"),
        )
    return bool(is_doubtful)


def _rest(pairs: Pairs) -> _Rest:
    is_used = np.bincount(pairs.ends.ravel()) > 0
    spellings = [pairs.spellings[index] for index in np.flatnonzero(is_used).tolist()]
    own = pairs._replace(spellings=spellings, ends=(np.cumsum(is_used, dtype=np.int32) - 1)[pairs.ends])
    return _Rest(own, as_numbers([spelling.strip() for spelling in spellings]))


def _without_first(pairs: Pairs) -> Pairs:
    return pairs._replace(
        ends=pairs.ends[1:],
        weights=pairs.weights[1:],
        given=pairs.given[1:],
        place=lambda edge, end: pairs.place(edge + 1, end),
    )
