"""The tabu searches' list: a swap is tabu if both items would go back where they lately were."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from qap_jax.kernels.instance import Instance
from qap_jax.kernels.table import best_swap, differs
from qap_jax.local_search.base import Walk
from qap_jax.xla import INT_MAX, at, iota, put_cells, put_rows, take

_LONG_AGO = -(2**30)
# A swap of twins changes nothing, so it often looks best, and is refused. With more twins than this, that is common.
_ITEMS_PER_TWIN = 8


class TabuList(NamedTuple):
    """Times on the list's own clock. Equal items share their entries, or they would take turns to undo a move."""

    #: A time for each class of items and each location, set when an item leaves.
    left: Int[Array, "n n"]
    #: For each swap, the earlier of its two times; INT_MAX if it would change nothing. Laid out as `delta` is.
    pairs: Int[Array, "n n"]
    now: Int[Array, ""]
    #: No time is earlier than this.
    floor: Int[Array, ""]


def empty_list(instance: Instance, assignment: Array) -> TabuList:
    """Times start staggered in the past, as Taillard's do, so that long-unused moves do not all fall due at once."""
    items, locations, stride = iota(instance.padded), iota(instance.padded), instance.size
    left = -1 - (items[:, None] * stride + locations[None, :])
    times = -1 - (instance.item_class[:, None] * stride + assignment[None, :])
    mirrored = -1 - (instance.item_class[None, :] * stride + assignment[:, None])
    pairs = jnp.where(differs(instance, assignment), jnp.minimum(times, mirrored), INT_MAX)
    return TabuList(left, pairs, jnp.int32(0), -instance.padded * (stride + 1))


def aspiration_margin(instance: Instance, walk: Walk) -> Array:
    """A swap whose change is below this would beat the walk's best."""
    margin = walk.best.cost - walk.table.cost - instance.tolerance
    if instance.exact:
        margin = jnp.maximum(margin, jnp.iinfo(walk.table.delta.dtype).min)
    # A float walk may stand a rounding error below its best, and a change of 0 must never aspire.
    return jnp.minimum(margin, 0).astype(walk.table.delta.dtype)


def best_allowed(
    instance: Instance, walk: Walk, tabu: TabuList, limit: Array, overdue: Array | None = None
) -> tuple[Array, Array]:
    """The best swap among those whose time is at most `limit`, and those that would beat the walk's best.

    If a swap's time is at most `overdue`, which is below `limit`, that is the limit instead.
    """
    margin = aspiration_margin(instance, walk)

    def up_to(limit: Array) -> Callable[[Array, Array], Array]:
        return lambda delta, time: (time <= limit) | (delta < margin)

    urgent = None if overdue is None else (tabu.floor <= overdue, up_to(overdue))
    mostly_allowed = instance.twins * _ITEMS_PER_TWIN <= instance.size
    return best_swap(instance, walk.table, up_to(limit), tabu.pairs, urgent=urgent, mostly_allowed=mostly_allowed)


def record(
    instance: Instance, tabu: TabuList, assignment: Array, r: Array, s: Array, times: tuple[Array, Array], active: Array
) -> TabuList:
    """Note that `r` and `s` have swapped, which gave `assignment`, and give their old locations these `times`."""
    moved = active & (r != s)
    classes = instance.item_class
    rows, columns = (at(classes, r), at(classes, s)), (at(assignment, s), at(assignment, r))
    left = put_cells(tabu.left, rows, columns, times, moved)
    sites = take(instance.location_class, assignment)

    def fresh(item: Array, row: Array, location: Array) -> Array:
        time = jnp.minimum(take(at(left, row), assignment), take(at(left, location, axis=1), classes))
        return jnp.where((classes != row) & (sites != at(sites, item)), time, INT_MAX)

    pairs = put_rows(tabu.pairs, (r, s), (fresh(r, rows[0], columns[1]), fresh(s, rows[1], columns[0])), moved)
    return TabuList(left, pairs, tabu.now + 1, tabu.floor)


def rewind(tabu: TabuList) -> TabuList:
    """The same list with its clock set to 0, so that a search of any length fits int32."""
    left, pairs, floor = (jnp.maximum(t, _LONG_AGO + tabu.now) - tabu.now for t in (tabu.left, tabu.pairs, tabu.floor))
    return TabuList(left, jnp.where(tabu.pairs == INT_MAX, INT_MAX, pairs), jnp.int32(0), floor)
