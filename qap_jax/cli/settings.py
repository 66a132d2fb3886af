"""A search's settings as they are typed, such as `--set rho=0.9` and `--grid p0=0.5,0.7`."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from qap_jax.cli.options import Search
from qap_jax.cli.output.terminal import counted
from qap_jax.errors import InputError
from qap_jax.problem.names import quote

if TYPE_CHECKING:
    from qap_jax.methods import Method

Value = int | float | None


def changes(texts: Iterable[str] | None) -> dict[str, Value]:
    return {name: _value(text, f"--set {name}") for name, text in _named(texts, "--set", "rho=0.9").items()}


def grid(texts: Iterable[str]) -> dict[str, list[Value]]:
    axes = {}
    for name, listed in _named(texts, "--grid", "rho=0.7,0.8,0.9").items():
        axes[name] = [_value(text, f"--grid {name}") for text in listed.split(",")]
        if len(set(axes[name])) < len(axes[name]):
            raise InputError(f"--grid {name} lists a value twice")
    return axes


def methods(names: list[str], values: dict[str, Value]) -> dict[str, "Method"]:
    """Each takes the values that it has a parameter for. A value that none has is refused."""
    if len(set(names)) < len(names):
        raise InputError("--method lists a method twice")
    known = {name: method(name, {}).settings() for name in names}
    unknown = {key for key in values if not any(key in settings for settings in known.values())}
    return {name: method(name, {k: v for k, v in values.items() if k in known[name] or k in unknown}) for name in names}


def method(name: str, values: dict[str, Value]) -> "Method":
    from qap_jax.methods import get_method
    from qap_jax.methods.names import METHODS

    if name not in METHODS:
        raise InputError(f"there is no method called {quote(name)}; choose from {', '.join(METHODS)}")
    return get_method(name).replace(**values) if values else get_method(name)


def limits(search: Search, instances: int, methods: int = 1) -> dict[str, Any]:
    """Keywords for `solve_many` or `sweep`, with a target for each instance.

    A target is read as an integer where it is one, since a float rounds a large cost.
    """
    targets: list[Any] = [None]
    if search.target is not None:
        texts = [text.strip() for text in search.target.split(",")]
        targets = [text if text == "best-known" else _value(text, "--target", "a number") for text in texts]
    if len(targets) not in (1, instances):
        raise InputError(f"--target has {len(targets)} costs for {counted(instances, 'instance')}")
    iterations: Any = None
    if search.iterations is not None:
        iterations = [_value(text, "--iterations", "a whole number") for text in search.iterations.split(",")]
        if len(iterations) not in (1, methods):
            raise InputError(f"--iterations has {len(iterations)} limits for {counted(methods, 'method')}")
        iterations = iterations[0] if len(iterations) == 1 else iterations
    return asdict(search) | {"target": targets * (instances // len(targets)), "iterations": iterations}


def _named(texts: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    named: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not (equals and all(part.isidentifier() for part in name.split("."))) or name == "self":
            raise InputError(f"{flag} takes a parameter's name and value, such as {example}, not {quote(text)}")
        if name in named:
            raise InputError(f"{flag} {name} is given twice")
        named[name] = value
    return named


def _value(text: str, where: str, expected: str = "a number or none") -> Value:
    if text.strip().lower() == "none":
        return None
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise InputError(f"{where}: expected {expected}, not {quote(text)}")
