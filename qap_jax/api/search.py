"""`search`: a whole solve as one pure function of arrays, for use inside the caller's own program."""

import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num

from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.dense.assembly import FLOAT_MAGNITUDE
from qap_jax.kernels.dense.forbidden import if_permitted
from qap_jax.kernels.dense.instance import Instance, Solution, cost, occupied
from qap_jax.kernels.dense.traced_arguments import checked_arrays, with_a_row_for_each_place
from qap_jax.kernels.dense.traced_encoding import Arrays, encode_arrays
from qap_jax.methods import Method, State, get_method
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.by_size import dense_search
from qap_jax.methods.base import Watcher
from qap_jax.parameters.base import are_in_range
from qap_jax.system.forks import refuse_if_forked
from qap_jax.xla import INT_MAX, put_cells, whole
from qap_jax.xla.keys import is_key

# A method may keep a float32 cost up to date move by move, and drift by this share.
_DRIFT = 1e-3


class Best(NamedTuple):
    """What `search` found."""

    #: Item i is at location `assignment[i]`. Items past `size` stay at their own index.
    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    #: The best cost after each iteration.
    trace: Num[Array, " iterations"]
    #: False after an overflow, or for input that a trace cannot refuse: a NaN, an infinity that forbids nothing, a mask
    #: that allows no assignment, a `size` out of range, a `start` that is no permutation or is not allowed, a negative
    #: prior, a broken promise of symmetry, or a parameter out of its range. False too if the method's answer is no
    #: allowed assignment, or has another cost than it claims.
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
    matrices, each with its own assignment held fixed.
    Integers are searched in int32 and floats in float32, unless they have 64 bits and
    x64 is on. To maximise, negate `flow` and `linear`.

    Args:
        flow: n × n, from item to item. The flows of a list add up.
        distance: n × n, from location to location. Those of a list are layers, one for each flow.
        key: Any `jax.random` key.
        method: A dense method's name, "auto", or a method object, whose numbers may be traced.
        iterations: The method's own cycles. Static.
        linear: n × n, the cost of each item at each location. `inf` forbids the pair.
        size: How many of the n items and locations are real. The rest of each array is ignored.
        start: A permutation to begin from. The result is never worse.
        allowed: n × n booleans, true where the item may be at the location.
        prior: n × n weights of items at locations, which the ants multiply into their trails.
        symmetric: A promise that `flow` or `distance` is symmetric, which halves the work. Static.
        capacity: How many items a location holds: one number, or one for each location. Static. There may then be
            any number of locations, and `linear`, `allowed` and `prior` have a column for each.

    Example:
        >>> flow, distance = jnp.array([[0, 5, 1], [5, 0, 0], [1, 0, 0]]), jnp.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> int(search(flow, distance, jax.random.key(0), "md-2opt", iterations=1).cost)
        12
    """
    refuse_if_forked()
    given, places = checked_arrays(flow, distance, linear, size, start, prior, allowed, capacity)
    if isinstance(iterations, bool) or not isinstance(iterations, numbers.Integral) or not 1 <= iterations <= INT_MAX:
        raise InputError(f"iterations must be a whole number of at least 1 that is not traced, not {iterations!r}")
    if not isinstance(symmetric, bool | np.bool_):
        raise InputError(f"symmetric must be True or False, and not traced, not {symmetric!r}")
    by_place, is_a_valid_start = (given, True) if places is None else with_a_row_for_each_place(given, places)
    best = _search(
        by_place, _checked_key(key), _dense_method(method, by_place.length), int(iterations), bool(symmetric)
    )
    if places is None:
        return best
    locations = jnp.asarray(places.locations, jnp.int32)[best.assignment[: given.length]]
    return best._replace(assignment=locations, valid=best.valid & is_a_valid_start)


@partial(jax.jit, static_argnums=(3, 4))
def _search(given: Arrays, key: Array, method: Method, iterations: int, symmetric: bool) -> Best:
    # Which of JAX's promotions the caller allows should not matter to code that they did not write.
    with jax.numpy_dtype_promotion("standard"):
        given = _in_one_type(given)
        constants = jax.tree.map(lambda x: x if is_key(x) else lax.stop_gradient(x), (given, key, method))
        best = whole(partial(_find, iterations=iterations, symmetric=symmetric), *constants)
        if jnp.issubdtype(best.cost.dtype, jnp.integer):
            return best
        # This sum is the one that differentiates. The search's own differs from it by rounding.
        cost = given.cost(best.assignment)
        level = lax.stop_gradient(cost)
        trace = jnp.where(best.trace == best.cost, level, jnp.maximum(best.trace, level))
        trace = _differentiable(iterations, symmetric, trace, given, *constants[1:])
        return Best(best.assignment, cost, trace, best.valid)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(iterations: int, symmetric: bool, trace: Array, given: Arrays, key: Array, method: Method) -> Array:
    return trace


@_differentiable.defjvp
def _trace_tangent(iterations: int, symmetric: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """A search keeps no assignment but its last, so it is made again. Nothing is run unless the tangent is used."""
    trace, given, key, method = primals

    @jax.checkpoint
    def costs(given: Arrays) -> Array:
        replay = partial(_best_after_each, iterations=iterations, symmetric=symmetric)
        return lax.map(given.cost, whole(replay, lax.stop_gradient(given), key, method))

    return trace, jax.jvp(costs, (given,), (tangents[1],))[1]


def _best_after_each(given: Arrays, key: Array, method: Method, *, iterations: int, symmetric: bool) -> Array:
    instance = encode_arrays(given, symmetric=symmetric).instance

    def iteration(state: State, _: None) -> tuple[State, Array]:
        state = method.advance(instance, state, state.iteration + 1, jnp.asarray(-jnp.inf, state.best.cost.dtype))
        return state, state.best.assignment[: given.length]

    return lax.scan(iteration, method.init(instance, draws.raw(key)), length=iterations)[1]


def _find(given: Arrays, key: Array, method: Method, *, iterations: int, symmetric: bool) -> Best:
    length, encoding = given.length, encode_arrays(given, symmetric=symmetric)
    first = method.init(encoding.instance, draws.raw(key))
    last, trace = _traced_run(encoding.instance, method, first, iterations)
    assignment = last.best.assignment[:length]
    # A cost that wraps round below the best becomes the best, so an overflow that matters shows at one of the ends.
    valid = encoding.valid & given.cost_fits(first.best.assignment[:length]) & given.cost_fits(assignment)
    valid &= are_in_range(method) & _is_sound(encoding.instance, last.best)
    return Best(assignment, encoding.cost(last.best.cost), encoding.cost(trace), valid)


def _is_sound(instance: Instance, answer: Solution) -> Array:
    """Whether a method's answer is an allowed assignment of the cost that it claims."""
    is_a_permutation = occupied(answer.assignment, jnp.ones(instance.padded, bool)).all()
    assignment = jnp.where(is_a_permutation, answer.assignment, instance.initial)
    keeps_the_padding = (instance.movable | (assignment == instance.initial)).all()
    true_cost = cost(instance, assignment)
    drift = 0 if instance.exact else _DRIFT * (jnp.abs(true_cost) + 2**FLOAT_MAGNITUDE)
    return if_permitted(
        instance, assignment, is_a_permutation & keeps_the_padding & (jnp.abs(answer.cost - true_cost) <= drift)
    )


