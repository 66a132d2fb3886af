"""What `solve`, `solve_many`, `solve_each` and `sweep` share in reading their arguments."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from qap_jax.run.request import Request

#: A cost at which to stop, or "best-known".
Target: TypeAlias = float | str
FilePath: TypeAlias = str | os.PathLike[str]


def request_from(arguments: Mapping[str, Any]) -> Request:
    """Check the arguments that hold for a whole call, which are those that `Request` has a field for.

    `arguments` is the `locals()` of a function that has just been entered.
    """
    names = arguments.keys() & {field.name for field in fields(Request)}
    return Request(**{name: arguments[name] for name in names})
