"""Packages whose names are imported on first use, so that a call waits only for what it needs."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


def importer(package: str, modules: dict[str, list[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `modules` lists the names that each of its modules gives."""
    homes = {name: module for module, names in modules.items() for name in names}

    def imported(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with without_collecting():
            return getattr(import_module(f"{package}.{homes[name]}"), name)

    return imported


@contextmanager
def without_collecting() -> Iterator[None]:
    """Importing makes many objects and no garbage, and looking for some takes a sixth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
