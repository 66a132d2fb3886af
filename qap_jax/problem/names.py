"""The names of items and locations: checking them, looking them up, and quoting them in messages."""

import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TypeGuard

from qap_jax.errors import InputError

Names = tuple[str, ...]

#: The location of an item that is left out, or that has none yet.
UNPLACED = -1

_LONGEST_QUOTE = 40
_MOST_DIGITS_IN_AN_INDEX = 18


def quote(value: object) -> str:
    """Quote a user's text for a message: short, on one line, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def listing(names: Sequence[str], most: int = 5) -> str:
    """Quote the first few names for a message, and count the rest."""
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def describe(index: int, names: Names | None) -> str:
    """Return the quoted name at this index, or the index itself if there are no names."""
    return str(index) if names is None else quote(names[index])


def numbered(count: int) -> Names:
    """Return the names "0", "1" and so on, which only repeat the indices."""
    return tuple(map(str, range(count)))


def are_numbered(names: Names) -> bool:
    """Tell whether the names only repeat the indices. The last is tried first, which spares making a long list."""
    return names[-1:] == (str(len(names) - 1),) and names == numbered(len(names))


def is_list_like(values: object) -> TypeGuard[Iterable]:
    """Tell whether this holds values in an order. A string is one value, and a set has no order."""
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | set | frozenset)


def as_names(values: object, count: int, what: str) -> Names:
    """Return the values as strings, after checking that they are exactly `count` distinct names."""
    if not is_list_like(values):
        raise InputError(f"{what}: expected a list of names, not {type(values).__name__}")
    names = tuple(str(value) for value in values)
    if len(names) != count:
        raise InputError(f"{what}: expected {count} names, found {len(names)}")
    if len(set(names)) != count:
        raise InputError(f"{what}: the name {quote(Counter(names).most_common(1)[0][0])} is used more than once")
    if not all(name.strip() for name in names):
        raise InputError(f"{what}: a name is empty")
    return names


def order_by_name(names: Sequence[str], wanted: Sequence[str], what: str) -> list[int]:
    """Return the index in `names` of each wanted name. Both must hold the same names."""
    position, known = {name: index for index, name in enumerate(names)}, set(wanted)
    missing = [name for name in wanted if name not in position]
    unknown = [name for name in names if name not in known]
    if missing or unknown:
        faults = [f"{word} {listing(group)}" for word, group in (("missing", missing), ("unknown", unknown)) if group]
        raise InputError(f"{what}: {'; '.join(faults)}")
    return [position[name] for name in wanted]


class Lookup:
    """The items or the locations of a problem, as `kind` says. It goes from a user's key to an index, and back."""

    def __init__(self, kind: str, count: int, names: Names | None) -> None:
        self.kind, self.count, self.names = kind, count, names

    def name(self, index: int) -> str:
        """Return what a message calls the one at this index, such as "item 'saw'"."""
        return f"{self.kind} {describe(index, self.names)}"

    def pair_name(self, first: int, second: int) -> str:
        """Return what a message calls two of them, such as "items 'saw' and 'mill'"."""
        return f"{self.kind}s {describe(first, self.names)} and {describe(second, self.names)}"

    def index(self, key: object, what: str) -> int:
        """Return the index that a key stands for. An integer is always an index, and a string is first a name."""
        if isinstance(key, str):
            if key in self._positions:
                return self._positions[key]
            # Among names that are numbers, a number that is not a name is a mistake rather than an index.
            if not key.isdecimal() or len(key) > _MOST_DIGITS_IN_AN_INDEX or self._has_numbers_as_names:
                known = f"they are {listing(self.names)}" if self.names else f"they are numbered 0 to {self.count - 1}"
                raise InputError(f"{what}: no {self.kind} is named {quote(key)}; {known}")
            key = int(key)
        try:
            index = operator.index(key) if hasattr(key, "__index__") and not isinstance(key, bool) else None
        except TypeError:  # Every array has `__index__`, but only one that is a single integer gives an index.
            index = None
        if index is None:
            raise InputError(f"{what}: {self.kind} {quote(key)} is neither an integer index nor a name")
        if not 0 <= index < self.count:
            hint = f"; to mean the name, write it as the string '{index}'" if str(index) in self._positions else ""
            raise InputError(f"{what}: {self.kind} {index} is out of range 0 to {self.count - 1}{hint}")
        return index

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names or ())}

    @cached_property
    def _has_numbers_as_names(self) -> bool:
        return any(name.isdecimal() for name in self._positions)
