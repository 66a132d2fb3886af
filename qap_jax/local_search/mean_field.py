"""Mean-field annealing, or graduated assignment: gradient steps on a soft assignment P, kept as log-weights W.

Each step is one of optax's on β · cost - entropy, whose gradient in this geometry is β · g + W, with g the cost's
gradient scaled to unit size. As β rises, P hardens into an assignment.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.forbidden import real_linear
from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search import soft_assignment as soft
from qap_jax.local_search.base import Size
from qap_jax.local_search.soft_assignment import LOG_LIMIT, TINY, centred, product
from qap_jax.xla import choose, iterate, when

#: Gradients lie between about 2⁻¹⁰ and 2⁶³. This factor keeps the sum of their squares within float32.
GRADIENT_SCALE = 2.0**-24


class MeanFieldSettings(NamedTuple):
    """The settings of one relaxation, in which the inverse temperature β rises geometrically."""

    first_beta: ArrayLike
    last_beta: ArrayLike
    learning_rate: ArrayLike
    #: A weight's reward for being large, against a gradient of unit size. It damps swings between two states.
    feedback: ArrayLike = 0.4
    #: The first log-weights are uniform within this of their bias.
    noise: ArrayLike = 0.3


class MeanFieldState(NamedTuple):
    """A relaxation between two gradient steps."""

    weights: Float[Array, "n n"]
    #: What last balanced each column. The next step needs much the same, so one round of Sinkhorn's method is enough.
    column_scales: Float[Array, " n"]
    #: The inverse temperature, and its factor at each step.
    beta: Float[Array, ""]
    growth: Float[Array, ""]
    learning_rate: Float[Array, ""]
    feedback: Float[Array, ""]
    steps_left: Int[Array, ""]


def relax(
    instance: Instance, key: Array, bias: ArrayLike, steps: ArrayLike, cooling: MeanFieldSettings
) -> MeanFieldState:
    """Begin a relaxation of so many `steps`, from uniform log-weights plus noise, the `bias` and the prior."""
    first, last, rate, feedback, noise = (jnp.asarray(value, jnp.float32) for value in cooling)
    weights = noise * (2 * draws.uniform(key, draws.cells(instance.padded)) - 1) + bias
    weights += 0 if instance.prior is None else jnp.log(instance.prior)
    weights = soft.without_forbidden(instance, weights)
    open_part, steps = soft.open_part(instance), jnp.asarray(steps, jnp.int32)
    growth = (last / first) ** (1 / jnp.maximum(steps, 1).astype(jnp.float32))
    return MeanFieldState(
        soft.balanced(weights, open_part.cells), open_part.locations, first, growth, rate, feedback, steps
    )


def begin_relaxation_if(condition: Array, begin: Callable[[], MeanFieldState]) -> MeanFieldState:
    """`begin()` if the condition holds, and otherwise a relaxation with no steps, which costs nothing to make."""

    def first_weights(_: MeanFieldState) -> MeanFieldState:
        return begin()

    return when(condition, first_weights, jax.tree.map(jnp.zeros_like, jax.eval_shape(begin)))


def descend(instance: Instance, relaxed: MeanFieldState, moves: ArrayLike) -> MeanFieldState:
    """Take as many of the remaining steps as would last as long as `moves` moves, and at least one unless that is 0."""
    items, locations = soft.open_part(instance)
    size = jnp.maximum(instance.size, 1).astype(jnp.float32)
    matrices = instance.flow, instance.distance, real_linear(instance)
    flows, distances, linear = (matrix.astype(jnp.float32) for matrix in matrices)
    flows, linear = instance.transposed(flows) * GRADIENT_SCALE, linear * GRADIENT_SCALE
    # The gradient is its value at the uniform assignment and a part that is linear in P. Both are centred in advance.
    uniform = items[:, None] * locations[None, :] / size + soft.pinned_cells(instance)
    at_uniform = centred(cost_gradient(flows, distances, linear, uniform), items, locations)
    # A direction needs few digits, and products of 16-bit floats are up to twice as fast.
    short_flows = [centred(flow, items, items).astype(jnp.bfloat16) for flow in flows]
    short_distances = [centred(distance, locations, locations).astype(jnp.bfloat16) for distance in distances]

    def gradient_step(relaxed: MeanFieldState, active: Array) -> MeanFieldState:
        kernel = jnp.exp(relaxed.weights)
        rows = items / (product(kernel, relaxed.column_scales) + TINY)
        columns = locations / (product(rows, kernel) + TINY)
        rows = items / (product(kernel, columns) + TINY)
        shares, gradient = kernel * rows[:, None] * columns[None, :], at_uniform
        for flow, distance in zip(short_flows, short_distances, strict=True):
            gradient += _short_product(flow, _short_product(shares, distance))
        weights = relaxed.weights + jnp.log(rows + TINY)[:, None] + jnp.log(columns + TINY)[None, :]
        scales = columns * (size / (product(columns, locations) + TINY))
        following = stepped(instance, relaxed._replace(weights=weights, column_scales=scales), shares, gradient)
        return choose(active, following, relaxed)

    steps = jnp.maximum(jnp.asarray(moves) // step_moves(instance.size), jnp.minimum(moves, 1))
    left_at_the_end = jnp.maximum(relaxed.steps_left - steps, 0)
    return iterate(lambda relaxed: relaxed.steps_left > left_at_the_end, gradient_step, relaxed)


def cost_gradient(flows: Array, distances: Array, linear: Array, shares: Array) -> Array:
    """What each item would cost at each location, from the transposed `flows`. Those and `linear` may be some rows."""
    terms = zip(flows, distances, strict=True)
    return sum((product(product(flow, shares), distance) for flow, distance in terms), linear)


def stepped(instance: Instance, relaxed: MeanFieldState, shares: Array, gradient: Array) -> MeanFieldState:
    """The relaxation after one step. Its weights must be balanced, and `shares` must be their exponentials.

    The `gradient` is centred: what a whole row or column shares moves nothing, and must not count towards its length.
    """
    import optax  # It takes a tenth of a second, which a process that has its programs on disk need not wait for.

    length = jnp.sqrt(product(gradient.ravel(), gradient.ravel())) / jnp.maximum(instance.size, 1).astype(jnp.float32)
    slope = relaxed.beta / (length + 1e-30) * gradient - relaxed.beta * relaxed.feedback * shares + relaxed.weights
    optimizer = optax.sgd(relaxed.learning_rate)
    updates, _ = optimizer.update(slope, optimizer.init(relaxed.weights))
    weights = jnp.clip(jnp.asarray(optax.apply_updates(relaxed.weights, updates)), -LOG_LIMIT, LOG_LIMIT)
    weights = soft.without_forbidden(instance, weights)
    return relaxed._replace(weights=weights, beta=relaxed.beta * relaxed.growth, steps_left=relaxed.steps_left - 1)


def step_moves(size: Size) -> Size:
    """About how many moves on the swap table take as long as one gradient step."""
    return size // 16 + 12


def hardened(instance: Instance, relaxed: MeanFieldState, key: Array) -> Array:
    """The assignment that the relaxation's weights round to."""
    open_cells = soft.open_part(instance).cells
    return soft.rounded(instance, soft.shares_of(soft.balanced(relaxed.weights, open_cells), open_cells), key)


def continue_relaxation(
    instance: Instance, relaxed: MeanFieldState, rounding: Array, moves: ArrayLike, key: Array, *, share: float = 1
) -> tuple[MeanFieldState, Array]:
    """Descend and round anew, unless no steps or no `moves` are left. `share` is passed on to `xla.when`."""

    def relaxation(pair: tuple[MeanFieldState, Array]) -> tuple[MeanFieldState, Array]:
        further = descend(instance, pair[0], moves)
        return further, hardened(instance, further, key)

    return when((relaxed.steps_left > 0) & (jnp.asarray(moves) > 0), relaxation, (relaxed, rounding), share=share)


def _short_product(a: Array, b: Array) -> Array:
    return jnp.matmul(a.astype(jnp.bfloat16), b.astype(jnp.bfloat16), preferred_element_type=jnp.float32)
