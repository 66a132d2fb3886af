"""Reads Matrix Market files with SciPy. Its reader takes 3,5 for 3, so each line is checked first."""

import io
import re

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList, merge_repeats
from qap_jax.io.graphs.nodes import numbered_from_one
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import join_numbers
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.limits import BESIDE_SPARSE_FLOW, SPARSE, check_entries
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import quote

_BANNER = re.compile(r"(?:[ \t]*+(?:#.*)?\n)*+.{0,16}?%MatrixMarket\b(.*)", re.IGNORECASE)
_KINDS = re.compile(
    r"matrix (coordinate|array) (integer|unsigned-integer|real|double|pattern) (general|symmetric|skew-symmetric)"
)
_COMMENT = re.compile(r"\n[ \t]*[%#].*")
_INDEX = r"[0-9]{1,9}"
_VALUES = {
    "integer": r"[-+]?[0-9]+",
    "real": r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[iI]nf(?:inity)?)",
}


def read_matrix_market(text: str, source: Source) -> EdgeList | Matrix | None:
    if (banner := _BANNER.match(text)) is None:
        return None
    if (kinds := _KINDS.fullmatch(" ".join(banner[1].lower().split()))) is None:
        raise source.error(f"expected a Matrix Market matrix of real numbers, not {quote(banner[1].strip())}")
    layout, field, symmetry = kinds.groups()
    field = {"unsigned-integer": "integer", "double": "real"}.get(field, field)
    # Blanking the comments, and not removing them, keeps the numbers of the lines.
    body = "\n" * banner[0].count("\n") + _COMMENT.sub("\n", text[banner.end() :]).replace("\t", " ") + "\n"
    shape = _checked_lines(body, layout == "coordinate", field, source)
    if symmetry != "general" and shape[0] != shape[1]:
        raise InputError(f"{source} is called {symmetry}, but has {shape[0]} rows and {shape[1]} columns")
    if layout == "array":
        cells = {"general": shape[0] * shape[1], "symmetric": shape[0] * (shape[0] + 1) // 2}
        _check_count(body, cells.get(symmetry, shape[0] * (shape[0] - 1) // 2), source)

    from scipy.io import mmread

    body = body.replace(" +", " ").replace("\n+", "\n")  # The format allows a plus sign, and SciPy does not.
    try:
        read = mmread(io.BytesIO(f"%%MatrixMarket matrix {layout} {field} {symmetry}{body}".encode()), spmatrix=False)
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{source} is not a valid Matrix Market file: {error}") from None
    if layout == "array":
        values = join_numbers([read.ravel()], source).reshape(shape)
        return as_matrix(values, source.name, BESIDE_SPARSE_FLOW, infinities=source.is_linear)

    weights = join_numbers([read.data], source)
    values = from_entries(read.row, read.col, weights, shape)
    if values.nnz < len(weights):
        if symmetry != "general" or source.meaning != "flow":
            raise source.error("a pair is listed twice" + ("" if symmetry == "general" else ", or in both triangles"))
        merge_repeats(values, read.row, read.col, weights, source)
        source.note("repeated pairs were added up")
    if source.is_linear:
        return Matrix(values)
    note(f"{source} was read as a {symmetry} Matrix Market matrix, with its rows named from 1")
    names = numbered_from_one(shape[0])
    return EdgeList(source, values, names, names, is_matrix=True)


def _checked_lines(body: str, is_sparse: bool, field: str, source: Source) -> tuple[int, int]:
    """The matrix's shape, once each line is known to hold just what it should."""

    def refusal(position: int, expected: str) -> InputError:
        number, line = body.count("\n", 0, position) + 1, body[position : body.find("\n", position)].strip()
        return source.error(f"expected {expected}, not {quote(line)}", number)

    start = min(len(body) - len(body.lstrip()), len(body) - 1)
    size_line = " +".join([f"({_INDEX})"] * (3 if is_sparse else 2))
    sizes = re.compile(rf"{size_line} *(?=\n)").match(body, start)
    if sizes is None or not (int(sizes[1]) and int(sizes[2])) or (field == "pattern" and not is_sparse):
        raise refusal(start, "the numbers of " + ("rows, columns and entries" if is_sparse else "rows and columns"))
    shape = int(sizes[1]), int(sizes[2])
    (SPARSE if is_sparse else BESIDE_SPARSE_FLOW).check(shape, source.name)
    cells = ([_INDEX, _INDEX] if is_sparse else []) + ([] if field == "pattern" else [_VALUES[field]])
    # This finds the first line that is neither blank nor just those cells.
    if bad := re.compile(rf"\n(?! *+(?:{' ++'.join(cells)} *+)?(?:\n|\Z))").search(body, sizes.end()):
        value = {"pattern": "no value", "integer": "an integer", "real": "a number"}[field]
        raise refusal(bad.end(), f"a row, a column and {value}" if is_sparse else value)
    if is_sparse:
        check_entries(int(sizes[3]), source.name)
        _check_count(body, int(sizes[3]), source)
    return shape


def _check_count(body: str, expected: int, source: Source) -> None:
    blank_lines = len(re.findall(r"\n *+(?=\n|\Z)", body))
    # One line gives the sizes.
    if (entries := body.count("\n") - blank_lines - 1) != expected:
        raise InputError(f"{source} should have {expected} entries, by its sizes, but has {entries}")
