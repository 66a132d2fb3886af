"""Lets a package import its names on first use, so that a call waits only for what it needs."""

import ast
import pkgutil
from collections.abc import Callable
from importlib import import_module

from qap_jax.system.garbage import collector_paused


def declared_imports(package: str) -> dict[str, list[str]]:
    """Return the names that a package imports under `if TYPE_CHECKING:`, by the submodule that defines them.

    Type checkers and the manual need those imports written out, so reading them spares the package a second list.
    """
    source = ast.parse(pkgutil.get_data(package, "__init__.py") or "")
    names: dict[str, list[str]] = {}
    for statement in (line for block in source.body if isinstance(block, ast.If) for line in block.body):
        if isinstance(statement, ast.ImportFrom) and statement.module:
            submodule = statement.module.removeprefix(f"{package}.")
            names.setdefault(submodule, []).extend(alias.name for alias in statement.names)
    return names


def importer(package: str, modules: dict[str, list[str]]) -> Callable[[str], object]:
    """Return a `__getattr__` for the package. `modules` lists the names that each of its submodules defines."""
    module_of = {name: module for module, names in modules.items() for name in names}

    def import_name(name: str) -> object:
        if name not in module_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with collector_paused():
            return getattr(import_module(f"{package}.{module_of[name]}"), name)

    return import_name
