"""The exit statuses, and how the command's process ends without waiting for JAX."""

import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

from qap_jax.cli.output import terminal
from qap_jax.system import interrupts

DONE, CHECK_FAILED, BAD_INPUT, PROCESS_LOST = 0, 1, 2, 3

_SHOW_CURSOR = b"\x1b[?25h\n"


def exit_on_signal(signal_number: int) -> NoReturn:
    """End the process without an exception, which an import may swallow, and which crashes Python while XLA works."""
    if "rich.progress" in sys.modules:  # The progress bar hides the cursor.
        with suppress(OSError):
            os.write(2, _SHOW_CURSOR)
    _exit_now(interrupts.exit_status(signal_number))


def prepare_to_exit(status: int) -> None:
    """Make Python's own exit quick and quiet, or skip it if it would wait for the compiler."""
    compiler = sys.modules.get("qap_jax.run.engine.compiler_queue")
    # Compiling cannot be cancelled, and would outlast a deadline or the time that a scheduler allows.
    if compiler is not None and compiler.is_compiling():
        terminal.note("a program was still being compiled, and is not kept; `qap-jax compile` makes it in advance")
        terminal.flush()
        _exit_now(status)
    terminal.flush()
    interrupts.ignore()
    gc.freeze()  # Otherwise Python would look through all of JAX's objects for garbage, several times.


def _exit_now(status: int) -> NoReturn:
    """Remove any half-written files, and end the process."""
    with suppress(KeyError, AttributeError):  # The module may not be imported yet, or only half so.
        sys.modules["qap_jax.io.atomic"].abandon_writes()
    os._exit(status)