def _traced_run(instance: Instance, method: Method, first: State, iterations: int) -> tuple[State, Array]:
    def note(trace: Array, iteration: Array, cost: Array, active: Array) -> Array:
        row, column = jnp.int32(0), jnp.minimum(iteration, iterations).astype(jnp.int32) - 1
        return put_cells(trace, (row, row), (column, column), (cost, cost), active)

    # A matrix of one row, because only matrices are written in place inside a search's loop.
    blank = jnp.zeros((1, iterations), first.best.cost.dtype)
    last, trace = method.run_watched(
        instance, first, Watcher(lambda _, iteration, cost: iteration < iterations, note), blank
    )
    return last, trace[0]


def _in_one_type(given: Arrays) -> Arrays:
    types = [matrix.dtype for matrix in given[:3] if matrix is not None]
    floats = [dtype for dtype in types if jnp.issubdtype(dtype, jnp.floating)]
    is_wide = any(dtype.itemsize == 8 or dtype == jnp.uint32 for dtype in floats or types)
    dtype = jax.dtypes.canonicalize_dtype(np.dtype(f"{'f' if floats else 'i'}{8 if is_wide else 4}"))
    flow, distance = given.flow.astype(dtype), given.distance.astype(dtype)
    linear = None if given.linear is None else given.linear.astype(dtype)
    # Flows over one distance add up, and one flow serves all of several distances.
    flow = flow.sum(0, dtype, keepdims=True) if len(distance) == 1 else jnp.broadcast_to(flow, distance.shape)
    indices = (None if array is None else array.astype(jnp.int32) for array in (given.size, given.start))
    prior = None if given.prior is None else given.prior.astype(jnp.float32)
    allowed = None if given.allowed is None else given.allowed.astype(bool)
    return Arrays._make([flow, distance, linear, *indices, prior, allowed])


def _dense_method(method: str | Method, length: int) -> Method:
    chosen = get_method(method)
    if chosen.is_sparse:
        raise InputError("search takes dense methods only, since sparse annealing's starts need the host; call solve")
    return dense_search(chosen, length) if isinstance(chosen, Auto) else chosen


def _checked_key(key: Any) -> Array:
    is_raw = getattr(key, "dtype", None) == np.uint32 and key.ndim == 1 and len(key) >= 2
    if not (is_raw or (is_key(key) and key.ndim == 0)):
        raise InputError(f"key must be one jax.random key, such as jax.random.key(0), not {key!r:.60}")
    return key
