"""The names of items and locations: checking them, and matching one list of them to another."""

import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from qap_jax.errors import InputError

Names = tuple[str, ...]


def quote(value: object) -> str:
    """A user's text for a message: short, on one line, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Sequence[str], most: int = 5) -> str:
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def describe(index: int, names: Names | None) -> str:
    return str(index) if names is None else quote(names[index])


def numbered(count: int) -> Names:
    """The names that only repeat the indices."""
    return tuple(map(str, range(count)))


def are_numbered(names: Names) -> bool:
    return names[-1:] == (str(len(names) - 1),) and names == numbered(len(names))


def as_names(values: Any, count: int, what: str) -> Names:
    """Exactly `count` distinct names."""
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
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
    """Where each wanted name stands in `names`. Both must hold the same names."""
    position = {name: index for index, name in enumerate(names)}
    missing = [name for name in wanted if name not in position]
    known = set(wanted)
    unknown = [name for name in names if name not in known]
    if missing or unknown:
        faults = [f"{word} {listing(group)}" for word, group in (("missing", missing), ("unknown", unknown)) if group]
        raise InputError(f"{what}: {'; '.join(faults)}")
    return [position[name] for name in wanted]


class Lookup:
    """Finds the index of an item or a location. An integer is always an index, and a string is first a name."""

    def __init__(self, kind: str, count: int, names: Names | None) -> None:
        self.kind, self.count, self.names = kind, count, names
        self._positions = {name: index for index, name in enumerate(names or ())}
        self._has_numbers = any(name.isdecimal() for name in self._positions)

    def index(self, key: Any, what: str) -> int:
        if isinstance(key, str):
            if key in self._positions:
                return self._positions[key]
            # Among names that are numbers, a number that is not a name is a slip rather than an index.
            if not (key.isdecimal() and len(key) < 19) or self._has_numbers:
                known = f"they are {listing(self.names)}" if self.names else f"they are numbered 0 to {self.count - 1}"
                raise InputError(f"{what}: no {self.kind} is named {quote(key)}; {known}")
            key = int(key)
        if isinstance(key, bool) or not hasattr(key, "__index__"):
            raise InputError(f"{what}: {self.kind} {quote(key)} is neither an integer index nor a name")
        try:
            index = operator.index(key)
        except TypeError:
            raise InputError(f"{what}: {self.kind} {quote(key)} is neither an integer index nor a name") from None
        if not 0 <= index < self.count:
            hint = f"; to mean the name, write it as the string '{index}'" if str(index) in self._positions else ""
            raise InputError(f"{what}: {self.kind} {index} is out of range 0 to {self.count - 1}{hint}")
        return index
