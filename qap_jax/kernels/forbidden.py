"""Forbidden pairs on the device.

Three things keep them out of an answer. Every search starts from an assignment that is `repaired`. In `linear`, a
forbidden pair costs more than any swap can gain, so a descent never takes one, and a tabu search only for want of
another move; that is how it crosses between allowed assignments that no allowed swap joins. And only an assignment that
has none can become a best.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from qap_jax.kernels import draws
from qap_jax.kernels.instance import Instance, occupied
from qap_jax.xla import INT_MAX, at, first_where, iota, take, unpack

_NOBODY = -1
_REPAIR_SALT = 0xF0B1D


class _Claims(NamedTuple):
    #: The item that would move to each location, on a chain of displacements from the misplaced one.
    claimants: Int[Array, " n"]
    growing: Bool[Array, ""]


def has_mask(instance: Any) -> bool:
    """Whether its assignments need checking. Those of a sparse instance never do, since its moves keep the mask."""
    return isinstance(instance, Instance) and instance.allowed is not None


def is_permitted(instance: Any, assignment: Any) -> Any:
    """Whether `assignment` uses no forbidden pair, on the host."""
    return not has_mask(instance) or instance.allowed[range(len(assignment)), assignment].all()


def misplaced(allowed: Array, assignment: Array) -> Array:
    """Which items are at forbidden locations."""
    return ~take(jnp.reshape(allowed, -1), iota(len(allowed)) * len(allowed) + assignment)


def if_permitted(instance: Any, assignment: Array, condition: Array) -> Array:
    """`condition`, and that `assignment` uses no forbidden pair."""
    if not has_mask(instance):
        return condition
    return condition & (misplaced(instance.allowed, assignment).sum(dtype=jnp.int32) == 0)


def permitted_swaps(instance: Instance, assignment: Array) -> Array:
    """For each pair of items, whether each may take the other's location."""
    assert instance.allowed is not None
    may_take = take(jnp.transpose(instance.allowed), assignment)
    return may_take & may_take.T


def real_linear(instance: Instance) -> Array:
    """The linear term without the price of the forbidden pairs, which would swamp a gradient."""
    return instance.linear if instance.allowed is None else jnp.where(instance.allowed, instance.linear, 0)


def repaired(instance: Instance, assignment: Array, key: Array) -> Array:
    """An allowed assignment that differs little from this one."""
    if instance.allowed is None:
        return assignment
    return matched(
        instance.allowed, instance.movable, jnp.asarray(assignment, jnp.int32), draws.fold(key, _REPAIR_SALT)
    )


def matched(allowed: Array, movable: Array, assignment: Array, key: Array) -> Array:
    """Mend one misplaced item after another. If no assignment is allowed, some stay misplaced.

    Each starts the shortest chain of displacements that ends where a misplaced item stands, which is an augmenting path
    of a bipartite matching.
    """
    moves, index = allowed & ~occupied(assignment, ~movable)[None, :], iota(len(allowed))

    def mend_one(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, turn, _ = carry
        wrong, priorities = misplaced(allowed, before), draws.priorities(draws.fold(key, turn), len(allowed))
        item, _ = first_where(wrong, priorities)
        holders = jnp.zeros_like(before).at[before].set(index)
        vacant = take(wrong, holders)
        claimants = _claimants(moves, before, item, vacant, priorities)
        end, found = first_where(vacant & (claimants != _NOBODY), priorities)
        after = _displaced(before, claimants, item, end, found)
        # The item that stood at the chain's end was misplaced anyway, and takes what is left.
        after = jnp.where(found & (index == at(holders, end)) & (index != item), at(before, item), after)
        return after, turn + 1, found & misplaced(allowed, after).any()

    first = assignment, jnp.int32(0), misplaced(allowed, assignment).any()
    return lax.while_loop(lambda carry: carry[2], mend_one, first)[0]


def _claimants(moves: Array, assignment: Array, item: Array, vacant: Array, priorities: Array) -> Array:
    """A breadth-first search from `item`, until a `vacant` location is claimed or no further one can be."""

    def goes_on(claims: _Claims) -> Array:
        return claims.growing & ~(vacant & (claims.claimants != _NOBODY)).any()

    def grow(claims: _Claims) -> _Claims:
        displaced = take(claims.claimants, assignment) != _NOBODY
        first_bid = jnp.where(displaced[:, None] & moves, priorities[:, None], INT_MAX).min(axis=0)
        newly_claimed = (claims.claimants == _NOBODY) & (first_bid < INT_MAX)
        return _Claims(jnp.where(newly_claimed, unpack(first_bid)[1], claims.claimants), newly_claimed.any())

    return lax.while_loop(goes_on, grow, _Claims(jnp.where(at(moves, item), item, _NOBODY), jnp.bool_(True))).claimants


def _displaced(assignment: Array, claimants: Array, item: Array, end: Array, found: Array) -> Array:
    """Each claimant moves, from the chain's `end` back to `item`."""

    def move(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        moved, location, _ = carry
        mover = at(claimants, location)
        return jnp.where(iota(len(moved)) == mover, location, moved), at(assignment, mover), mover != item

    return lax.while_loop(lambda carry: carry[2], move, (assignment, end, found))[0]
