"""JSON text."""

import json
import re
from typing import Any

from qap_jax.errors import InputError

_SPACE = re.compile(r"\s*")


def json_values(text: str, source: str) -> list[Any]:
    """One JSON document, or several in a row, as JSON Lines has them."""
    values: list[Any] = []
    decoder, position = json.JSONDecoder(), 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source} is not valid JSON: {error}") from None
        values.append(value)
    return values
