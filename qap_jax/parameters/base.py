"""The base class of methods and local searches, and how an object of it becomes a pytree."""

import dataclasses
import enum
import inspect
from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.parameters import schedules
from qap_jax.parameters.fields import with_default

# Most parameters have one of these types. Walking each as a tree would take a tenth of a short call's time.
_PLAIN_NUMBERS = (int, float, np.int32, np.float32)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Parameters:
    """Each subclass becomes a frozen dataclass and a pytree.

    Numbers and arrays are its leaves. Strings, bools, enums, functions and all that is declared `static` belong to its
    structure, so each value of those compiles its own program.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in inspect.get_annotations(cls):
            if isinstance(vars(cls).get(name), np.ndarray | jax.Array):
                setattr(cls, name, with_default(vars(cls)[name], {}))
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        _register_as_a_pytree(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "range" in field.metadata:
                object.__setattr__(self, field.name, field.metadata["range"].check(field.name, value))
            else:
                _check_without_a_range(field.name, value, "static" in field.metadata)

    def settings(self) -> dict[str, Any]:
        """Return every parameter by name, including those of a nested local search.

        A nested parameter whose name is taken goes by its path, such as `local_search.steps`.
        """
        own = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        nested = {}
        for holder, part in own.items():
            if isinstance(part, Parameters):
                for name, value in part.settings().items():
                    is_taken = name in own or name in nested
                    nested[f"{holder}.{name}" if is_taken else name] = value
        return nested | own

    def replace(self, **changes: object) -> Self:
        """Make a copy with other values.

        Args:
            **changes: The new values. A nested local search's parameter goes by its name, or by its path, such as
                `local_search.steps`.

        Returns:
            The copy, with its values checked.

        Raises:
            InputError: If a name is unknown, or a value is out of its range.
        """
        own = {field.name: changes.pop(field.name, getattr(self, field.name)) for field in dataclasses.fields(self)}
        for holder, part in own.items():
            if isinstance(part, Parameters):
                spellings = {spelling: name for name in part.settings() for spelling in (name, f"{holder}.{name}")}
                nested = {name: changes.pop(spelling) for spelling, name in spellings.items() if spelling in changes}
                own[holder] = part.replace(**nested)
        if changes:
            known = ", ".join(sorted(self.settings())) or "none"
            raise InputError(f"{type(self).__name__} has no parameter {next(iter(changes))!r}; it has {known}")
        return type(self)(**own)


def are_in_range(parameters: Parameters) -> jax.Array | bool:
    """Whether all traced values lie in their ranges, including those of a nested local search."""
    verdict: jax.Array | bool = True
    for field in dataclasses.fields(parameters):
        value = getattr(parameters, field.name)
        if isinstance(value, Parameters):
            verdict &= are_in_range(value)
        elif "range" in field.metadata and isinstance(value, jax.Array):
            verdict &= field.metadata["range"].holds(value)
    return verdict


def is_built_in(method: Parameters) -> bool:
    """Whether all of a method's code is this package's, with no subclass, local search or schedule of a user's."""
    parts = [value for value in method.settings().values() if isinstance(value, Parameters) or callable(value)]
    return all(
        isinstance(part, Parameters) and type(part).__module__.startswith("qap_jax.") for part in (method, *parts)
    )


def _register_as_a_pytree(cls: type[Parameters]) -> None:
    # This is looked up on first use, because a class that is sent to a worker gets its fields after it has been made.
    @cache
    def is_static_by_name() -> dict[str, bool]:
        return {field.name: "static" in field.metadata for field in dataclasses.fields(cls)}

    def flatten(self: Parameters) -> tuple[list[object], None]:
        values = ((getattr(self, name), is_static) for name, is_static in is_static_by_name().items())
        return [_Static.of(value) if is_static else _wrapped(value) for value, is_static in values], None

    def unflatten(_: None, children: Iterable[object]) -> Parameters:
        # The checks are skipped, because JAX also rebuilds trees with placeholders for leaves.
        self = object.__new__(cls)
        self.__dict__.update(zip(is_static_by_name(), map(_unwrapped, children), strict=True))
        return self

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    """A value that belongs to a pytree's structure. Two with the same `identity` share a program."""

    identity: Hashable
    value: object = dataclasses.field(compare=False, repr=False)

    @staticmethod
    def of(value: object) -> "_Static":
        # Python holds 1, 1.0 and True to be equal, but they trace differently.
        kind = next((kind for kind in (bool, float) if isinstance(value, kind)), None)
        return _Static((schedules.identity(value) if callable(value) else value, kind), value)


def _flattens_itself(node: object) -> bool:
    return isinstance(node, Parameters | _Static)


def _must_be_static(leaf: object) -> bool:
    cannot_be_traced = isinstance(leaf, str | bytes | bool | np.bool_ | enum.Enum | np.dtype) or callable(leaf)
    return cannot_be_traced and not _flattens_itself(leaf)


def _wrapped(value: object) -> object:
    """Return `value` with each leaf that JAX cannot trace moved into its structure."""
    if type(value) in _PLAIN_NUMBERS:
        return value
    return jax.tree.map(
        lambda leaf: _Static.of(leaf) if _must_be_static(leaf) else leaf, value, is_leaf=_flattens_itself
    )


def _unwrapped(child: object) -> object:
    if type(child) in _PLAIN_NUMBERS:
        return child
    return jax.tree.map(lambda leaf: leaf.value if isinstance(leaf, _Static) else leaf, child, is_leaf=_flattens_itself)


def _check_without_a_range(name: str, value: object, is_static: bool) -> None:
    """Check that all of a parameter's static parts can be hashed, and register any optax schedule among them."""
    for leaf in [value] if is_static else jax.tree.leaves(value, is_leaf=_flattens_itself):
        if is_static or _must_be_static(leaf):
            try:
                hash(leaf)
            except TypeError:
                raise InputError(f"{name} is static, so it must be hashable, which {leaf!r:.60} is not") from None
        if callable(leaf) and str(getattr(leaf, "__module__", "")).startswith("optax.schedules"):
            schedules.register(leaf)
