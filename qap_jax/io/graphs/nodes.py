"""From the spellings in a list of edges to its nodes. There may be a million, so they are handled as one text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.tables.numerals import is_no_value
from qap_jax.io.tables.table import clean_name
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import Names, quote

_LONGEST_NUMBER = 18
# Up to so many unused numbers for each used one, a table of all is quicker than sorting.
_MOST_UNUSED = 8
# So many indices stay in the cache while they are widened and used.
_AT_ONCE = 2**16
_ODD_SPACE = re.compile(r"[^\S ]")


class Numbers(Sequence[str]):
    """Nodes that are plain numbers, ascending. They are spelled only when asked for."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return str(self.values[index])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.values.tolist())

    @property
    def names(self) -> Names | None:
        """None if they only repeat their indices."""
        return None if self.values[-1] == len(self) - 1 else tuple(self)


def ranked(numbers: np.ndarray) -> tuple[Numbers, np.ndarray]:
    """The distinct numbers, and each one's place among them."""
    if (highest := int(numbers.max())) > _MOST_UNUSED * numbers.size:
        distinct, places = np.unique(numbers, return_inverse=True)
        return Numbers(distinct), places.reshape(numbers.shape)
    is_used = np.zeros(highest + 1, bool)
    for first in range(0, numbers.size, _AT_ONCE):
        is_used[numbers.ravel()[first : first + _AT_ONCE].astype(np.intp)] = True
    ranks = numbers if is_used.all() else (np.cumsum(is_used, dtype=np.int32) - 1).take(numbers)
    return Numbers(np.flatnonzero(is_used)), ranks


def cleaned(spellings: list[str]) -> list[str]:
    """`clean_name` of each. It is the same list if none changes."""
    text = "\0".join(spellings)
    has_loose_spaces = " " in text and any(spaces in f"\0{text}\0" for spaces in ("  ", "\0 ", " \0"))
    if has_loose_spaces or _ODD_SPACE.search(text) or not unicodedata.is_normalized("NFC", text):
        return list(map(clean_name, spellings))
    return spellings


def as_numbers(names: Sequence[str]) -> np.ndarray | None:
    """The names' values, if all are whole numbers."""
    if "".join(names).isdecimal() and all(names) and max(map(len, names)) <= _LONGEST_NUMBER:
        return np.fromiter(map(int, names), np.int64, len(names))
    return None


def nodes_among(names: list[str], source: str, *, distinct: bool) -> tuple[Names, np.ndarray]:
    """The nodes, and the index of each name. They are in the order of `names`, or of size if all are numbers."""
    nodes, indices = names, np.arange(len(names), dtype=np.int32)
    if not distinct:
        nodes = list(dict.fromkeys(names))
        indices = positions(names, nodes)
    SPARSE.check((len(nodes),), source)
    if (numbers := as_numbers(nodes)) is None:
        _check_words(nodes, source)
        return tuple(nodes), indices
    order = np.argsort(numbers, kind="stable")
    for twin in np.flatnonzero(np.diff(numbers[order]) == 0)[:1]:
        _note_twins(nodes[order[twin]], nodes[order[twin + 1]], source)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    return tuple(np.array(nodes, object)[order].tolist()), ranks[indices]


def positions(names: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Where each name stands among the known ones, or -1."""
    position = {name: index for index, name in enumerate(known)}
    return np.array([position.get(name, -1) for name in names], np.int32)


def _check_words(nodes: list[str], source: str) -> None:
    text = "\0".join(nodes) + "\0"
    folded = unicodedata.normalize("NFKC", text).casefold()
    folded = re.sub(r"\.++\0", "\0", folded) if ".\0" in folded else folded
    if folded != text and len(set(folded.split("\0"))) <= len(nodes):
        spellings: dict[str, str] = {}
        for node, spelling in zip(nodes, folded.split("\0"), strict=False):
            if spellings.setdefault(spelling, node) != node:
                _note_twins(spellings[spelling], node, source)
                break
    if len(nodes) > 2 and sum(map(str.isdecimal, nodes)) == len(nodes) - 1:
        word = next(node for node in nodes if not node.isdecimal())
        if is_no_value(word):
            raise InputError(f"{source}: {quote(word)} stands where a node's number should")
        note(f"{source}: {quote(word)} was read as a name, though all the others are numbers")


def _note_twins(first: str, second: str, source: str) -> None:
    note(f"{source}: {quote(first)} and {quote(second)} look alike, but were read as two names")
