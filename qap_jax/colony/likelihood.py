"""How likely an ant is to build a given assignment."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def log_probability(
    weights: ArrayLike,
    assignment: ArrayLike,
    order: ArrayLike | None = None,
    *,
    p0: ArrayLike = 0.0,
    movable: ArrayLike | None = None,
) -> Array:
    """The log-probability that `construct` builds `assignment`, with the items taken by rising `order`.

    With F the locations that are free at item i's turn, it takes location l with probability

        (1 - p0) · weights[i, l] / Σ weights[i, F]  +  p0 · [l is among the strongest of F] / (how many are),

    which is equations (2) and (3) of Stützle's report. The result differentiates with respect to `weights` and `p0`.
    Ants take the items in a random order that does not depend on the weights, so a fresh `order` for each sample
    gives an unbiased gradient.

    Args:
        weights: The trails, times the prior if there is one. They are n × n and positive.
        assignment: Each item's location.
        order: A distinct number for each item, as for `construct`. By default the items go in their own order.
        p0: The chance that an item takes its strongest location.
        movable: Which items are built, such as `instance.movable`. The others hold their locations from the start.

    Returns:
        The natural logarithm of the probability, as a scalar.

    Example:
        >>> weights = jnp.array([[3.0, 1.0], [1.0, 1.0]])
        >>> round(float(jnp.exp(log_probability(weights, jnp.array([0, 1])))), 2)
        0.75
    """
    assignment = jnp.asarray(assignment)
    weights = jnp.asarray(weights, jnp.result_type(weights, 1.0))
    order = jnp.arange(len(assignment)) if order is None else jnp.asarray(order)
    movable = jnp.ones(len(assignment), bool) if movable is None else jnp.asarray(movable)
    p0 = jnp.asarray(p0, weights.dtype)

    # Column j stands for the location that item j ends at, which is free for item i unless j has gone before.
    offered = weights[:, assignment]
    free = (movable[None, :] & (order[None, :] >= order[:, None])) | jnp.eye(len(assignment), dtype=bool)
    drawn = jnp.diagonal(offered) / jnp.where(free, offered, 0).sum(axis=1)
    strongest = free & (offered == jnp.where(free, offered, 0).max(axis=1, keepdims=True))
    taken_greedily = jnp.diagonal(strongest).astype(weights.dtype) / strongest.sum(axis=1, dtype=weights.dtype)
    return jnp.log(jnp.where(movable, (1 - p0) * drawn + p0 * taken_greedily, 1)).sum()
