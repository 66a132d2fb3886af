"""Keeping forbidden pairs of an item and a location out of an answer, on the device.

Three things do so. Every search starts from an assignment that is `repaired`. In `linear`, a forbidden pair costs more
than any swap can gain, so a descent never takes one, and a tabu search only for want of another move; that is how it
crosses between allowed assignments that no allowed swap joins. And only an allowed assignment can become a best.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, occupied
from qap_jax.kernels.protocols import DeviceInstance
from qap_jax.xla import INT_MAX, at, cpu_or_gpu, first_where, iota, put_two, repeat, take, unpack

_NO_ITEM = -1
_REPAIR_SALT = 0xF0B1D


def is_permitted(instance: DeviceInstance, assignment: np.ndarray | Array) -> bool:
    """Return whether `assignment` uses no forbidden pair. This runs on the host."""
    return instance.allowed is None or bool(instance.allowed[np.arange(len(assignment)), assignment].all())


def if_permitted(instance: DeviceInstance, assignment: Array, condition: Array) -> Array:
    """Return whether the `condition` holds and `assignment` uses no forbidden pair."""
    return condition if instance.allowed is None else condition & _none(misplaced(instance.allowed, assignment))


def misplaced(allowed: Array, assignment: Array) -> Array:
    """Mark the items that are at forbidden locations."""
    return ~take(jnp.reshape(allowed, -1), iota(len(allowed)) * len(allowed) + assignment)


def permitted_swaps(instance: Instance, assignment: Array) -> Array:
    """Mark the pairs of items in which each may take the other's location."""
    assert instance.allowed is not None
    may_take = take(jnp.transpose(instance.allowed), assignment)
    return may_take & may_take.T


def real_linear(instance: Instance) -> Array:
    """Return the linear term without the price of the forbidden pairs, which would swamp a gradient."""
    return instance.linear if instance.allowed is None else jnp.where(instance.allowed, instance.linear, 0)


def repaired(instance: Instance, assignment: Array, key: Array) -> Array:
    """Return an allowed assignment that differs little from this one."""
    if instance.allowed is None:
        return assignment
    assignment = jnp.asarray(assignment, jnp.int32)
    return repair_by_matching(instance.allowed, instance.movable, assignment, draws.fold(key, _REPAIR_SALT))


class _Repair(NamedTuple):
    assignment: Int[Array, " n"]
    #: The misplaced item at which the present path begins, if there is a path.
    root: Int[Array, ""]
    #: The search tree: for each location that has been reached, the item that would move there.
    parents: Int[Array, " n"]
    #: The misplaced item at which the path ends, once it is found. It is swapped back along the path to the root.
    end: Int[Array, ""]
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def repair_by_matching(allowed: Array, movable: Array, assignment: Array, key: Array) -> Array:
    """Move one misplaced item after another to an allowed location. If no assignment is allowed, some stay misplaced.

    The item displaces a second, which displaces a third, and so on, up to the location of a misplaced item. That is an
    augmenting path of a bipartite matching, and a breadth-first search finds the shortest. Each step of the loop either
    searches one level further, or makes one swap along the path.
    """
    is_open = ~occupied(assignment, ~movable)

    def next_level(assignment: Array, parents: Array, priorities: Array) -> Array:
        """Each location that is newly reached takes, as its parent, the first displaced item that may move there."""
        displaced = jnp.where(take(parents, assignment) != _NO_ITEM, priorities, INT_MAX)
        first = jnp.where(allowed, displaced[:, None], INT_MAX).min(axis=0)
        is_new = is_open & (parents == _NO_ITEM) & (first < INT_MAX)
        return jnp.where(is_new, unpack(first)[1], parents)

    def step(repair: _Repair, _: Array) -> _Repair:
        before = repair.assignment
        wrong, priorities = misplaced(allowed, before), draws.priorities(draws.fold(key, repair.steps), len(allowed))
        begins = repair.root == _NO_ITEM
        root = jnp.where(begins, first_where(wrong, priorities)[0], repair.root)
        parents = jnp.where(begins, jnp.where(at(allowed, root) & is_open, root, _NO_ITEM), repair.parents)
        reached, has_reached = first_where(wrong & (take(parents, before) != _NO_ITEM), priorities)
        end = jnp.where((repair.end == _NO_ITEM) & has_reached, reached, repair.end)

        searching, search = end == _NO_ITEM, partial(next_level, before, parents, priorities)
        # A level takes a pass over the whole mask, which a CPU can skip and a GPU would have to ask the host about.
        grown = cpu_or_gpu(
            lambda: lax.cond(searching, search, lambda: parents), lambda: jnp.where(searching, search(), parents)
        )
        is_stuck = searching & _none(grown != parents)

        vacated = at(before, jnp.maximum(end, 0))
        mover = jnp.where(searching, 0, at(parents, vacated))
        after = jnp.where(searching, before, put_two(before, mover, end, vacated, at(before, mover)))
        is_path_done = ~searching & (mover == root)
        root, end = (jnp.where(is_path_done, _NO_ITEM, item) for item in (root, end))
        done = is_stuck | (is_path_done & _none(misplaced(allowed, after)))
        return _Repair(after, root, grown, end, repair.steps + 1, done)

    no_item, is_allowed = jnp.int32(_NO_ITEM), _none(misplaced(allowed, assignment))
    first = _Repair(assignment, no_item, jnp.full_like(assignment, _NO_ITEM), no_item, jnp.int32(0), is_allowed)
    return repeat(lambda repair: ~repair.done, step, first).assignment


def _none(marks: Array) -> Array:
    """Return `~marks.any()`, computed as a sum of integers."""
    return marks.sum(dtype=jnp.int32) == 0
