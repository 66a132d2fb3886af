"""Cells as spans of one array of bytes, so that a million of them need no Python object each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WORD = 8
_EACH_BYTE = 0x0101010101010101
#: This many zeros follow the text, so that the first 64 bytes of any cell can be read in words of 8.
PADDING = 72
# More digits might not be exact in a float64.
_MOST_DIGITS = 15
# This many characters fit in the cache.
_PIECE = 2**18
_POWERS_OF_TEN = 10.0 ** np.arange(_MOST_DIGITS + 1)
_NEWLINE, _SPACE, _QUOTE, _MINUS, _ZERO = b'\n "-0'
# What `str.split` takes for space, beside the bytes up to 32.
_WIDE_SPACES = (
    "\x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000"
)


class Spans(NamedTuple):
    #: The text in UTF-8, and then `PADDING` zeros.
    data: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Spans":
        """Pack some strings, none of which may hold a NUL."""
        data = _bytes_of("\0".join(cells) + "\0")
        ends = np.flatnonzero(data == 0)[: len(cells)]
        starts = np.concatenate([[0], ends + 1])[:-1]
        return cls(data, starts, ends - starts)

    def taken(self, indices: np.ndarray) -> "Spans":
        return Spans(self.data, self.starts[indices], self.lengths[indices])

    def strings(self) -> list[str]:
        # Each cell is copied with the byte after it, which then becomes a NUL to split at.
        ends = np.cumsum(self.lengths + 1)
        shifts = np.repeat(self.starts - (ends - self.lengths - 1), self.lengths + 1)
        joined = self.data.take(np.arange(len(shifts)) + shifts)
        joined[ends - 1] = 0
        return joined.tobytes().decode(errors="surrogatepass").split("\0")[:-1]

    def words(self, offset: int = 0) -> np.ndarray:
        """The 8 bytes from `offset` in each cell, the first lowest. They run on past a short cell's end."""
        # NumPy copies raw bytes faster than numbers that are not aligned.
        at_each_byte = np.ndarray(len(self.data) - offset - WORD + 1, f"V{WORD}", self.data, offset, (1,))
        return at_each_byte[self.starts].view("<u8")

    def whole_numbers(self, *, leading_zeros: bool = True) -> np.ndarray | None:
        """The values, if every cell is 1 to 8 digits, and otherwise None. All 8 bytes of a cell are handled at once."""
        if self.lengths.min() < 1 or self.lengths.max() > WORD:
            return None
        digits = self.words()
        digits ^= _EACH_BYTE * _ZERO
        if not leading_zeros and ((digits.astype(np.uint8) == 0) & (self.lengths > 1)).any():
            return None
        # This drops the bytes past the cell, and leaves zeros before its first digit.
        digits <<= (64 - 8 * self.lengths).astype(np.uint64)
        # Adding 118 sets a byte's highest bit if it is over 9.
        if np.bitwise_or.reduce((digits + _EACH_BYTE * 118) | digits) & (_EACH_BYTE * 128):
            return None
        # Neighbours are joined into numbers of 2, 4 and 8 digits, by one product for all in a word.
        for bits, kept in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
            digits *= (10 ** (bits // 8) << bits) + 1
            digits >>= bits
            digits &= kept
        return digits.view(np.int64)

    def plain_numbers(self, decimal: str) -> np.ndarray | None:
        """The values, if every cell is a few digits with perhaps a minus and a decimal mark, and otherwise None."""
        if (whole := self.whole_numbers()) is not None:
            return whole
        negative = self.data.take(self.starts) == _MINUS
        starts, lengths = self.starts + negative, self.lengths - negative
        if lengths.min() < 1 or lengths.max() > _MOST_DIGITS:
            return None
        count, short_lengths = len(starts), lengths.astype(np.uint8)
        digits, marks, decimals = np.zeros(count, np.int64), np.zeros(count, np.uint8), np.zeros(count, np.uint8)
        for place in range(lengths.max()):
            byte, inside = self.data[place:].take(starts), short_lengths > place
            is_digit, is_mark = inside & (byte - np.uint8(_ZERO) < 10), inside & (byte == ord(decimal))
            if not np.array_equal(is_digit | is_mark, inside):
                return None
            # This multiplies by 10 where there is a digit and by 1 elsewhere, and stays in bytes for speed.
            digits *= is_digit.view(np.uint8) * np.uint8(9) + np.uint8(1)
            digits += (byte - np.uint8(_ZERO)) * is_digit
            decimals += is_digit & (marks > 0)
            marks += is_mark
        if ((marks > 1) | (marks == short_lengths)).any():
            return None
        # Both numbers are exact, so the quotient is the float nearest to the text.
        values = digits / _POWERS_OF_TEN.take(decimals) if marks.any() else digits
        return np.where(negative, -values, values) if negative.any() else values


def split_lines(text: str, separator: str) -> list[Spans] | None:
    """Split whole lines into columns. Return None if they differ in length, or if a cell needs its quotation marks."""
    if not separator.isascii() or (not text.isascii() and any(space in text for space in _WIDE_SPACES)):
        return None
    data = _bytes_of(text)
    content = data[:-PADDING]
    is_line_end = content == _NEWLINE
    count = np.count_nonzero(is_line_end)
    if separator == " ":
        changes = np.flatnonzero(np.diff(content > _SPACE, prepend=False))
        starts, ends, line_ends = changes[0::2], changes[1::2], np.flatnonzero(is_line_end)
        width = len(ends) // count
        if not width or len(ends) != width * count:
            return None
        if (ends[width - 1 :: width] > line_ends).any() or (starts[width::width] < line_ends[:-1]).any():
            return None
    else:
        ends = np.flatnonzero(is_line_end | (content == ord(separator)))
        starts, width = np.zeros_like(ends), len(ends) // count
        np.add(ends[:-1], 1, out=starts[1:])
        if len(ends) != width * count or not is_line_end.take(ends[width - 1 :: width]).all():
            return None
        if " " in text:
            starts += data.take(starts) == _SPACE
    if '"' in text:
        quoted = (data.take(starts) == _QUOTE) & (data.take(ends - 1) == _QUOTE) & (ends - starts > 1)
        if 2 * np.count_nonzero(quoted) != np.count_nonzero(content == _QUOTE):
            return None
        starts, ends = starts + quoted, ends - quoted
    columns = ((starts[column::width].copy(), ends[column::width]) for column in range(width))
    return [Spans(data, its_starts, its_ends - its_starts) for its_starts, its_ends in columns]


def interleaved(first: Spans, second: Spans) -> Spans:
    """The two columns' cells, row by row."""
    if first.data is not second.data:
        data = np.concatenate([first.data, second.data])
        first, second = first._replace(data=data), Spans(data, second.starts + len(first.data), second.lengths)
    starts, lengths = (np.stack(pair, axis=1).ravel() for pair in zip(first[1:], second[1:], strict=True))
    return Spans(first.data, starts, lengths)


def count_lines(text: str) -> int:
    """Count the line ends, several times as fast as `str.count`."""
    pieces = (text[start : start + _PIECE].encode(errors="surrogatepass") for start in range(0, len(text), _PIECE))
    return sum(int(np.count_nonzero(np.frombuffer(piece, np.uint8) == _NEWLINE)) for piece in pieces)


def _bytes_of(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(errors="surrogatepass") + bytes(PADDING), np.uint8)
