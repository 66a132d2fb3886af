"""Parses a search's settings as they are typed, such as `--set rho=0.9` and `--grid p0=0.5,0.7`."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from qap_jax.cli.output.terminal import counted
from qap_jax.errors import InputError
from qap_jax.problem.names import quote

if TYPE_CHECKING:
    from qap_jax.methods import Method

Value = int | float | None


def parameters(texts: Iterable[str] | None) -> dict[str, Value]:
    """Parse the values of `--set`."""
    return {name: _value(text, f"--set {name}") for name, text in _by_name(texts, "--set", "rho=0.9").items()}


def grid(texts: Iterable[str] | None) -> dict[str, list[Value]]:
    axes = {}
    for name, listed in _by_name(texts, "--grid", "rho=0.7,0.8,0.9").items():
        axes[name] = [_value(text, f"--grid {name}") for text in listed.split(",")]
        if len(set(axes[name])) < len(axes[name]):
            raise InputError(f"--grid {name} lists a value twice")
    return axes


def targets(text: str | None, instances: int) -> list[Value | str]:
    """Parse `--target` into a target for each instance."""
    parts = [part.strip() for part in ("none" if text is None else text).split(",")]
    costs = [part if part == "best-known" else _value(part, "--target", "a number") for part in parts]
    if len(costs) not in (1, instances):
        raise InputError(f"--target has {len(costs)} costs for {counted(instances, 'instance')}")
    return costs * (instances // len(costs))


def iterations(text: str | None, methods: int) -> Value | list[Value]:
    """Parse `--iterations`, which is one limit or a limit for each method."""
    limits = [_value(part, "--iterations", "a whole number") for part in ("none" if text is None else text).split(",")]
    if len(limits) not in (1, methods):
        raise InputError(f"--iterations has {len(limits)} limits for {counted(methods, 'method')}")
    return limits[0] if len(limits) == 1 else limits


def method(name: str, values: dict[str, Value]) -> "Method":
    from qap_jax.methods import get_method
    from qap_jax.methods.names import METHODS

    if name not in METHODS:
        raise InputError(f"there is no method called {quote(name)}; choose from {', '.join(METHODS)}")
    return get_method(name).replace(**values) if values else get_method(name)


def methods(names: list[str], values: dict[str, Value]) -> dict[str, "Method"]:
    """Give each method the values that it has a parameter for. A value that no method has is refused."""
    if len(set(names)) < len(names):
        raise InputError("--method lists a method twice")
    known = {name: method(name, {}).settings() for name in names}
    unknown = {key for key in values if not any(key in settings for settings in known.values())}
    return {name: method(name, {k: v for k, v in values.items() if k in known[name] or k in unknown}) for name in names}


def _by_name(texts: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    """Split texts of the form NAME=VALUE. A name may be a path, such as `local_search.steps`."""
    by_name: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        # The names become keywords of a method's `replace`, whose own first argument is `self`.
        if not (equals and all(part.isidentifier() for part in name.split("."))) or name == "self":
            raise InputError(f"{flag} takes a parameter's name and value, such as {example}, not {quote(text)}")
        if name in by_name:
            raise InputError(f"{flag} {name} is given twice")
        by_name[name] = value
    return by_name


def _value(text: str, where: str, expected: str = "a number or none") -> Value:
    if text.strip().lower() == "none":
        return None
    for kind in (int, float):  # An integer is tried first, since a float would round a large cost.
        with suppress(ValueError):
            return kind(text)
    raise InputError(f"{where}: expected {expected}, not {quote(text)}")
