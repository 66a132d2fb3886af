"""The names that a checkpoint has for classes, parameters and arrays, where they differ from those in the code.

Those names are part of the format. After renaming a method's or a local search's class, one of its parameters, or a
field of a record in a method's state, add a line to `STORED_NAMES`. The files then stay as they were.
"""

import dataclasses
from collections.abc import Iterator, Mapping

import jax
import numpy as np
from jaxtyping import PyTree

from qap_jax.parameters import Parameters, describe

#: From today's "Class", or today's "Class.member", to the stored name. A record's own class name is never stored.
STORED_NAMES = {
    "AnnealingCycle.peak_change": "most_stirred",
    "AnnealingCycle.temperature_share": "warmth",
    "AnnealingMemory.merits": "records",
    "AnnealingMemory.population": "field",
    "AnnealingRound.cooling_time": "pace",
    "AnnealingRound.overheated": "melted",
    "PricedCycle.cooling_time": "pace",
    "PricedCycle.temperature_share": "warmth",
}


def stored_arrays(state: PyTree, path: tuple[str, ...] = ()) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each array in `state` with its stored name, such as "memory.field.costs"."""
    for keys, child in jax.tree.leaves_with_path(state, is_leaf=lambda node: node is not state):
        if keys:
            yield from stored_arrays(child, (*path, _stored_member(state, jax.tree_util.keystr(keys, simple=True))))
        else:
            yield ".".join(path), child


def stored_description(method: Parameters) -> dict[str, object]:
    """Return `describe(method)` with the stored names of its classes and parameters."""
    description, renamed = describe(method), {}
    searches = {name: value for name, value in method.settings().items() if isinstance(value, Parameters)}
    for holder, part in (searches | {"method": method}).items():
        if _is_ours(type(part)):
            description[holder] = STORED_NAMES.get(type(part).__name__, type(part).__name__)
        for field in dataclasses.fields(part):
            # A nested parameter goes by its path only if its name is taken.
            prefix = f"{holder}." if f"{holder}.{field.name}" in description else ""
            if (stored := _stored_member(part, field.name)) != field.name:
                renamed[prefix + field.name] = prefix + stored
    return {renamed.get(name, name): value for name, value in description.items()}


def with_todays_class(description: Mapping[str, object]) -> dict[str, object]:
    """Return a method's stored description with today's name for its class."""
    classes: dict[object, str] = {stored: name for name, stored in STORED_NAMES.items() if "." not in name}
    return {**description, "method": classes.get(description["method"], description["method"])}


def _stored_member(owner: object, member: str) -> str:
    """Return the stored name of a field or a parameter, which a subclass inherits."""
    for cls in type(owner).__mro__:
        if _is_ours(cls) and (stored := STORED_NAMES.get(f"{cls.__name__}.{member}")):
            return stored
    return member


def _is_ours(cls: type) -> bool:
    """Whether the table speaks of this class. A user's class may have the same name as one of ours."""
    return cls.__module__.startswith("qap_jax.")
