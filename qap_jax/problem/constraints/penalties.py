"""Linear costs so large that they are meant as a ban, such as 1e15. They are also known as big-M costs.

Beside one of them a float has no digits left for the real costs, and an annealer has no sense of scale. So `solve` and
`search` treat them as forbidden pairs, which keeps the same best assignments. `are_penalties` is the rule for both.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.constraints.mask import forbidding, mask_of_cells
from qap_jax.problem.definition import Problem
from qap_jax.problem.limits import MAX_SIZE, largest_magnitude
from qap_jax.problem.matrices.cells import dense, edges
from qap_jax.problem.matrices.cost_range import magnitude_bound
from qap_jax.problem.matrices.forms import stored
from qap_jax.problem.stacks import with_blanks

if TYPE_CHECKING:
    from jaxtyping import Array

SomeArray = TypeVar("SomeArray", np.ndarray, "Array")

#: Two assignments' real costs differ by at most twice their bound, so above this margin a penalty decides between them.
LEAST_MARGIN = 2
# `solve` waits for a wider margin. Its float64 search bears smaller penalties, and a mask needs a program of its own.
_SOLVE_MARGIN = 64
# The largest real cost is sought in this many rounds. Each round may raise it by the margin times the number of items.
_ROUNDS = 4
# Above these, a sum of linear costs and prices could overflow.
_LARGEST_INTEGER_SUM, _LARGEST_FLOAT_SUM = 2**61, 1e300


class PenaltyFree(NamedTuple):
    """A problem that has no penalties, and the same best assignments as the user's."""

    problem: Problem
    #: The user's cost is this problem's plus `offset`.
    offset: int | float


def are_penalties(
    magnitudes: SomeArray,
    quadratic_bound: "SomeArray | float",
    items: int,
    *,
    margin: float,
    real: "SomeArray | int" = 0,
) -> SomeArray:
    """Tell which linear costs are over `margin` times all that the other costs can add up to.

    Args:
        magnitudes: The linear costs' absolute values, as NumPy's floats or JAX's.
        quadratic_bound: The most that the flows can cost.
        items: The most linear costs that one assignment pays.
        margin: How many times larger than the rest a penalty is.
        real: A magnitude up to which costs are known to be real ones.
    """
    xp = magnitudes.__array_namespace__()
    # If the flows cost nothing, the smallest linear cost sets the scale.
    smallest = xp.where(magnitudes > 0, magnitudes, xp.inf).min()
    largest_real = xp.maximum(real, xp.where(quadratic_bound > 0, 0, smallest))
    for _ in range(_ROUNDS):
        penalties = magnitudes > margin * (quadratic_bound + items * largest_real)
        largest_real = xp.maximum(largest_real, xp.where(penalties, 0, magnitudes).max())
    # If the real costs are still growing, no clear gap parts them from the rest, and nothing is a penalty.
    has_settled = ~(penalties & (magnitudes <= margin * (quadratic_bound + items * largest_real))).any()
    return penalties & has_settled


def dense_penalties(
    flow: SomeArray, distance: SomeArray, linear: SomeArray, allowed: SomeArray, is_item: SomeArray
) -> SomeArray:
    """Tell which linear costs of a square problem are penalties, for `search`, whose arrays may be traced.

    The flow and the distance have a first axis for the layers, and `is_item` is false for the rows of padding.
    """
    xp = linear.__array_namespace__()
    magnitudes, quadratic_bound = xp.abs(linear), xp.abs(flow).sum(axis=(1, 2)) @ xp.abs(distance).max(axis=(1, 2))
    # What an item must pay wherever it is, and any reward, is a real cost however large.
    least_of_each = xp.where(allowed & is_item[None, :], magnitudes, xp.inf).min(axis=1)
    real = xp.maximum(least_of_each.max(where=is_item, initial=0), -linear.min())
    return are_penalties(magnitudes, quadratic_bound, len(linear), margin=LEAST_MARGIN, real=real)


def may_hold_penalties(flows: np.ndarray, distances: np.ndarray, linears: np.ndarray | None) -> np.ndarray:
    """Screen a stack of dense problems. It is false for those in which `presolve_penalties` would find nothing."""
    if linears is None:
        return np.zeros(len(flows), bool)
    flow, distance, linear = (np.abs(matrices, dtype=np.float64) for matrices in (flows, distances, linears))
    with np.errstate(over="ignore", invalid="ignore"):
        quadratic_bounds = np.vecdot(flow.sum(axis=(2, 3)), distance.max(axis=(2, 3)))
        # Half of the margin leaves room for a sum that `presolve_penalties` rounds differently.
        return linear.max(axis=(1, 2)) > _SOLVE_MARGIN / 2 * quadratic_bounds


