"""The command `qap-jax`. Its modules import NumPy, JAX and matplotlib only when a command needs them."""

import gc
import sys
from collections.abc import Sequence

from qap_jax.cli.process import clock, leaving
from qap_jax.system import interrupts

__all__ = ["main"]

# More than importing JAX makes. At Python's default, looking for garbage takes a sixth of a short command's time.
_OBJECTS_BETWEEN_COLLECTIONS = 400_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in `sys.argv`, and return its exit status."""
    is_the_process = arguments is None
    # This comes before the slow imports, since a container's first process ignores a signal that it does not handle.
    uninstall = interrupts.install(interrupts.Interruption(leaving.at_once if is_the_process else interrupts.unwind))
    clock.start(is_the_process)
    if is_the_process:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        from qap_jax.cli.app import run

        status = run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
    finally:
        if not is_the_process:
            uninstall()
    if is_the_process:
        leaving.prepare(status)
    return status
