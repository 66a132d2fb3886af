"""Numbers the distinct spellings among millions of cells, with a hash table that NumPy probes for many at once."""

import numpy as np

from qap_jax.io.tables.spans import SLACK, WORD, Spans

_LONGEST = SLACK - WORD
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(WORD + 1)], np.uint64)
_FACTORS = np.random.default_rng(0).integers(2**64, size=_LONGEST // WORD, dtype=np.uint64) | np.uint64(1)
_EMPTY = -1
# With this many slots to a spelling, nine cells in ten are found at the first probe.
_SLOTS_EACH = 4


class Numbering:
    """Spellings are numbered in the order in which they first appear."""

    def __init__(self) -> None:
        self.spellings: list[str] = []
        self._slots = np.full(1024, _EMPTY, np.int32)
        #: By number, each spelling's hash, and its bytes in words. Both have room to grow.
        self._hashes = np.zeros(1024, np.uint64)
        self._words = np.zeros((1, 1024), np.uint64)
        self._long_spellings: dict[str, int] = {}

    def numbers(self, cells: Spans) -> np.ndarray:
        words = self._words_of(cells)
        hashes = words[0] * _FACTORS[0]
        for word, factor in zip(words[1:], _FACTORS[1:], strict=False):
            # A word of zeros adds nothing, so a hash does not depend on the longest spelling so far.
            product = word * factor
            hashes += product ^ (product >> 32)
        return self._numbers(cells, words, hashes)

    def _numbers(self, cells: Spans, words: np.ndarray, hashes: np.ndarray) -> np.ndarray:
        numbers = self._find(hashes)
        if len(unseen := np.flatnonzero(numbers == _EMPTY)):
            firsts = unseen[np.sort(np.unique(hashes[unseen], return_index=True)[1])]
            self._add(cells.taken(firsts), words[:, firsts], hashes[firsts])
            numbers[unseen] = self._find(hashes[unseen])
        # One word's hash is a bijection. Longer spellings may share a hash, and then the later takes the next one.
        if len(words) > 1 and len(others := np.flatnonzero((self._words.take(numbers, axis=1) != words).any(axis=0))):
            numbers[others] = self._numbers(cells.taken(others), words[:, others], hashes[others] + 1)
        return numbers

    def _words_of(self, cells: Spans) -> np.ndarray:
        """[words, cells]. Zeros follow each cell's bytes."""
        too_long = np.flatnonzero(cells.lengths > _LONGEST)
        lengths = np.where(cells.lengths > _LONGEST, 0, cells.lengths) if len(too_long) else cells.lengths
        count = max(-(-int(lengths.max(initial=0)) // WORD), len(self._words))
        if count > len(self._words):
            self._words = np.pad(self._words, [(0, count - len(self._words)), (0, 0)])
        words = np.empty((count, len(lengths)), np.uint64)
        for index, offset in enumerate(range(0, count * WORD, WORD)):
            words[index] = cells.words(offset) & _LOW_BYTES.take(lengths - offset, mode="clip")
        # A long spelling stands as a NUL, which begins no other, and then a number of its own.
        for cell, spelling in zip(too_long, cells.taken(too_long).strings(), strict=True):
            words[0, cell] = self._long_spellings.setdefault(spelling, len(self._long_spellings) + 1) << 8
        return words

    def _first_slots(self, hashes: np.ndarray) -> np.ndarray:
        bits = len(self._slots).bit_length() - 1
        return (((hashes ^ (hashes >> 32)) * _FACTORS[0]) >> (64 - bits)).view(np.int64)

    def _find(self, hashes: np.ndarray) -> np.ndarray:
        slots = self._first_slots(hashes)
        numbers = self._slots.take(slots)
        probing = np.flatnonzero((self._hashes.take(numbers) != hashes) & (numbers != _EMPTY))
        slots = slots[probing]
        while len(probing):
            slots += 1
            numbers[probing] = found = self._slots.take(slots, mode="wrap")
            is_another = (self._hashes.take(found) != hashes[probing]) & (found != _EMPTY)
            probing, slots = probing[is_another], slots[is_another]
        return numbers

    def _add(self, cells: Spans, words: np.ndarray, hashes: np.ndarray) -> None:
        first, end = len(self.spellings), len(self.spellings) + len(hashes)
        self.spellings += cells.strings()
        if end > len(self._hashes):
            self._hashes, self._words = np.pad(self._hashes, (0, end)), np.pad(self._words, [(0, 0), (0, end)])
        self._hashes[first:end], self._words[:, first:end] = hashes, words
        if _SLOTS_EACH * end > len(self._slots):
            self._slots, first = np.full(2 << (_SLOTS_EACH * end).bit_length(), _EMPTY, np.int32), 0
        numbers, slots = np.arange(first, end, dtype=np.int32), self._first_slots(self._hashes[first:end])
        while len(numbers):
            is_free = self._slots.take(slots) == _EMPTY
            self._slots[slots[is_free]] = numbers[is_free]
            unseated = self._slots.take(slots) != numbers
            numbers, slots = numbers[unseated], (slots[unseated] + 1) % len(self._slots)
