"""The dominance of a matrix and the Gilmore-Lawler bound. Neither needs a search."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qap_jax.analysis.free_items import row_products, square_matrices, without_pins
from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.constraints.seating import with_a_location_for_each_place
from qap_jax.problem.inputs import as_form
from qap_jax.problem.limits import BESIDE_SPARSE_FLOW, MAX_SIZE, largest_magnitude
from qap_jax.problem.matrices.cells import row_blocks
from qap_jax.problem.matrices.cost_range import magnitude_bound
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray

# These two million pairs estimate a dominance to about a thousandth of its value.
_SAMPLES, _PAIRS_PER_SAMPLE = 16, 2**17


def dominance(matrix: "ArrayLike | sparray") -> float | None:
    """Measure how far a few large entries dominate a matrix (Stützle 1997, section 4.2).

    Args:
        matrix: A flow or a distance matrix, dense or sparse.

    Returns:
        The standard deviation of all entries as a percentage of their mean, or None if the mean is 0.

    Example:
        >>> round(dominance([[0, 1], [1, 0]]), 2)
        115.47
    """
    return form_dominance(as_form(matrix, "matrix", BESIDE_SPARSE_FLOW).values)


def form_dominance(form: Form) -> float | None:
    """Return the `dominance` of a matrix in the form that a problem keeps it in. If `is_sampled`, it is an estimate."""
    # The ratio ignores scale, and a power of two keeps the squares in range without rounding anything.
    exponent = -np.frexp(float(magnitude_bound(form)))[1]
    cells = math.prod(form.shape)
    mean = sum(np.ldexp(values, exponent).sum() * repeats for values, repeats in _cell_values(form)) / cells
    if mean == 0:
        return None
    squares = sum(((np.ldexp(values, exponent) - mean) ** 2).sum() * repeats for values, repeats in _cell_values(form))
    return float(100 * math.sqrt(squares / (cells - 1)) / mean) if cells > 1 else 0.0


def is_sampled(form: Form) -> bool:
    """Say whether these are the distances between so many points that only a sample of them is visited."""
    return isinstance(form, Points) and form.shape[0] > MAX_SIZE


def _cell_values(form: Form) -> Iterator[tuple[np.ndarray, float]]:
    """Yield groups of a matrix's values, each with the number of cells that one of its values stands for."""
    size, zero = form.shape[0], np.zeros(1)
    if isinstance(form, Hierarchy):
        yield zero, size
        for level, (span, members) in enumerate(zip(form.spans.tolist(), form.sizes, strict=True)):
            if members > 1:
                yield form.distances[level : level + 1], size * span * (members - 1)
    elif isinstance(form, Points) and is_sampled(form):
        rng = np.random.default_rng(0)
        for _ in range(_SAMPLES):
            origins, destinations = rng.integers(size, size=(2, _PAIRS_PER_SAMPLE))
            yield form.between(origins, destinations), size**2 / (_SAMPLES * _PAIRS_PER_SAMPLE)
    elif isinstance(form, Points | np.ndarray):
        yield from ((block, 1) for _, block in row_blocks(form))
    else:
        yield form.data, 1
        yield zero, math.prod(form.shape) - form.nnz


def lower_bound(problem: Problem) -> int | float:
    """Compute the Gilmore-Lawler bound on a problem's cost.

    Item i at location k costs at least the scalar product of row i of the flows, sorted upwards, and row k of the
    distances, sorted downwards. The bound is the best linear assignment of these costs.

    Args:
        problem: A problem of a size up to 4096, since the bound takes dense matrices and n³ steps.

    Returns:
        A cost that no allowed assignment beats, so it is an upper bound if the problem maximises. For an integer
            problem it is an int, and is never rounded towards the unsafe side.

    Example:
        >>> lower_bound(Problem([[0, 1, 2], [1, 0, 3], [2, 3, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]]))
        14
    """
    if problem.size > MAX_SIZE:
        raise InputError(f"the Gilmore-Lawler bound takes n³ steps, and is not computed above a size of {MAX_SIZE}")
    problem, sign = with_a_location_for_each_place(problem), -1 if problem.maximize else 1
    layers, linear = square_matrices(problem)
    free = without_pins([(sign * flow, distance) for flow, distance in layers], sign * linear, problem.pins)
    if len(free.items) == 0:
        return sign * free.constant

    costs = free.linear
    for flow, distance in free.layers:
        costs += row_products(_sorted_rows(flow), _sorted_rows(distance)[:, ::-1])
    allowed = True if problem.mask is None else problem.mask.permits(free.items[:, None], free.locations)
    return sign * (free.constant + _cheapest_assignment(costs, allowed))


def _sorted_rows(matrix: np.ndarray) -> np.ndarray:
    """Sort each row upwards, without its cell on the diagonal."""
    size = len(matrix)
    return np.sort(matrix[~np.eye(size, dtype=bool)].reshape(size, size - 1), axis=1)


def _cheapest_assignment(costs: np.ndarray, allowed: np.ndarray | bool) -> int | float:
    """Return the least sum of allowed cells that has one cell in each row and one in each column."""
    from scipy.optimize import linear_sum_assignment

    if costs.dtype.kind == "f":
        return float(costs[linear_sum_assignment(np.where(allowed, costs, np.inf))].sum())
    # SciPy works in float64. Costs whose sums it could not hold exactly are first rounded down, which keeps a bound.
    shift = max(0, (4 * len(costs) * int(largest_magnitude(costs))).bit_length() - 53)
    coarse = costs >> shift
    return sum(coarse[linear_sum_assignment(np.where(allowed, coarse, np.inf))].tolist()) << shift
