"""Tells the user how a file was read, and which option changes that."""

import shlex
import warnings


class InputNote(UserWarning):
    """A file was read in one of several possible ways. The message says which."""


def note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=2)


def option(name: str, value: str | bool) -> str:
    """An option as it is written in Python and on the command line."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {shlex.quote(value)})"
