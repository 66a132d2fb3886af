"""Turns on JAX's cache for a command where the library cannot keep whole programs: on a GPU, or on several devices."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

_CACHE_FAILURE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


@contextmanager
def compile_cache() -> Iterator[None]:
    """Use the folder that JAX was given, or else one in the user's cache. A cache that fails only costs time."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    from qap_jax.run import hardware
    from qap_jax.run.storage import program_files

    hardware.start()
    if program_files.can_keep() or not program_files.is_wanted():
        yield
        return
    wanted: dict[str, object] = {}
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        wanted["jax_persistent_cache_min_compile_time_secs"] = 0
    folder = None if jax.config.values["jax_compilation_cache_dir"] is not None else program_files.own_folder()
    if folder is not None:
        program_files.drop_foreign_files(folder)
        wanted["jax_compilation_cache_dir"] = str(folder)
    before = {name: jax.config.values[name] for name in wanted}

    def configure(values: dict[str, object]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    configure(wanted)
    try:
        with nullcontext() if folder is None else _dropping_damaged_entries(folder):
            yield
    finally:
        configure(before)
        if folder is not None:
            program_files.drop_oldest_files(folder)


@contextmanager
def _dropping_damaged_entries(folder: Path) -> Iterator[None]:
    """Hide JAX's warnings about its cache, and delete each entry that it cannot read.

    JAX never replaces an entry, so one that a crash cut short would otherwise fail in every later run.
    """
    with warnings.catch_warnings():
        show: Callable[..., None] = warnings.showwarning

        def handle(message: Warning | str, *details: object, **more: object) -> None:
            failure = _CACHE_FAILURE.match(str(message))
            if failure is None:
                show(message, *details, **more)
            elif failure[1] == "reading":
                with suppress(OSError):
                    for entry in folder.iterdir():
                        if entry.name.startswith(f"{failure[2]}-"):
                            entry.unlink()

        warnings.filterwarnings("always", _CACHE_FAILURE.pattern)
        warnings.showwarning = handle
        yield
