"""Learning which options pay, per unit of counted work. Each row of the arrays is one decision, made on its own."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from qap_jax.xla import iota

# The share of its record that an option keeps at each update, and the merit that even the worst option is given.
_MEMORY = 0.95
_FLOOR = 0.15


class Bandit(NamedTuple):
    reward: Float[Array, "decisions options"]
    work: Float[Array, "decisions options"]


def new_bandit(decisions: int, options: int) -> Bandit:
    nothing = jnp.zeros((decisions, options), jnp.float32)
    return Bandit(nothing, nothing)


def decide(bandit: Bandit, odds: Array, chances: Array) -> Array:
    """An option for each decision, in proportion to its `odds` and to the square of its reward per work.

    `chances` has a number between 0 and 1 for each decision. The lower it is, the earlier the option.
    """
    # Each option starts as if it had done one unit of work at the mean rate.
    mean = (bandit.reward[0].sum() + 0.1) / (bandit.work[0].sum() + 1)
    merit = jnp.square((bandit.reward / mean + 1) / (bandit.work + 1))
    weights = odds * (merit + _FLOOR)
    options = iota(weights.shape[1])
    before = jnp.where(options[:, None] > options[None, :], weights[:, None, :], 0).sum(axis=2)
    reached = (weights > 0) & (before <= chances[:, None] * weights.sum(axis=1, keepdims=True))
    return jnp.where(reached, options, 0).max(axis=1)


def credit(bandit: Bandit, choices: Array, rewards: Array, work: Array) -> Bandit:
    """Book each trial's reward and work to its `choices`, of shape (trials, decisions). -1 means no choice."""
    chosen = choices[:, :, None] == iota(bandit.work.shape[1])[None, None, :]

    def booked(record: Array, amounts: Array) -> Array:
        # Summing in fixed point gives the same total in any order.
        units = jnp.where(chosen, (amounts * 1024).astype(jnp.int32)[:, None, None], 0)
        return record * _MEMORY + units.sum(axis=0, dtype=jnp.int32).astype(jnp.float32) / 1024

    return Bandit(booked(bandit.reward, rewards), booked(bandit.work, work))
