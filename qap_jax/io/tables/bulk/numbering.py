"""Numbers the distinct spellings among millions of cells, with a hash table that NumPy probes for many at once."""

from typing import NamedTuple

import numpy as np

from qap_jax.io.tables.bulk.spans import PADDING, WORD, Spans

_LONGEST = PADDING - WORD
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(WORD + 1)], np.uint64)
_FACTORS = np.random.default_rng(0).integers(2**64, size=_LONGEST // WORD, dtype=np.uint64) | np.uint64(1)
_EMPTY = -1
# With at least this many slots to a spelling, most cells are found at the first probe.
_SLOTS_PER_SPELLING = 3
_SLOT = np.dtype([("hash", np.uint64), ("number", np.int64)])


class Keys(NamedTuple):
    """Cells, ready to be looked up. Making them does not touch the hash table, so any thread can do it."""

    cells: Spans
    #: A row for each cell, with its bytes and then zeros. A cell that is too long has only zeros.
    words: np.ndarray
    hashes: np.ndarray

    def taken(self, indices: np.ndarray) -> "Keys":
        return Keys(self.cells.taken(indices), self.words[indices], self.hashes[indices])


def keys_of(cells: Spans) -> Keys:
    lengths = np.where(cells.lengths > _LONGEST, 0, cells.lengths)
    offsets = range(0, max(int(lengths.max(initial=0)), 1), WORD)
    words = [cells.words(offset) & _LOW_BYTES.take(lengths - offset, mode="clip") for offset in offsets]
    # A word of zeros adds nothing, so a hash does not depend on the longest of the cells.
    hashes = _scrambled(words[0], _FACTORS[0])
    for word, factor in zip(words[1:], _FACTORS[1:], strict=False):
        hashes += _scrambled(word, factor)
    return Keys(cells, np.stack(words, axis=1), hashes)


def _scrambled(words: np.ndarray, factor: np.uint64) -> np.ndarray:
    """A bijection that keeps 0, and whose highest bits depend on all the others."""
    product = words * factor
    return (product ^ (product >> 32)) * factor


class Numbering:
    """Numbers spellings in the order in which they first appear. Its hash table uses linear probing."""

    def __init__(self) -> None:
        self.spellings: list[str] = []
        # A hash lies beside its number, so that a probe waits for memory only once.
        self._slots = _empty_slots(1024)
        # Each spelling's words, in the row of its number. There are spare rows to grow into.
        self._words = np.zeros((1024, 1), np.uint64)
        self._long_spellings: dict[str, int] = {}

    def numbers(self, keys: Keys) -> np.ndarray:
        """The number of each cell's spelling. New spellings are added."""
        too_long = np.flatnonzero(keys.cells.lengths > _LONGEST)
        # A spelling that is too long for the words is keyed by a NUL, which begins no other, and a serial number.
        for cell, spelling in zip(too_long, keys.cells.taken(too_long).strings(), strict=True):
            keys.words[cell, 0] = self._long_spellings.setdefault(spelling, len(self._long_spellings) + 1) << 8
        keys.hashes[too_long] = _scrambled(keys.words[too_long, 0], _FACTORS[0])
        width = max(keys.words.shape[1], self._words.shape[1])
        self._words, words = (_widened(each, width) for each in (self._words, keys.words))
        return self._numbers(keys._replace(words=words)).astype(np.int32)

    def _numbers(self, keys: Keys) -> np.ndarray:
        numbers = self._find(keys.hashes)
        if len(unseen := np.flatnonzero(numbers == _EMPTY)):
            self._add(keys.taken(unseen[np.sort(np.unique(keys.hashes[unseen], return_index=True)[1])]))
            numbers[unseen] = self._find(keys.hashes[unseen])
        # One word's hash is a bijection. Longer spellings may share a hash, and then the later takes the next one.
        if keys.words.shape[1] > 1 and (differs := self._words.take(numbers, axis=0) != keys.words).any():
            others = np.flatnonzero(differs.any(axis=1))
            numbers[others] = self._numbers(keys.taken(others)._replace(hashes=keys.hashes[others] + 1))
        return numbers

    def _first_slots(self, hashes: np.ndarray) -> np.ndarray:
        return (hashes >> (65 - len(self._slots).bit_length())).view(np.int64)

    def _find(self, hashes: np.ndarray) -> np.ndarray:
        """The number that is stored with each hash, or `_EMPTY`."""
        slots = self._first_slots(hashes)
        found = self._slots.take(slots)
        numbers = found["number"].copy()
        probing = np.flatnonzero((found["hash"] != hashes) & (numbers != _EMPTY))
        slots = slots[probing]
        while len(probing):
            slots += 1
            found = self._slots.take(slots, mode="wrap")
            numbers[probing] = found["number"]
            is_another = (found["hash"] != hashes[probing]) & (found["number"] != _EMPTY)
            probing, slots = probing[is_another], slots[is_another]
        return numbers

    def _add(self, keys: Keys) -> None:
        first, end = len(self.spellings), len(self.spellings) + len(keys.hashes)
        self.spellings += keys.cells.strings()
        if end > len(self._words):
            self._words = np.pad(self._words, [(0, end), (0, 0)])
        self._words[first:end] = keys.words
        if _SLOTS_PER_SPELLING * end > len(self._slots):
            earlier = self._slots[self._slots["number"] != _EMPTY]
            self._slots = _empty_slots(1 << (_SLOTS_PER_SPELLING * end).bit_length())
            self._insert(earlier)
        entries = np.empty(end - first, _SLOT)
        entries["hash"], entries["number"] = keys.hashes, np.arange(first, end)
        self._insert(entries)

    def _insert(self, entries: np.ndarray) -> None:
        """Write the entries to free slots. Where several want one slot, the last gets it and the others move on."""
        slots, numbers = self._first_slots(entries["hash"]), self._slots["number"]
        while len(entries):
            is_free = numbers[slots] == _EMPTY
            self._slots[slots[is_free]] = entries[is_free]
            is_waiting = numbers[slots] != entries["number"]
            entries, slots = entries[is_waiting], (slots[is_waiting] + 1) % len(self._slots)


def _empty_slots(count: int) -> np.ndarray:
    return np.full(2 * count, _EMPTY, np.int64).view(_SLOT)


def _widened(words: np.ndarray, width: int) -> np.ndarray:
    return words if words.shape[1] == width else np.pad(words, [(0, 0), (0, width - words.shape[1])])
