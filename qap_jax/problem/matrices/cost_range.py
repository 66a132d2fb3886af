"""Refuses a problem whose costs could overflow."""

import math
from collections.abc import Sequence

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.limits import INT64_MAX, MAX_SIZE, largest_magnitude
from qap_jax.problem.matrices.cells import diagonal, extremes_off_diagonal, row_blocks
from qap_jax.problem.matrices.forms import Form, Hierarchy, Layer, Points, Table, is_sparse, stored
from qap_jax.problem.matrices.geometry import farthest

_FLOAT_MAX = float(np.finfo(np.float64).max)


def magnitude_bound(form: Form) -> int | float:
    """Return a Python number that no cell's magnitude exceeds. In a dense or a sparse matrix, some cell reaches it."""
    return farthest(form) if isinstance(form, Points | Hierarchy) else largest_magnitude(stored(form))


def check_cost_range(terms: Sequence[Layer], linear: "Table | None", *, shares_locations: bool) -> None:
    """Refuse matrices for which a cost, or any partial sum of one, could leave their dtype."""
    flow, distance = terms[0]
    is_integer = flow.dtype.kind == "i"
    limit = INT64_MAX if is_integer else _FLOAT_MAX
    placed = flow.shape[0] if shares_locations else min(flow.shape[0], distance.shape[0])
    counted_terms = [(term, _count_products(term, placed, shares_locations)) for term in terms]

    # Nearly every problem passes by a quick bound, which takes each cell to be as large as its matrix's largest.
    bound = sum(math.prod(map(magnitude_bound, term)) * count for term, count in counted_terms if count)
    if bound + (0 if linear is None else magnitude_bound(linear) * placed) <= limit:
        return
    bound = 0 if linear is None else sum(_largest(_row_maxima(linear), placed).tolist())
    for term, count in counted_terms:
        bound += _sorted_product(term, placed, count, shares_locations)
    if bound <= limit:
        return
    if is_integer:
        raise InputError(
            f"costs could reach {bound:.3g}, too large for 64-bit integers (9.22e+18); "
            "divide the flows or distances by a common unit"
        )
    raise InputError("costs could overflow 64-bit floats (1.8e+308); divide the flows or distances by a common unit")


def _count_products(term: Layer, placed: int, shares_locations: bool) -> int:
    """Bound how many products in a cost are not 0. Each uses up a stored flow, and a distance unless that is shared."""
    count = min(placed**2, stored(term.flow).size)
    if shares_locations or isinstance(term.distance, Points | Hierarchy):
        return count
    return min(count, stored(term.distance).size)


def _sorted_product(term: Layer, placed: int, products: int, shares_locations: bool) -> int | float:
    """Bound a term's magnitude by pairing the largest flows with the largest distances, on the diagonal and off it."""

    def largest_of(form: Form) -> np.ndarray:
        on_diagonal = _largest(_magnitudes(diagonal(form)), placed)
        return np.concatenate([on_diagonal, _largest_off_diagonal(form, min(placed * (placed - 1), products))])

    flows = largest_of(term.flow)
    distances = np.full_like(flows, magnitude_bound(term.distance)) if shares_locations else largest_of(term.distance)
    with np.errstate(over="ignore"):
        estimate = float(flows.astype(np.float64) @ distances.astype(np.float64))
    # The exact product is safe where the estimate shows that uint64 does not wrap round.
    return int(flows @ distances) if term.flow.dtype.kind == "i" and estimate < 1.5 * INT64_MAX else estimate


def _magnitudes(values: np.ndarray) -> np.ndarray:
    """Return absolute values. Integers become unsigned, since the magnitude of the least int64 is not an int64."""
    magnitudes = np.abs(values)
    return magnitudes.view(np.uint64) if values.dtype.kind == "i" else magnitudes


def _largest(magnitudes: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` largest in ascending order, after zeros if there are too few."""
    kept = np.sort(magnitudes)[max(len(magnitudes) - count, 0) :]
    return np.pad(kept, (count - len(kept), 0))


def _largest_off_diagonal(form: Form, count: int) -> np.ndarray:
    if form.shape[0] > MAX_SIZE and not is_sparse(form):
        # There are too many cells to rank, so every one is taken to be the largest.
        return np.full(count, magnitude_bound(form), np.uint64 if form.dtype.kind == "i" else np.float64)
    highest, lowest = (extremes_off_diagonal(form, count, largest) for largest in (True, False))
    return _largest(_magnitudes(np.concatenate([highest[highest > 0], lowest[lowest < 0]])), count)


def _row_maxima(table: Table) -> np.ndarray:
    """Return the largest magnitude in each row that stores any value."""
    if isinstance(table, np.ndarray):
        return np.concatenate([_magnitudes(block).max(axis=1) for _, block in row_blocks(table)])
    filled_rows = np.flatnonzero(np.diff(table.indptr))
    return np.maximum.reduceat(_magnitudes(table.data), table.indptr[filled_rows])