def presolve_penalties(problem: Problem) -> PenaltyFree | None:
    """Restate a problem without its penalties. Return None if it has none, or if they cannot be removed."""
    if (linear := problem.forms.linear) is None:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        quadratic_bound = sum(
            np.abs(stored(flow), dtype=np.float64).sum() * magnitude_bound(distance)
            for flow, distance in problem.layers
        )
        if magnitude_bound(linear) <= _SOLVE_MARGIN * quadratic_bound:
            return None
        items, locations, values = edges(linear)
        placed = min(problem.n_items, problem.n_places)
        is_penalty = are_penalties(np.abs(values, dtype=np.float64), quadratic_bound, placed, margin=_SOLVE_MARGIN)
    if not is_penalty.any():
        return None

    is_reward = values[is_penalty] > 0 if problem.maximize else values[is_penalty] < 0
    if not is_reward.any():
        real_costs = linear.copy()
        real_costs[items[is_penalty], locations[is_penalty]] = 0
        mask = forbidding(problem.mask, linear.shape, items[is_penalty], locations[is_penalty])
        flows, distances = zip(*problem.layers, strict=True)
        with suppress(InputError):  # It is raised if no assignment avoids all the penalties, or if a pin demands one.
            arguments = flows, distances, real_costs, problem.pins, problem.maximize
            return PenaltyFree(Problem(*arguments, allowed=mask, capacity=problem.capacity), 0)
    is_small_and_plain = problem.size <= MAX_SIZE and problem.places is None
    return _with_reduced_costs(problem, dense(linear), quadratic_bound) if is_small_and_plain else None


def _with_reduced_costs(problem: Problem, linear: np.ndarray, quadratic_bound: float) -> PenaltyFree | None:
    """Remove huge rewards, or penalties of which some must be paid. What every good assignment pays becomes the offset.

    A number that is taken from a whole row or column changes all costs alike. With the prices that solve the linear
    assignment problem, the best assignments of the linear term alone cost 0, and a pair that is still large is useless.
    """
    size, sign = problem.size, -1 if problem.maximize else 1
    costs = sign * with_blanks(linear, size)
    allowed = np.ones((size, size), bool) if problem.mask is None else with_blanks(problem.mask.dense(), size, True)
    for item, location in problem.pins.items():
        allowed[item], allowed[:, location] = False, False
        allowed[item, location] = True
    if largest_magnitude(costs) * size >= (_LARGEST_INTEGER_SUM if problem.is_integer else _LARGEST_FLOAT_SUM):
        return None
    cheapest, item_prices, location_prices = _linear_assignment_with_prices(np.where(allowed, costs, np.inf))
    # Whole prices leave whole costs exact. `slack` allows for the error of rounding them, as for any other.
    item_prices, location_prices = (np.rint(prices).astype(costs.dtype) for prices in (item_prices, location_prices))
    reduced = costs - (item_prices[:, None] + location_prices[None, :])
    above_least = reduced - np.where(allowed, reduced, reduced.max()).min(axis=1, keepdims=True)
    slack = above_least[np.arange(size), cheapest].sum()
    allowed &= above_least <= LEAST_MARGIN * quadratic_bound + slack

    flows, distances = (
        [form if form.shape[0] == size else with_blanks(dense(form), size) for form in forms]
        for forms in zip(*problem.layers, strict=True)
    )
    linear, mask = sign * np.where(allowed, reduced, 0), mask_of_cells(allowed)
    offset = sign * (item_prices + location_prices[cheapest]).sum().item()
    return PenaltyFree(Problem(flows, distances, linear, problem.pins, problem.maximize, allowed=mask), offset)


def _linear_assignment_with_prices(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cheapest linear assignment, and its dual: prices of rows and columns whose sum no cost is below."""
    from scipy.optimize import linear_sum_assignment

    items, cheapest = linear_sum_assignment(costs)
    paid = costs[items, cheapest]
    # SciPy does not give the dual. It is found as Bellman–Ford shortest paths over what moving each item would add.
    location_prices, has_fallen = np.zeros(len(costs)), np.ones(len(costs), bool)
    for _ in items:
        movers = has_fallen[cheapest]
        offered = (costs[movers] + (location_prices[cheapest] - paid)[movers, None]).min(axis=0, initial=0)
        has_fallen = offered < location_prices
        if not has_fallen.any():
            break
        location_prices = np.minimum(location_prices, offered)
    return cheapest, paid - location_prices[cheapest], location_prices
