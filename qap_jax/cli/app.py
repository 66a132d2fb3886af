"""The commands, and the errors that end them."""

import io
import sys
from collections import defaultdict
from typing import Annotated, Any

import typer

from qap_jax.cli import options
from qap_jax.cli.commands import check, compile_ahead, doctor, download, generate, info, solve, sweep
from qap_jax.cli.output import terminal
from qap_jax.cli.process import leaving
from qap_jax.errors import InputError, ProcessLost
from qap_jax.problem.names import quote

# Typer does not export this class, which is click's in older releases and its own in newer ones.
_UsageError: Any = next(kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "UsageError")

_app = typer.Typer(add_completion=False, rich_markup_mode=None)
for _command in (solve.solve, sweep.sweep, info.info, check.check, generate.generate, download.download, doctor.doctor):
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


def _note_repeated_flags(command: Any, words: list[str]) -> None:
    """Of a flag that takes one value, the last counts."""
    parameters = command.commands[words[0]].params if words and words[0] in command.commands else []
    with_a_value = {flag: each for each in parameters for flag in each.opts if not getattr(each, "is_flag", True)}
    values, rest = defaultdict(list), iter(words[1:])
    for word in rest:
        flag, equals, value = word.partition("=")
        if flag in with_a_value:
            values[flag].append(value if equals else next(rest, ""))
    for flag, given in values.items():
        if len(given) > 1 and not with_a_value[flag].multiple:
            terminal.note(f"{flag} is given {len(given)} times, and only the last counts: {quote(given[-1])}")


def run(words: list[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    command = typer.main.get_command(_app)
    try:
        with terminal.notes_at_once():
            _note_repeated_flags(command, words)
            return command.main(words, "qap-jax", standalone_mode=False, help_option_names=["--help", "-h"]) or 0
    except InputError as error:
        terminal.complain(error)
    except _UsageError as error:
        terminal.complain(f"{error.format_message().rstrip('.')} (see --help)")
    except MemoryError:
        terminal.complain("out of memory; ask for fewer runs, ants or problems at once")
    except ProcessLost as error:
        terminal.complain(f"{error} before the search began")
        return leaving.PROCESS_LOST
    except SystemExit as stop:
        return int(stop.code or 0)
    return terminal.BAD_INPUT
