"""The tabu searches' list: a swap is tabu if both items would go back where they lately were."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.pair_table import PairTable
from qap_jax.kernels.dense.table import TimeLimits
from qap_jax.local_search.base import MOVES_BETWEEN_REFRESHES, Table, Walk
from qap_jax.xla import INT_MAX, at, iota, put_cells, take

#: A limit on the times of allowed swaps may lie this far in the past.
LONGEST_LOOK_BACK = 2**13
_LONG_AGO = -(2**30)
# A swap of twins changes nothing, so it often looks best, and is refused. With more twins than this, that is common.
_ITEMS_PER_TWIN = 8


class Window(NamedTuple):
    """Times in 16 bits, for a GPU. A time is only ever compared with two limits, which move by one at each move.

    So it is enough to tell times apart near where the limits stood when the list was last refreshed.
    """

    now: Int[Array, ""]
    overdue: Int[Array, ""]

    def code(self, time: Array) -> Array:
        """It never falls as the time rises, and it rises at each place that a limit can reach."""
        reach = MOVES_BETWEEN_REFRESHES + 1
        near_now = jnp.clip(time, self.now - LONGEST_LOOK_BACK, self.now + reach) - self.now
        near_overdue = jnp.clip(time, self.overdue, self.overdue + reach) - self.overdue
        return (near_now + near_overdue).astype(jnp.int16)


class TabuList(NamedTuple):
    """Times on the list's own clock. Equal items share their entries, or they would take turns to undo a move.

    So do equal locations, such as the places of one location.
    """

    #: A time for each class of items and each class of locations, set when an item leaves.
    left: Int[Array, "n n"]
    #: For each swap, the earlier of its two times, or the largest integer if it would change nothing. It is laid out as
    #: `delta` is, and follows from `left`.
    pairs: Int[Array, "rows n"]
    now: Int[Array, ""]
    #: No time is earlier than this.
    floor: Int[Array, ""]
    #: Beside a `PairTable`, `pairs` holds this window's codes.
    window: Window | None = None

    def coded(self, time: Array) -> Array:
        return time if self.window is None else self.window.code(time)


def empty_list(instance: Instance, table: Table, disuse: Array | None = None) -> TabuList:
    """Times start staggered in the past, as Taillard's do, so that long-unused moves do not all fall due at once.

    A swap is overdue if its time is more than `disuse` moves ago.
    """

    def first_time(item_class: Array, location: Array) -> Array:
        return -1 - (item_class * instance.size + location)

    index = iota(instance.padded)
    left, floor = first_time(index[:, None], index[None, :]), -instance.padded * (instance.size + 1)
    return _with_pairs(instance, table, TabuList(left, left, jnp.int32(0), floor), first_time, disuse)


def refreshed(instance: Instance, table: Table, tabu: TabuList, disuse: Array | None = None) -> TabuList:
    """The same list, for either kind of `table` of the same assignment."""

    def time_of(item_class: Array, location: Array) -> Array:
        return take(tabu.left.ravel(), item_class * instance.padded + location)

    return _with_pairs(instance, table, tabu, time_of, disuse)


def _with_pairs(
    instance: Instance, table: Table, tabu: TabuList, time_of: Callable[[Array, Array], Array], disuse: Array | None
) -> TabuList:
    overdue = tabu.now if disuse is None else overdue_time(tabu, disuse)
    tabu = tabu._replace(window=Window(tabu.now, overdue) if isinstance(table, PairTable) else None)
    class_u, class_v = table.ends(instance.item_class)
    site_u, site_v = table.ends(take(instance.location_class, table.assignment))
    times = jnp.minimum(time_of(class_u, site_v), time_of(class_v, site_u))
    return tabu._replace(pairs=_entries(tabu, times, (class_u != class_v) & (site_u != site_v)))


def _entries(tabu: TabuList, times: Array, changes_something: Array) -> Array:
    codes = tabu.coded(times)
    return jnp.where(changes_something, codes, jnp.iinfo(codes.dtype).max)


def overdue_time(tabu: TabuList, disuse: Array) -> Array:
    return tabu.now - 1 - disuse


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
    limits = TimeLimits(
        latest=tabu.coded(limit),
        margin=aspiration_margin(instance, walk),
        overdue=None if overdue is None else tabu.coded(overdue),
        may_be_overdue=overdue is not None and tabu.floor <= overdue,
        mostly_allowed=instance.twins * _ITEMS_PER_TWIN <= instance.size,
    )
    return walk.table.best_by_time(tabu.pairs, limits)


def record(
    instance: Instance, tabu: TabuList, table: Table, r: Array, s: Array, times: tuple[Array, Array], active: Array
) -> TabuList:
    """Note that `r` and `s` have swapped, which gave `table`, and give their old locations these `times`."""
    moved, classes, sites = active & (r != s), instance.item_class, take(instance.location_class, table.assignment)
    rows, columns = (at(classes, r), at(classes, s)), (at(sites, s), at(sites, r))
    left = put_cells(tabu.left, rows, columns, times, moved)

    def fresh(item: Array, row: Array, location: Array) -> Array:
        time = jnp.minimum(take(at(left, row), sites), take(at(left, location, axis=1), classes))
        return _entries(tabu, time, (classes != row) & (sites != at(sites, item)))

    new_rows = fresh(r, rows[0], columns[1]), fresh(s, rows[1], columns[0])
    return tabu._replace(left=left, pairs=table.with_rows(tabu.pairs, (r, s), new_rows, moved), now=tabu.now + 1)


def rewind(tabu: TabuList) -> TabuList:
    """The same list with its clock set to 0, so that a search of any length fits int32. It must have no window."""
    left, pairs, floor = (jnp.maximum(t, _LONG_AGO + tabu.now) - tabu.now for t in (tabu.left, tabu.pairs, tabu.floor))
    return TabuList(left, jnp.where(tabu.pairs == INT_MAX, INT_MAX, pairs), jnp.int32(0), floor)
