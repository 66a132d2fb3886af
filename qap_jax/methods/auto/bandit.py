"""A multi-armed bandit that learns which options pay, per unit of counted work. Each decision is made on its own."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from qap_jax.xla import iota

# At each update, an option keeps this share of its past reward and work.
_KEPT_SHARE = 0.95
# This is added to every option's merit, so that even the worst is still tried.
_LEAST_MERIT = 0.15
# Amounts are summed as whole multiples of 1 / 1024, which gives the same total in any order.
_FIXED_POINT = 1024


class Bandit(NamedTuple):
    reward: Float[Array, "decisions options"]
    work: Float[Array, "decisions options"]


def new_bandit(decisions: int, options: int) -> Bandit:
    nothing = jnp.zeros((decisions, options), jnp.float32)
    return Bandit(nothing, nothing)


def decide(bandit: Bandit, odds: Array, chances: Array) -> Array:
    """Draw an option for each decision, in proportion to its `odds` and to the square of its reward per work.

    `chances` has a number between 0 and 1 for each decision. The lower it is, the earlier the option.
    """
    # Each option starts as if it had done one unit of work at the mean rate.
    mean_rate = (bandit.reward[0].sum() + 0.1) / (bandit.work[0].sum() + 1)
    merit = jnp.square((bandit.reward / mean_rate + 1) / (bandit.work + 1))
    weights = odds * (merit + _LEAST_MERIT)
    options = iota(weights.shape[1])
    weight_before = jnp.where(options[:, None] > options[None, :], weights[:, None, :], 0).sum(axis=2)
    reached = (weights > 0) & (weight_before <= chances[:, None] * weights.sum(axis=1, keepdims=True))
    return jnp.where(reached, options, 0).max(axis=1)


def credit(bandit: Bandit, choices: Array, rewards: Array, work: Array) -> Bandit:
    """Add each trial's reward and work to its `choices`, which have a row for each trial. -1 means no choice."""
    chosen = choices[:, :, None] == iota(bandit.work.shape[1])[None, None, :]

    def added(record: Array, amounts: Array) -> Array:
        units = jnp.where(chosen, (amounts * _FIXED_POINT).astype(jnp.int32)[:, None, None], 0)
        return record * _KEPT_SHARE + units.sum(axis=0, dtype=jnp.int32).astype(jnp.float32) / _FIXED_POINT

    return Bandit(added(bandit.reward, rewards), added(bandit.work, work))
