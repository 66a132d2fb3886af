"""Which titles of a table of coordinates name its axes."""

import re
from collections.abc import Sequence

from qap_jax.errors import InputError
from qap_jax.io.notes import option
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.problem.names import listing

DEGREES = re.compile(r"(lat(itude)?|lon(g|gitude)?|lng)( .*)?")

_UPWARDS = r"(up|height|elevation|alt|altitude|z|floor|level|layer)( .*)?"
# Each is a way to call two axes and perhaps a third. The first that fits is taken.
_SYSTEMS = [
    [rf"((pos|position|coord|coordinate) ?)?{axis}( .*|pos.*|coord.*)?" for axis in "xyz"],
    [rf"(.* )?(c|centroid|cent(re|er))?{axis}[0-9]?( .*)?" for axis in "xyz"],
    [
        r"(.* )?(east(ing)?|ost|rechtswert)( .*)?",
        r"(.* )?(north(ing)?|nord|hochwert)( .*)?",
        _UPWARDS,
    ],
    [r"(lon(g|gitude)?|lng)( .*)?", r"lat(itude)?( .*)?", _UPWARDS],
    [r"col(umn)?", r"row", _UPWARDS],
]


def named_axes(header: list[str], place: str, source: Source) -> list[int]:
    """The axes' columns, or none if this row does not name them."""
    if source.columns is not None:
        spellings, wanted = [title.casefold() for title in header], source.columns.casefold().split(",")
        wanted = [title.strip() for title in wanted]
        return (
            [spellings.index(title) for title in wanted]
            if all(title and title in spellings for title in wanted)
            else []
        )
    plain = list(map(titles.plain, header))
    for system in _SYSTEMS:
        axes = [[column for column, title in enumerate(plain) if re.fullmatch(pattern, title)] for pattern in system]
        # One cell that names two axes is a title, such as "Positions x, y".
        columns = [column for axis in axes for column in axis]
        if not (axes[0] and axes[1]) or len(set(columns)) < len(columns):
            continue
        if max(map(len, axes)) > 1:
            example = ",".join(header[axis[0]] for axis in axes[:2])
            raise InputError(
                f"{place}: any of {listing([header[column] for column in sorted(columns)], 6)} could be the axes; "
                f"name them, as in {option('axes', example)}"
            )
        return columns if system is _SYSTEMS[0] else sorted(columns)
    return []


def are_alike(names: Sequence[str]) -> bool:
    """Whether these titles are of one kind, as u, v, w or dim1, dim2, dim3 are."""
    return len({titles.plain(name)[:-1] for name in names}) == 1
