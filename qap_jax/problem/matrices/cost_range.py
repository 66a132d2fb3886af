"""Refuses a problem whose costs could overflow."""

from collections.abc import Sequence

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.limits import INT64_MAX, MAX_SIZE, largest_magnitude
from qap_jax.problem.matrices.cells import edges, row_blocks
from qap_jax.problem.matrices.forms import Form, Hierarchy, Layer, Points, Table, entries, is_sparse
from qap_jax.problem.matrices.geometry import farthest

_FLOAT_MAX = float(np.finfo(np.float64).max)


def magnitude_bound(form: Form) -> int | float:
    """A Python number that no cell's magnitude exceeds. For a dense or a sparse matrix, some cell reaches it."""
    if isinstance(form, Points | Hierarchy):
        return farthest(form)
    return largest_magnitude(form if isinstance(form, np.ndarray) else form.data)


def check_cost_range(terms: Sequence[Layer], linear: "Table | None", *, shares_locations: bool) -> None:
    """Refuse matrices for which a cost, or any partial sum of one, could leave their dtype."""
    flow, distance = terms[0]
    integer = flow.dtype.kind == "i"
    limit = INT64_MAX if integer else _FLOAT_MAX
    placed = flow.shape[0] if shares_locations else min(flow.shape[0], distance.shape[0])
    # A sparse matrix's `size` counts its entries. No cost has more products than that, unless items share a distance.
    counted = [
        term[:1] if shares_locations or isinstance(term.distance, Points | Hierarchy) else term for term in terms
    ]
    products = [min(placed**2, *(form.size for form in forms)) for forms in counted]  # type: ignore[union-attr]
    crude = sum(
        magnitude_bound(flow) * magnitude_bound(distance) * count
        for (flow, distance), count in zip(terms, products, strict=True)
        if count
    )
    if crude + (0 if linear is None else magnitude_bound(linear) * placed) <= limit:
        return

    bound = 0 if linear is None else sum(_largest(_row_maxima(linear), placed).tolist())
    for term, count in zip(terms, products, strict=True):
        bound += _paired_in_order(term, placed, count, shares_locations)
    if bound <= limit:
        return
    if integer:
        raise InputError(
            f"costs could reach {bound:.3g}, too large for 64-bit integers (9.22e+18); "
            "divide the flows or distances by a common unit"
        )
    raise InputError("costs could overflow 64-bit floats (1.8e+308); divide the flows or distances by a common unit")


def _paired_in_order(term: Layer, placed: int, products: int, shares_locations: bool) -> int | float:
    """No assignment does worse than pairing the magnitudes in sorted order, those of the diagonals apart."""

    def largest_of(form: Form) -> np.ndarray:
        pairs = min(placed * (placed - 1), products)
        return np.concatenate([_largest(_diagonal(form), placed), _largest_off_diagonal(form, pairs)])

    left = largest_of(term.flow)
    right = np.full_like(left, magnitude_bound(term.distance)) if shares_locations else largest_of(term.distance)
    with np.errstate(over="ignore"):
        bound = float(left.astype(np.float64) @ right.astype(np.float64))
    # The exact product is safe where the estimate shows that uint64 does not wrap.
    return int(left @ right) if term.flow.dtype.kind == "i" and bound < 1.5 * INT64_MAX else bound


def _magnitudes(values: np.ndarray) -> np.ndarray:
    """Integers become unsigned, since the magnitude of the least int64 is not an int64."""
    magnitudes = np.abs(values)
    return magnitudes.view(np.uint64) if values.dtype.kind == "i" else magnitudes


def _largest(magnitudes: np.ndarray, count: int) -> np.ndarray:
    """The `count` largest in ascending order, after zeros if there are too few."""
    kept = np.sort(magnitudes)[max(len(magnitudes) - count, 0) :]
    return np.pad(kept, (count - len(kept), 0))


def _diagonal(form: Form) -> np.ndarray:
    indices = np.arange(form.shape[0])
    return _magnitudes(entries(form, indices, indices))


def _largest_off_diagonal(form: Form, count: int) -> np.ndarray:
    if is_sparse(form):
        rows, columns, values = edges(form)
        return _largest(_magnitudes(values[rows != columns]), count)
    if form.shape[0] > MAX_SIZE:
        # There are too many cells to rank, so every one is taken to be the largest.
        return np.full(count, magnitude_bound(form), np.uint64 if form.dtype.kind == "i" else np.float64)
    candidates: list[np.ndarray] = []
    for first, block in row_blocks(form):
        magnitudes = _magnitudes(block)
        np.fill_diagonal(magnitudes[:, first:], 0)
        candidates.append(magnitudes.ravel())
        if sum(map(len, candidates)) > 2 * count:
            candidates = [_largest(np.concatenate(candidates), count)]
    return _largest(np.concatenate(candidates), count)


def _row_maxima(table: Table) -> np.ndarray:
    if isinstance(table, np.ndarray):
        return np.concatenate([_magnitudes(block).max(axis=1) for _, block in row_blocks(table)])
    filled_rows = np.flatnonzero(np.diff(table.indptr))
    return np.maximum.reduceat(_magnitudes(table.data), table.indptr[filled_rows])
