"""Finds an edge list's nodes from their spellings. There may be a million, so they are checked as one text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import MOST_DIGITS, is_no_value
from qap_jax.io.tables.table import clean_name, positions
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import Names, quote

# With up to this many unused numbers for each used one, a table of all numbers is quicker than sorting.
_MOST_UNUSED = 8
# This many indices fit in the cache while they are widened and used.
_AT_ONCE = 2**16
_ODD_SPACE = re.compile(r"[^\S ]")


class NumberedNodes(Sequence[str]):
    """Nodes that are plain numbers, ascending. They are spelled only when asked for."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | slice) -> Any:
        return str(self.values[index])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.values.tolist())

    @property
    def names(self) -> Names | None:
        """Their names, or None if those would only repeat their indices."""
        return None if self.values[-1] == len(self) - 1 else tuple(self)


def numbered_from_one(count: int) -> Names:
    return tuple(map(str, range(1, count + 1)))


def ranked(numbers: np.ndarray) -> tuple[NumberedNodes, np.ndarray]:
    """The distinct numbers, and each one's place among them."""
    if (highest := int(numbers.max())) > _MOST_UNUSED * numbers.size:
        distinct, places = np.unique(numbers, return_inverse=True)
        return NumberedNodes(distinct), places.reshape(numbers.shape)
    is_used = np.zeros(highest + 1, bool)
    for first in range(0, numbers.size, _AT_ONCE):
        is_used[numbers.ravel()[first : first + _AT_ONCE].astype(np.intp)] = True
    ranks = numbers if is_used.all() else (np.cumsum(is_used, dtype=np.int32) - 1).take(numbers)
    return NumberedNodes(np.flatnonzero(is_used)), ranks


def cleaned(spellings: list[str]) -> list[str]:
    """Apply `clean_name` to each spelling. If none would change, the list itself is returned."""
    text = "\0".join(spellings)
    has_loose_spaces = " " in text and any(spaces in f"\0{text}\0" for spaces in ("  ", "\0 ", " \0"))
    if has_loose_spaces or _ODD_SPACE.search(text) or not unicodedata.is_normalized("NFC", text):
        return list(map(clean_name, spellings))
    return spellings


def as_numbers(names: Sequence[str]) -> np.ndarray | None:
    """The names' values, if all are whole numbers."""
    if "".join(names).isdecimal() and all(names) and max(map(len, names)) <= MOST_DIGITS:
        return np.fromiter(map(int, names), np.int64, len(names))
    return None


def nodes_among(names: list[str], source: Source, *, distinct: bool) -> tuple[Names, np.ndarray]:
    """The nodes, and the index of each name. Nodes keep the order of `names`, or are sorted if all are numbers."""
    nodes, indices = names, np.arange(len(names), dtype=np.int32)
    if not distinct:
        nodes = list(dict.fromkeys(names))
        indices = positions(names, nodes)
    SPARSE.check((len(nodes),), source.name)
    if (numbers := as_numbers(nodes)) is None:
        _check_words(nodes, source)
        return tuple(nodes), indices
    order = np.argsort(numbers, kind="stable")
    if (is_repeated := np.diff(numbers[order]) == 0).any():  # Such as 7 and 007.
        first = is_repeated.argmax()
        _note_alike(nodes[order[first]], nodes[order[first + 1]], source)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    return tuple(np.array(nodes, object)[order].tolist()), ranks[indices]


def _check_words(nodes: list[str], source: Source) -> None:
    """Point out names that differ only in capitals or final dots, and a single word among numbers."""
    text = "\0".join(nodes) + "\0"
    folded = unicodedata.normalize("NFKC", text).casefold()
    folded = re.sub(r"\.++\0", "\0", folded) if ".\0" in folded else folded
    if folded != text and len(set(folded.split("\0"))) <= len(nodes):
        spellings: dict[str, str] = {}
        for node, spelling in zip(nodes, folded.split("\0"), strict=False):
            if spellings.setdefault(spelling, node) != node:
                _note_alike(spellings[spelling], node, source)
                break
    if len(nodes) > 2 and sum(map(str.isdecimal, nodes)) == len(nodes) - 1:
        word = next(node for node in nodes if not node.isdecimal())
        if is_no_value(word):
            raise source.error(f"{quote(word)} stands where a node's number should")
        source.note(f"{quote(word)} was read as a name, though all the others are numbers")


def _note_alike(first: str, second: str, source: Source) -> None:
    source.note(f"{quote(first)} and {quote(second)} look alike, but were read as two names")
