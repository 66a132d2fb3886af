"""What can be said about a problem without searching it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.constraints.seating import with_a_location_for_each_place
from qap_jax.problem.inputs import as_form
from qap_jax.problem.limits import BESIDE_SPARSE_FLOW, MAX_SIZE, largest_magnitude
from qap_jax.problem.matrices.cells import dense, row_blocks
from qap_jax.problem.matrices.cost_range import magnitude_bound
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

# Two million pairs estimate a dominance to about a thousandth of its value.
_SAMPLES, _PAIRS_PER_SAMPLE = 16, 2**17


def dominance(matrix: Any) -> float | None:
    """100 σ / μ over all entries (Stützle 1997, section 4.2), or None when the mean is 0.

    >>> round(dominance([[0, 1], [1, 0]]), 2)
    115.47
    """
    return form_dominance(as_form(matrix, "matrix", BESIDE_SPARSE_FLOW).values)


def form_dominance(form: Form) -> float | None:
    """The `dominance` of one of a problem's forms. It is an estimate if the form `is_sampled`."""
    # The ratio ignores scale, and a power of two keeps the squares in range without rounding anything.
    exponent = -np.frexp(float(magnitude_bound(form)))[1]
    cells = math.prod(form.shape)
    mean = sum(np.ldexp(values, exponent).sum() * repeats for values, repeats in _cell_values(form)) / cells
    if mean == 0:
        return None
    squares = sum(((np.ldexp(values, exponent) - mean) ** 2).sum() * repeats for values, repeats in _cell_values(form))
    return float(100 * math.sqrt(squares / (cells - 1)) / mean) if cells > 1 else 0.0


def is_sampled(form: Form) -> bool:
    """Whether these are points with too many pairs to visit."""
    return isinstance(form, Points) and form.shape[0] > MAX_SIZE


def _cell_values(form: Form) -> Iterator[tuple[np.ndarray, float]]:
    """Groups of values, each with the number of cells that every one of its values stands for."""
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
        yield from ((form.data, 1), (zero, math.prod(form.shape) - form.nnz))


def lower_bound(problem: Problem) -> int | float:
    """The Gilmore-Lawler bound: no assignment that keeps the constraints costs less, or more when maximising.

    Item i at location k costs at least the scalar product of row i of the flows, ascending, and row k of the distances,
    descending. The bound is the best linear assignment of these costs. For integer problems it is an int, and never
    rounded towards the unsafe side. It takes dense matrices and n³ steps, so a size over 4096 is refused.

    >>> lower_bound(Problem([[0, 1, 2], [1, 0, 3], [2, 3, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]]))
    14
    """
    if problem.size > MAX_SIZE:
        raise InputError(f"the Gilmore-Lawler bound takes n³ steps, and is not computed above a size of {MAX_SIZE}")
    problem = with_a_location_for_each_place(problem)
    sign, size = -1 if problem.maximize else 1, problem.size
    layers = [(sign * _padded(dense(flow), size), _padded(dense(distance), size)) for flow, distance in problem.layers]
    linear = np.zeros_like(layers[0][0]) if problem.linear is None else sign * _padded(problem.linear, size)

    pinned, taken = np.array(list(problem.pins.items()), dtype=np.int64).reshape(-1, 2).T
    items, locations = np.delete(np.arange(size), pinned), np.delete(np.arange(size), taken)
    among_pinned = linear[pinned, taken].sum()
    among_pinned += sum(
        (flow[np.ix_(pinned, pinned)] * distance[np.ix_(taken, taken)]).sum() for flow, distance in layers
    )
    if len(items) == 0:
        return sign * among_pinned.item()

    costs = linear[np.ix_(items, locations)]
    for flow, distance in layers:
        costs += np.outer(flow.diagonal()[items], distance.diagonal()[locations])
        costs += _row_products(flow[np.ix_(items, pinned)], distance[np.ix_(locations, taken)])
        costs += _row_products(flow.T[np.ix_(items, pinned)], distance.T[np.ix_(locations, taken)])
        costs += _row_products(_sorted_rows(flow, items), _sorted_rows(distance, locations)[:, ::-1])
    forbidden = (
        np.zeros(costs.shape, bool) if problem.mask is None else ~problem.mask.permits(items[:, None], locations)
    )
    return sign * (among_pinned.item() + _cheapest_assignment(costs, forbidden))


def _padded(matrix: np.ndarray, size: int) -> np.ndarray:
    return np.pad(matrix, [(0, size - length) for length in matrix.shape])


def _sorted_rows(matrix: np.ndarray, kept: np.ndarray) -> np.ndarray:
    size = len(kept)
    off_diagonal = matrix[np.ix_(kept, kept)][~np.eye(size, dtype=bool)]
    return np.sort(off_diagonal.reshape(size, size - 1), axis=1)


def _row_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right.T`. Integers go through BLAS, which is far faster, in pieces small enough to stay exact."""
    if left.dtype.kind == "f":
        return left @ right.T
    left_max, right_max = int(largest_magnitude(left)), int(largest_magnitude(right))
    if left_max * right_max * left.shape[1] <= 2**53:
        return (left.astype(np.float64) @ right.astype(np.float64).T).astype(np.int64)
    if left_max < right_max:
        return _row_products(right, left).T
    shift = left_max.bit_length() // 2
    return (_row_products(left >> shift, right) << shift) + _row_products(left & ((1 << shift) - 1), right)


def _cheapest_assignment(costs: np.ndarray, forbidden: np.ndarray) -> int | float:
    from scipy.optimize import linear_sum_assignment

    if costs.dtype.kind == "f":
        return float(costs[linear_sum_assignment(np.where(forbidden, np.inf, costs))].sum())
    # SciPy works in float64. Costs whose sums it could not hold exactly are first rounded down, which keeps a bound.
    shift = max(0, (4 * len(costs) * int(largest_magnitude(costs))).bit_length() - 53)
    coarse = costs >> shift
    return sum(coarse[linear_sum_assignment(np.where(forbidden, np.inf, coarse))].tolist()) << shift
