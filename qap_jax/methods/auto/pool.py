"""A few good assignments of distinct costs, from which the opening's searches start.

It is the colony's elite without the test of how far apart the members are, which would cost as much as a short search.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Int, Num

from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.xla import iota

SLOTS = 8


class Pool(NamedTuple):
    """The members come first, in order of rising cost."""

    assignments: Int[Array, "slots n"]
    costs: Num[Array, " slots"]
    members: Int[Array, ""]

    @property
    def best(self) -> Solution:
        return Solution(self.assignments[0], self.costs[0])


def empty_pool(assignment: Array, cost_dtype: DTypeLike) -> Pool:
    """Return a pool with no members. Its slots hold `assignment`, so that whichever is read keeps the pins."""
    return Pool(jnp.broadcast_to(assignment, (SLOTS, len(assignment))), jnp.zeros(SLOTS, cost_dtype), jnp.int32(0))


def admitted(instance: Instance, pool: Pool, candidate: Solution, capacity: ArrayLike, when: ArrayLike = True) -> Pool:
    """Return `pool` with `candidate` at its rank, if `when` holds and no member has the same cost.

    If the pool then has more than `capacity` members, the worst drops out.
    """
    slots = iota(SLOTS)
    is_member = slots < pool.members
    has_equal = (is_member & (jnp.abs(pool.costs - candidate.cost) <= instance.tolerance)).any()
    enters = when & ~has_equal
    place = jnp.where(enters, (is_member & (pool.costs < candidate.cost)).sum(dtype=jnp.int32), SLOTS)

    def inserted(rows: Array, row: Array) -> Array:
        slot = slots.reshape(SLOTS, *[1] * row.ndim)
        moved_down = jnp.concatenate([rows[:1], rows[:-1]])
        return jnp.where(slot < place, rows, jnp.where(slot == place, row[None], moved_down))

    return Pool(
        assignments=inserted(pool.assignments, candidate.assignment),
        costs=inserted(pool.costs, candidate.cost),
        members=jnp.minimum(pool.members + enters.astype(jnp.int32), capacity),
    )
