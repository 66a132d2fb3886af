"""`search`: a whole solve as one pure function of arrays, for use inside the caller's own program."""

import numbers
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num

from qap_jax.api.search_arguments import check_key, checked_arrays, in_one_type, with_a_row_for_each_place
from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.dense.forbidden import if_permitted
from qap_jax.kernels.dense.instance import Instance, Solution, cost, occupied
from qap_jax.kernels.dense.traced_encoding import Arrays, encode_arrays
from qap_jax.kernels.number_types import FLOAT_MAGNITUDE
from qap_jax.methods import Method, State, get_method
from qap_jax.methods.base import Watcher
from qap_jax.parameters.base import are_in_range
from qap_jax.system.forks import refuse_if_forked
from qap_jax.xla import INT_MAX, as_one_operation, put_cells
from qap_jax.xla.keys import is_key

# A method may keep a float32 cost up to date move by move, and drift by this share.
_DRIFT = 1e-3
_Inputs = tuple[Array, Arrays, Array, Method]


class Best(NamedTuple):
    """What `search` found.

    Attributes:
        assignment: Item i is at location `assignment[i]`. Items past `size` stay at their own index.
        cost: The cost of that assignment.
        trace: The best cost after each iteration.
        valid: False after an overflow, or for input that a trace cannot refuse: a NaN, an infinity that forbids
            nothing, a mask that allows no assignment, a `size` out of range, a `start` that is no permutation or is not
            allowed, a negative prior, a broken promise of symmetry, or a parameter out of its range. It is also false
            if the method's answer is not an allowed assignment, or has another cost than it claims.
    """

    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    trace: Num[Array, " iterations"]
    valid: Bool[Array, ""]


def search(
    flow: ArrayLike,
    distance: ArrayLike,
    key: Array,
    method: str | Method = "mmas-tabu",
    iterations: int = 50,
    *,
    linear: ArrayLike | None = None,
    size: ArrayLike | None = None,
    start: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    symmetric: bool = False,
    capacity: int | Sequence[int] | None = None,
) -> Best:
    """Minimise Σ flow[i, j] · distance[p[i], p[j]] + Σ linear[i, p[i]] over permutations p, on the device.

    It works under `jit`, `vmap`, `scan` and `shard_map`. `cost` and `trace` differentiate with respect to the three
    matrices, each with its own assignment held fixed. Integers are searched in int32 and floats in float32, unless they
    have 64 bits and x64 is on. To maximise, negate `flow` and `linear`.

    Args:
        flow: n × n, from item to item. The flows of a list add up.
        distance: n × n, from location to location. Those of a list are layers, one for each flow.
        key: A `jax.random` key, typed or raw.
        method: A dense method's name, "auto", or a method object, whose numbers may be traced.
        iterations: How many of the method's iterations to run. Static.
        linear: n × n, the cost of each item at each location. `inf` forbids the pair.
        size: How many of the n items and locations are real. The rest of each array is ignored.
        start: A permutation to begin from. The result is never worse.
        allowed: n × n booleans, true where the item may be at the location.
        prior: n × n weights of items at locations, which the ants multiply into their trails.
        symmetric: A promise that `flow` or `distance` is symmetric, which halves the work. Static.
        capacity: How many items a location holds: one number, or one for each location. Static. There may then be
            any number of locations, and `linear`, `allowed` and `prior` have a column for each.

    Returns:
        The best assignment found, its cost, the best cost after each iteration, and whether the result is valid.

    Example:
        >>> flow, distance = jnp.array([[0, 5, 1], [5, 0, 0], [1, 0, 0]]), jnp.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> int(search(flow, distance, jax.random.key(0), "md-2opt", iterations=1).cost)
        12
    """
    refuse_if_forked()
    given, places = checked_arrays(
        flow, distance, capacity, linear=linear, size=size, start=start, prior=prior, allowed=allowed
    )
    if isinstance(iterations, bool) or not isinstance(iterations, numbers.Integral) or not 1 <= iterations <= INT_MAX:
        raise InputError(f"iterations must be a whole number of at least 1 that is not traced, not {iterations!r}")
    if not isinstance(symmetric, bool | np.bool_):
        raise InputError(f"symmetric must be True or False, and not traced, not {symmetric!r}")
    check_key(key)
    by_place, is_a_valid_start = (given, True) if places is None else with_a_row_for_each_place(given, places)
    best = _search(by_place, key, _dense_method(method, by_place.length), int(iterations), bool(symmetric))
    if places is None:
        return best
    locations = jnp.asarray(places.locations, jnp.int32)[best.assignment[: given.length]]
    return best._replace(assignment=locations, valid=best.valid & is_a_valid_start)


