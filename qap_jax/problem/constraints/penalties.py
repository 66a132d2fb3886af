"""Linear costs so large that they are meant as a ban, such as 1e15.

Beside one of them a float has no digits left for the real costs, and an annealer no sense of scale. So `solve` searches
another problem with the same best assignments, in which they are forbidden pairs.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.constraints.mask import forbidding, mask_of_cells
from qap_jax.problem.definition import Problem
from qap_jax.problem.limits import MAX_SIZE, largest_magnitude
from qap_jax.problem.matrices.cells import dense, edges
from qap_jax.problem.matrices.cost_range import magnitude_bound

#: Two assignments' real costs differ by at most twice their bound, so from here on a penalty decides between them.
LEAST_MARGIN = 2
# A smaller penalty does a float64 search no harm, and a problem with forbidden pairs needs a program of its own.
_MARGIN = 64
# Each round takes in real costs that are over the margin times larger than the last round's.
_ROUNDS = 4


class Tamed(NamedTuple):
    problem: Problem
    #: The user's cost is this problem's plus `offset`.
    offset: int | float


def are_penalties(magnitudes: Any, quadratic_bound: Any, items: Any, *, margin: float, real: Any = 0) -> Any:
    """Which linear costs exceed `margin` times all that the rest can add up to. It takes NumPy's floats or JAX's.

    Magnitudes up to `real` are known to be real costs.
    """
    xp = magnitudes.__array_namespace__()
    smallest = xp.where(magnitudes > 0, magnitudes, xp.inf).min()
    real = xp.maximum(real, xp.where(quadratic_bound > 0, 0, smallest))
    for _ in range(_ROUNDS):
        penalties = magnitudes > margin * (quadratic_bound + items * real)
        real = xp.maximum(real, xp.where(penalties, 0, magnitudes).max())
    has_settled = ~(penalties & (magnitudes <= margin * (quadratic_bound + items * real))).any()
    return penalties & has_settled


def may_hold_penalties(flows: np.ndarray, distances: np.ndarray, linears: np.ndarray | None) -> np.ndarray:
    """For each of a stack of dense problems, False if `tamed` would surely give None."""
    if linears is None:
        return np.zeros(len(flows), bool)
    flow, distance, linear = (np.abs(matrices, dtype=np.float64) for matrices in (flows, distances, linears))
    with np.errstate(over="ignore", invalid="ignore"):
        # Half of the margin leaves room for a sum that `tamed` rounds differently.
        return linear.max(axis=(1, 2)) > _MARGIN / 2 * np.vecdot(flow.sum(axis=(2, 3)), distance.max(axis=(2, 3)))


def tamed(problem: Problem) -> Tamed | None:
    """None if the problem has no penalty, or has one that must be paid and is too large for a dense matrix."""
    if (linear := problem.forms.linear) is None:
        return None
    flows, distances = zip(*problem.layers, strict=True)
    with np.errstate(over="ignore", invalid="ignore"):
        quadratic_bound = sum(
            np.abs(flow if isinstance(flow, np.ndarray) else flow.data, dtype=np.float64).sum()
            * magnitude_bound(distance)
            for flow, distance in problem.layers
        )
        if magnitude_bound(linear) <= _MARGIN * quadratic_bound:
            return None
        items, locations, values = edges(linear)
        magnitudes = np.abs(values, dtype=np.float64)
        penalties = are_penalties(magnitudes, quadratic_bound, min(problem.n_items, problem.n_places), margin=_MARGIN)
    if not penalties.any():
        return None

    is_reward = values[penalties] > 0 if problem.maximize else values[penalties] < 0
    if not is_reward.any():
        real_costs = linear.copy()
        real_costs[items[penalties], locations[penalties]] = 0
        mask = forbidding(problem.mask, linear.shape, items[penalties], locations[penalties])
        with suppress(InputError):  # No assignment avoids them all, or a pin demands one.
            constraints: dict[str, Any] = {"allowed": mask, "capacity": problem.capacity}
            return Tamed(Problem(flows, distances, real_costs, problem.pins, problem.maximize, **constraints), 0)
    return _reduced(problem, quadratic_bound) if problem.size <= MAX_SIZE and problem.places is None else None


def _reduced(problem: Problem, quadratic_bound: float) -> Tamed | None:
    """For penalties of which some must be paid, or rewards. What every good assignment pays becomes the offset.

    A number that is taken from a whole row or column changes all costs alike. With the prices that solve the linear
    assignment problem, the best assignments of the linear term alone cost 0, and a pair that is still large is useless.
    """
    size, sign = problem.size, -1 if problem.maximize else 1

    def square(matrix: np.ndarray, fill: Any = 0) -> np.ndarray:
        return np.pad(matrix, [(0, size - length) for length in matrix.shape], constant_values=fill)

    assert problem.linear is not None
    costs = sign * square(problem.linear)
    allowed = np.ones((size, size), bool) if problem.mask is None else square(problem.mask.dense(), True)
    for item, location in problem.pins.items():
        allowed[item], allowed[:, location] = False, False
        allowed[item, location] = True
    if largest_magnitude(costs) * size >= (2**61 if problem.is_integer else 1e300):
        return None
    cheapest, item_prices, location_prices = _prices(np.where(allowed, costs, np.inf))
    # Whole prices leave whole costs exact. Their errors, like any others, are allowed for by `slack`.
    item_prices, location_prices = (np.rint(prices).astype(costs.dtype) for prices in (item_prices, location_prices))
    reduced = costs - (item_prices[:, None] + location_prices[None, :])
    above_least = reduced - np.where(allowed, reduced, reduced.max()).min(axis=1, keepdims=True)
    slack = above_least[np.arange(size), cheapest].sum()
    allowed &= above_least <= LEAST_MARGIN * quadratic_bound + slack

    flow, distance = (
        [form if form.shape[0] == size else square(dense(form)) for form in forms]
        for forms in zip(*problem.layers, strict=True)
    )
    linear, mask = sign * np.where(allowed, reduced, 0), mask_of_cells(allowed)
    offset = sign * (item_prices + location_prices[cheapest]).sum().item()
    return Tamed(Problem(flow, distance, linear, problem.pins, problem.maximize, allowed=mask), offset)


def _prices(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cheapest linear assignment, and its dual: a price for each row and column, whose sum no cost is below."""
    from scipy.optimize import linear_sum_assignment

    items, cheapest = linear_sum_assignment(costs)
    own = costs[items, cheapest]
    # SciPy does not give the dual. It is Bellman and Ford's shortest paths over what moving each item would add.
    location_prices, changed = np.zeros(len(costs)), np.ones(len(costs), bool)
    for _ in items:
        movers = changed[cheapest]
        offered = (costs[movers] + (location_prices[cheapest] - own)[movers, None]).min(axis=0, initial=0)
        changed = offered < location_prices
        if not changed.any():
            break
        location_prices = np.minimum(location_prices, offered)
    return cheapest, own - location_prices[cheapest], location_prices
