"""Puts the commands together, and turns the errors that end them into messages and exit statuses."""

import io
import sys
from collections import defaultdict
from typing import Annotated

import typer

from qap_jax.cli.commands import check, compile_ahead, doctor, download, generate, info, solve, sweep
from qap_jax.cli.options import with_groups_expanded
from qap_jax.cli.output import terminal
from qap_jax.cli.process import shutdown
from qap_jax.errors import InputError, ProcessLost
from qap_jax.problem.names import quote

# Typer does not export this base class of its errors, which is click's in older releases and its own in newer ones.
_UsageError: type[typer.BadParameter] = next(
    kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "UsageError"
)

_app = typer.Typer(add_completion=False, rich_markup_mode=None)
for _command in (solve.solve, sweep.sweep, info.info, check.check, generate.generate, download.download, doctor.doctor):
    _app.command()(with_groups_expanded(_command))
_app.command("compile")(compile_ahead.compile_ahead)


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


def run(words: list[str]) -> int:
    """Run the command that these words make up, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    root = typer.main.get_command(_app)
    try:
        with terminal.warnings_as_notes():
            if command := getattr(root, "commands", {}).get(words[0]):
                _note_repeated_flags(command, words[1:])
            return root.main(words, "qap-jax", standalone_mode=False, help_option_names=["--help", "-h"]) or 0
    except InputError as error:
        terminal.error(error)
    except _UsageError as error:
        terminal.error(f"{error.format_message().rstrip('.')} (see --help)")
    except MemoryError:
        terminal.error("the command ran out of memory; ask for fewer runs, ants or problems at once")
    except ProcessLost as error:
        terminal.error(f"{error} before the search began")
        return shutdown.PROCESS_LOST
    except SystemExit as stop:
        return int(stop.code or 0)
    return shutdown.BAD_INPUT


def _note_repeated_flags(command: typer.core.TyperCommand, words: list[str]) -> None:
    """Tell the user if a flag that takes one value is given several times, since only the last counts."""
    with_a_value = {flag: each for each in command.params for flag in each.opts if not getattr(each, "is_flag", True)}
    values, remaining = defaultdict(list), iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if flag in with_a_value:
            values[flag].append(value if equals else next(remaining, ""))
    for flag, given in values.items():
        if len(given) > 1 and not with_a_value[flag].multiple:
            terminal.note(f"{flag} is given {len(given)} times, and only the last counts: {quote(given[-1])}")
