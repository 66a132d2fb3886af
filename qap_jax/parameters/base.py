"""The base class of methods and local searches."""

import dataclasses
import enum
import inspect
from collections.abc import Hashable
from functools import cache
from typing import Any, Self, dataclass_transform

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.parameters import schedules
from qap_jax.parameters.fields import with_default

# Most parameters are of these types, and a short call would spend a tenth of its time walking each as a tree.
_PLAIN_NUMBERS = (int, float, np.int32, np.float32)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Parameters:
    """A subclass becomes a frozen dataclass and a pytree.

    Numbers and arrays are its leaves. Strings, bools, enums, functions and all that is declared `static` belong to its
    structure, so each value of those compiles its own program.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in inspect.get_annotations(cls):
            if isinstance(vars(cls).get(name), np.ndarray | jax.Array):
                setattr(cls, name, with_default(vars(cls)[name], {}))
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

        # A class that is sent to a worker by value gets its fields only after it has been made.
        @cache
        def is_static_by_name() -> dict[str, bool]:
            return {field.name: bool(field.metadata.get("static")) for field in _fields(cls)}

        def flatten(self: Parameters) -> tuple[list[Any], None]:
            values = ((getattr(self, name), is_static) for name, is_static in is_static_by_name().items())
            return [_Static.of(value) if is_static else _wrapped(value) for value, is_static in values], None

        def unflatten(_: None, children: Any) -> Parameters:
            self = object.__new__(cls)
            self.__dict__.update(zip(is_static_by_name(), map(_unwrapped, children), strict=True))
            return self

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __post_init__(self) -> None:
        for field in _fields(self):
            value = getattr(self, field.name)
            if "range" in field.metadata:
                object.__setattr__(self, field.name, field.metadata["range"].check(field.name, value))
            else:
                _check_undeclared(field.name, value, bool(field.metadata.get("static")))

    def settings(self) -> dict[str, Any]:
        """Every parameter by name, those of a nested local search included.

        A nested parameter whose name is taken goes by its path, such as `local_search.steps`.
        """
        own = {field.name: getattr(self, field.name) for field in _fields(self)}
        nested: dict[str, Any] = {}
        for holder, part in own.items():
            for name, value in part.settings().items() if isinstance(part, Parameters) else ():
                nested[f"{holder}.{name}" if name in own or name in nested else name] = value
        return nested | own

    def replace(self, **changes: Any) -> Self:
        """A copy with other values. A name may be that of a nested local search's parameter, or its path."""
        own = {field.name: changes.pop(field.name, getattr(self, field.name)) for field in _fields(self)}
        for holder, part in own.items():
            if isinstance(part, Parameters):
                spellings = [(name, spelling) for name in part.settings() for spelling in (name, f"{holder}.{name}")]
                own[holder] = part.replace(
                    **{name: changes.pop(given) for name, given in spellings if given in changes}
                )
        if changes:
            known = ", ".join(sorted(self.settings())) or "none"
            raise InputError(f"{type(self).__name__} has no parameter {next(iter(changes))!r}; it has {known}")
        return type(self)(**own)


def are_in_range(parameters: Parameters) -> Any:
    """Whether all traced values lie in their ranges, those of a nested local search included."""
    verdict: Any = True
    for field in _fields(parameters):
        value = getattr(parameters, field.name)
        if isinstance(value, Parameters):
            verdict &= are_in_range(value)
        elif "range" in field.metadata and isinstance(value, jax.Array):
            verdict &= field.metadata["range"].holds(value)
    return verdict


def is_built_in(method: Parameters) -> bool:
    """Whether all of its code is this package's: no subclass, local search or schedule of a user's."""
    parts = [
        method,
        *(value for value in method.settings().values() if isinstance(value, Parameters) or callable(value)),
    ]
    return all(isinstance(part, Parameters) and type(part).__module__.startswith("qap_jax.") for part in parts)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    """A value in a pytree's structure."""

    identity: Hashable
    value: Any = dataclasses.field(compare=False, repr=False)

    @staticmethod
    def of(value: Any) -> "_Static":
        # Python holds 1, 1.0 and True to be equal, but they trace differently.
        kind = next((kind for kind in (bool, float) if isinstance(value, kind)), None)
        return _Static((schedules.identity(value) if callable(value) else value, kind), value)


def _cannot_be_traced(leaf: Any) -> bool:
    return isinstance(leaf, str | bytes | bool | np.bool_ | enum.Enum | np.dtype) or callable(leaf)


def _is_opaque(node: Any) -> bool:
    return isinstance(node, Parameters | _Static)


def _wrapped(value: Any) -> Any:
    def wrap(leaf: Any) -> Any:
        return _Static.of(leaf) if not _is_opaque(leaf) and _cannot_be_traced(leaf) else leaf

    return value if type(value) in _PLAIN_NUMBERS else jax.tree.map(wrap, value, is_leaf=_is_opaque)


def _unwrapped(child: Any) -> Any:
    if type(child) in _PLAIN_NUMBERS:
        return child
    return jax.tree.map(lambda leaf: leaf.value if isinstance(leaf, _Static) else leaf, child, is_leaf=_is_opaque)


def _check_undeclared(name: str, value: Any, is_static: bool) -> None:
    """Check a parameter that has no range."""
    for leaf in [value] if is_static else jax.tree.leaves(value, is_leaf=_is_opaque):
        if is_static or (_cannot_be_traced(leaf) and not _is_opaque(leaf)):
            try:
                hash(leaf)
            except TypeError:
                raise InputError(f"{name} is static, so it must be hashable, which {leaf!r:.60} is not") from None
        if callable(leaf) and str(getattr(leaf, "__module__", "")).startswith("optax.schedules"):
            schedules.register(leaf)


def _fields(parameters: Any) -> tuple[dataclasses.Field, ...]:
    return dataclasses.fields(parameters)
