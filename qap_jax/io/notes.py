"""Tells the user how a file was read, and which option changes that."""

import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qap_jax.errors import InputError


class InputNote(UserWarning):
    """A warning that an input was read in one of several possible ways. The message says which."""


def note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=2)


def option(name: str, value: str | bool) -> str:
    """Spell an option for a message, both as it is written in Python and as it is on the command line."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {shlex.quote(value)})"


def question(doubt: str, *answers: str) -> InputError:
    """The error for an input that can be read in several ways. Each of the `answers` is an option that settles it."""
    return InputError(f"{doubt}; say which with {' or '.join(answers)}")


@contextmanager
def naming_files(names: Sequence[str]) -> Iterator[None]:
    """Begin the message of any InputError with the names of the files that it may be about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{', '.join(dict.fromkeys(names))}: {error}" if names else str(error)) from None
