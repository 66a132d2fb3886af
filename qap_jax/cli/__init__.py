"""The command `qap-jax`. Its modules import NumPy, JAX and matplotlib only when a command needs them."""

import gc
import io
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from qap_jax.cli import check, clock, compile_ahead, download, generate, info, options, solve, sweep, terminal
from qap_jax.errors import InputError

__all__ = ["main"]

# More than importing JAX makes. At Python's default, looking for garbage takes a sixth of a short command's time.
_OBJECTS_BETWEEN_COLLECTIONS = 400_000

# Typer does not export this class, which is click's in older releases and its own in newer ones.
_UsageError: Any = next(kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "UsageError")

_app = typer.Typer(add_completion=False, rich_markup_mode=None)
for _command in (solve.solve, sweep.sweep, info.info, check.check, generate.generate, download.download):
    _app.command()(options.ungrouped(_command))
_app.command("compile")(options.ungrouped(compile_ahead.compile_ahead))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        terminal.say(f"qap-jax {version('qap-jax')}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Solve Quadratic Assignment Problems: put items at locations so that the sum of flow times distance is least."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in `sys.argv`, and return its exit status."""
    clock.start(is_the_process=arguments is None)
    if arguments is not None:
        return _run(list(arguments) or ["--help"])
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = _run(sys.argv[1:] or ["--help"])
    clock.leave_the_compiler_behind(status)
    gc.freeze()  # Or Python would look through all of JAX's objects, several times, before it exits.
    return status


def _run(words: list[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    command = typer.main.get_command(_app)
    try:
        return command.main(words, "qap-jax", standalone_mode=False, help_option_names=["--help", "-h"]) or 0
    except InputError as error:
        terminal.complain(error)
    except _UsageError as error:
        terminal.complain(f"{error.format_message().rstrip('.')} (see --help)")
    except MemoryError:
        terminal.complain("out of memory; ask for fewer runs, ants or problems at once")
    return terminal.BAD_INPUT