@partial(jax.jit, static_argnums=(3, 4))
def _search(given: Arrays, key: Array, method: Method, iterations: int, symmetric: bool) -> Best:
    # The caller may have set JAX to strict type promotion, which is meant for their own code and not for this.
    with jax.numpy_dtype_promotion("standard"):
        given = in_one_type(given)
        constants = jax.tree.map(lambda x: x if is_key(x) else lax.stop_gradient(x), (given, key, method))
        best = as_one_operation(partial(_find, iterations=iterations, symmetric=symmetric), *constants)
        if jnp.issubdtype(best.cost.dtype, jnp.integer):
            return best
        # The cost is summed again, in a way that JAX can differentiate. The search's own sum differs from this one by
        # rounding, so the trace is adjusted to end at it.
        cost = given.cost(best.assignment)
        final_cost = lax.stop_gradient(cost)
        trace = jnp.where(best.trace == best.cost, final_cost, jnp.maximum(best.trace, final_cost))
        trace = _with_derivative(iterations, symmetric, trace, given, *constants[1:])
        return Best(best.assignment, cost, trace, best.valid)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _with_derivative(
    iterations: int, symmetric: bool, trace: Array, given: Arrays, key: Array, method: Method
) -> Array:
    """Return `trace` as it is, with the derivative that `_trace_tangent` defines."""
    return trace


@_with_derivative.defjvp
def _trace_tangent(iterations: int, symmetric: bool, primals: _Inputs, tangents: _Inputs) -> tuple[Array, Array]:
    """Differentiate the cost of each iteration's best assignment.

    A search keeps only its last best, so it is run again to find the others. That happens only if the tangent is used.
    """
    trace, given, key, method = primals

    @jax.checkpoint
    def costs(given: Arrays) -> Array:
        replay = partial(_best_after_each, iterations=iterations, symmetric=symmetric)
        return lax.map(given.cost, as_one_operation(replay, lax.stop_gradient(given), key, method))

    return trace, jax.jvp(costs, (given,), (tangents[1],))[1]


def _best_after_each(given: Arrays, key: Array, method: Method, *, iterations: int, symmetric: bool) -> Array:
    encoding = encode_arrays(given, symmetric=symmetric)
    instance = encoding.instance

    def iteration(state: State, _: None) -> tuple[State, Array]:
        state = method.advance(instance, state, state.iteration + 1, jnp.asarray(-jnp.inf, state.best.cost.dtype))
        return state, encoding.assignment(state.best.assignment)

    return lax.scan(iteration, method.init(instance, draws.raw(key)), length=iterations)[1]


def _find(given: Arrays, key: Array, method: Method, *, iterations: int, symmetric: bool) -> Best:
    encoding = encode_arrays(given, symmetric=symmetric)
    first = method.init(encoding.instance, draws.raw(key))
    last, trace = _run_with_trace(encoding.instance, method, first, iterations)
    assignment = encoding.assignment(last.best.assignment)
    # A cost that wraps round below the best becomes the best, so an overflow that matters shows at one of the ends.
    valid = encoding.valid & given.cost_fits(encoding.assignment(first.best.assignment)) & given.cost_fits(assignment)
    valid &= are_in_range(method) & _is_sound(encoding.instance, last.best)
    return Best(assignment, encoding.cost(last.best.cost), encoding.cost(trace), valid)


def _is_sound(instance: Instance, answer: Solution) -> Array:
    """Return whether a method's answer is an allowed assignment of the cost that it claims."""
    is_a_permutation = occupied(answer.assignment, jnp.ones(instance.padded, bool)).all()
    assignment = jnp.where(is_a_permutation, answer.assignment, instance.initial)
    keeps_the_padding = (instance.movable | (assignment == instance.initial)).all()
    true_cost = cost(instance, assignment)
    drift = 0 if instance.exact else _DRIFT * (jnp.abs(true_cost) + 2**FLOAT_MAGNITUDE)
    has_its_cost = jnp.abs(answer.cost - true_cost) <= drift
    return if_permitted(instance, assignment, is_a_permutation & keeps_the_padding & has_its_cost)


def _run_with_trace(instance: Instance, method: Method, first: State, iterations: int) -> tuple[State, Array]:
    """Run the method, and return its last state and its best cost after each iteration."""

    def note(trace: Array, iteration: Array, cost: Array, active: Array) -> Array:
        row, column = jnp.int32(0), jnp.minimum(iteration, iterations).astype(jnp.int32) - 1
        return put_cells(trace, (row, row), (column, column), (cost, cost), active)

    # The trace is a matrix of one row, because only matrices are written in place inside a search's loop.
    blank = jnp.zeros((1, iterations), first.best.cost.dtype)
    watcher = Watcher(lambda _, iteration, cost: iteration < iterations, note)
    last, trace = method.run_watched(instance, first, watcher, blank)
    return last, trace[0]


def _dense_method(method: str | Method, length: int) -> Method:
    chosen = get_method(method)
    if chosen.is_sparse:
        raise InputError("search takes dense methods only, since sparse annealing's starts need the host; call solve")
    return chosen.for_size(length)
