"""How the command's process ends, and with which status."""

import contextlib
import gc
import os
import signal
import sys
from typing import TYPE_CHECKING, NoReturn

from qap_jax.cli.output import terminal
from qap_jax.system import interrupts

if TYPE_CHECKING:
    from qap_jax.cli.process.cluster import Cluster

PROCESS_LOST = 3
_SHOW_CURSOR = b"\x1b[?25h\n"


def status_of_a_search(cluster: "Cluster", *, interrupted: bool, complete: bool) -> int:
    """`complete` says that every input was read, and every output written."""
    interruption = interrupts.current()
    if interruption.terminates and interrupted:
        terminal.note(f"{signal.Signals(interruption.signal_number).name} cut the search short")
        return interrupts.exit_status(interruption.signal_number)
    # Only the loss of an executor interrupts a search without a signal.
    if cluster.has_lost_a_process or (interrupted and not interruption.signal_number):
        return PROCESS_LOST
    return 0 if complete else terminal.BAD_INPUT


def at_once(signal_number: int) -> NoReturn:
    """An exception would not do: an import may swallow it, and Python crashes if it exits while XLA is at work."""
    if atomic := sys.modules.get("qap_jax.io.atomic"):
        with contextlib.suppress(AttributeError):  # It may be half imported.
            atomic.abandon_writes()
    if "rich.progress" in sys.modules:
        with contextlib.suppress(OSError):
            os.write(2, _SHOW_CURSOR)
    os._exit(interrupts.exit_status(signal_number))


def prepare(status: int) -> None:
    """Make Python's own exit quick and quiet, or do without it."""
    compiler = sys.modules.get("qap_jax.run.engine.compiler_queue")
    # Compiling cannot be cancelled, and would outlast a deadline or a scheduler's patience.
    compiling = compiler is not None and compiler.is_compiling()
    if compiling:
        terminal.note("the search had not finished compiling; `qap-jax compile` does that ahead of time")
    terminal.flush()
    if compiling:
        sys.modules["qap_jax.io.atomic"].abandon_writes()
        os._exit(status)
    interrupts.ignore()
    gc.freeze()  # Or Python would look through all of JAX's objects, several times.
