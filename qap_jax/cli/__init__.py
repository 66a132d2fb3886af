"""The command `qap-jax`. Its modules import JAX and matplotlib only when a command needs them."""

import gc
import sys
from collections.abc import Sequence

from qap_jax.cli.process import clock, shutdown
from qap_jax.system import interrupts

__all__ = ["main"]

# This is more objects than importing JAX makes. At Python's default, collecting garbage takes a sixth of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 400_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Without `arguments`, the command is read from `sys.argv`, and it takes over the signals and the exit of the process.
    """
    owns_the_process = arguments is None
    # This comes before the slow imports, since a container's first process ignores a signal that it does not handle.
    on_signal = shutdown.exit_on_signal if owns_the_process else interrupts.unwind
    uninstall = interrupts.install(interrupts.Interruption(on_signal))
    clock.start(owns_the_process)
    if owns_the_process:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        from qap_jax.cli.app import run

        status = run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
    finally:
        if not owns_the_process:
            uninstall()
    if owns_the_process:
        shutdown.prepare_to_exit(status)
    return status
