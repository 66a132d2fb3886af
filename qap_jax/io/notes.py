"""Tells the user how a file was read, and which option changes that."""

import shlex
import warnings

from qap_jax.errors import InputError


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


def question(doubt: str, *answers: str) -> InputError:
    """The refusal of an input that can be read in several ways. Each of the `answers` is an option that settles it."""
    return InputError(f"{doubt}; say which with {' or '.join(answers)}")
