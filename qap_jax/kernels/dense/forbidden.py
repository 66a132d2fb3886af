"""Forbidden pairs on the device.

Three things keep them out of an answer. Every search starts from an assignment that is `repaired`. In `linear`, a
forbidden pair costs more than any swap can gain, so a descent never takes one, and a tabu search only for want of
another move; that is how it crosses between allowed assignments that no allowed swap joins. And only an assignment that
has none can become a best.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, occupied
from qap_jax.xla import INT_MAX, at, either, first_where, iota, put_two, repeat, take, unpack

_NOBODY = -1
_REPAIR_SALT = 0xF0B1D


class _Repair(NamedTuple):
    assignment: Int[Array, " n"]
    #: The misplaced item that is being mended, or nobody.
    item: Int[Array, ""]
    #: The item that would move to each location, on a chain of displacements from `item`.
    claimants: Int[Array, " n"]
    #: Once a chain has reached a misplaced item, that one. It goes back along the chain as the others move up.
    evicted: Int[Array, ""]
    steps: Int[Array, ""]
    done: Bool[Array, ""]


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
    return condition & (_count(misplaced(instance.allowed, assignment)) == 0)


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
    is_open = ~occupied(assignment, ~movable)

    def widened(repair: _Repair, priorities: Array) -> Array:
        """The claimants after one more level of a breadth-first search."""
        bids = jnp.where(take(repair.claimants, repair.assignment) != _NOBODY, priorities, INT_MAX)
        first_bid = jnp.where(allowed, bids[:, None], INT_MAX).min(axis=0)
        is_new = is_open & (repair.claimants == _NOBODY) & (first_bid < INT_MAX)
        return jnp.where(is_new, unpack(first_bid)[1], repair.claimants)

    def step(repair: _Repair, _: Array) -> _Repair:
        before = repair.assignment
        wrong, priorities = misplaced(allowed, before), draws.priorities(draws.fold(key, repair.steps), len(allowed))
        begins = repair.item == _NOBODY
        item = jnp.where(begins, first_where(wrong, priorities)[0], repair.item)
        claimants = jnp.where(begins, jnp.where(at(allowed, item) & is_open, item, _NOBODY), repair.claimants)
        reached, has_reached = first_where(wrong & (take(claimants, before) != _NOBODY), priorities)
        evicted = jnp.where((repair.evicted == _NOBODY) & has_reached, reached, repair.evicted)

        searching = evicted == _NOBODY
        widen = partial(widened, repair._replace(claimants=claimants), priorities)
        # A level takes a pass over the whole mask, which a CPU can skip and a GPU would have to ask the host about.
        further = either(
            lambda: lax.cond(searching, widen, lambda: claimants), lambda: jnp.where(searching, widen(), claimants)
        )
        is_stuck = searching & (_count(further != claimants) == 0)

        vacated = at(before, jnp.maximum(evicted, 0))
        mover = jnp.where(searching, 0, at(claimants, vacated))
        after = jnp.where(searching, before, put_two(before, mover, evicted, vacated, at(before, mover)))
        is_mended = ~searching & (mover == item)
        item, evicted = (jnp.where(is_mended, _NOBODY, each) for each in (item, evicted))
        done = is_stuck | (is_mended & (_count(misplaced(allowed, after)) == 0))
        return _Repair(after, item, further, evicted, repair.steps + 1, done)

    nobody, is_allowed = jnp.int32(_NOBODY), _count(misplaced(allowed, assignment)) == 0
    first = _Repair(assignment, nobody, jnp.full_like(assignment, _NOBODY), nobody, jnp.int32(0), is_allowed)
    return repeat(lambda repair: ~repair.done, step, first).assignment


def _count(marks: Array) -> Array:
    return marks.sum(dtype=jnp.int32)
