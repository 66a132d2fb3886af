"""The tabu searches' list: a swap is tabu if both items would go back where they lately were.

The list holds times, counted in moves. A swap is allowed if its time is at most some limit, and it is *overdue* if its
time lies so far back that it should go before all others.
"""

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
# A swap of two equal items changes nothing, so it often looks best, and is refused. That is common if more than one
# item in so many equals an earlier one.
_ITEMS_PER_TWIN = 8


class TimeCode(NamedTuple):
    """Encodes times in 16 bits, for a GPU. Its fields are the two limits as they stood at the list's last refresh.

    A time is only ever compared with those limits, which move by one at each move. So it is enough to tell times apart
    near them.
    """

    now: Int[Array, ""]
    overdue: Int[Array, ""]

    def of(self, time: Array) -> Array:
        """The code never falls as the time rises, and it rises at each time that a limit can reach."""
        reach = MOVES_BETWEEN_REFRESHES + 1
        near_now = jnp.clip(time, self.now - LONGEST_LOOK_BACK, self.now + reach) - self.now
        near_overdue = jnp.clip(time, self.overdue, self.overdue + reach) - self.overdue
        return (near_now + near_overdue).astype(jnp.int16)


class TabuList(NamedTuple):
    """Equal items share their entries, or they would take turns to undo a move. So do equal locations."""

    #: A time for each class of items and each class of locations, which is set when an item leaves a location.
    left: Int[Array, "n n"]
    #: For each swap, the earlier of its two times, or the largest integer if it would change nothing. It is laid out as
    #: the table's `delta` is, and follows from `left`.
    pairs: Int[Array, "rows n"]
    now: Int[Array, ""]
    #: No time is earlier than this.
    floor: Int[Array, ""]
    #: Beside a `PairTable`, `pairs` holds its times in this code.
    window: TimeCode | None = None

    def coded(self, time: Array) -> Array:
        return time if self.window is None else self.window.of(time)

    def entries(self, times: Array, changes_something: Array) -> Array:
        """What `pairs` holds for swaps that have these times."""
        codes = self.coded(times)
        return jnp.where(changes_something, codes, jnp.iinfo(codes.dtype).max)

    def before(self, moves: Array) -> Array:
        """The latest time that is more than so many moves ago."""
        return self.now - 1 - moves


def empty_list(instance: Instance, table: Table, overdue_after: Array | None = None) -> TabuList:
    """A list whose times are staggered in the past, as Taillard's are, so that swaps do not all fall due at once."""

    def first_time(item_class: Array, location: Array) -> Array:
        return -1 - (item_class * instance.size + location)

    index = iota(instance.padded)
    left, floor = first_time(index[:, None], index[None, :]), -instance.padded * (instance.size + 1)
    return _with_pairs(instance, table, TabuList(left, left, jnp.int32(0), floor), first_time, overdue_after)


def refresh(instance: Instance, table: Table, tabu: TabuList, overdue_after: Array | None = None) -> TabuList:
    """The same list, with its `pairs` made afresh for either kind of table of the same assignment."""

    def time_of(item_class: Array, location: Array) -> Array:
        return take(tabu.left.ravel(), item_class * instance.padded + location)

    return _with_pairs(instance, table, tabu, time_of, overdue_after)


def _with_pairs(
    instance: Instance, table: Table, tabu: TabuList, time_of: Callable[..., Array], overdue_after: Array | None
) -> TabuList:
    overdue = tabu.now if overdue_after is None else tabu.before(overdue_after)
    tabu = tabu._replace(window=TimeCode(tabu.now, overdue) if isinstance(table, PairTable) else None)
    item_u, item_v = table.ends(instance.item_class)
    location_u, location_v = table.ends(take(instance.location_class, table.assignment))
    times = jnp.minimum(time_of(item_u, location_v), time_of(item_v, location_u))
    return tabu._replace(pairs=tabu.entries(times, (item_u != item_v) & (location_u != location_v)))


def aspiration_margin(instance: Instance, walk: Walk) -> Array:
    """The change in cost below which a swap would beat the walk's best."""
    margin = walk.best.cost - walk.table.cost - instance.tolerance
    if instance.exact:
        margin = jnp.maximum(margin, jnp.iinfo(walk.table.delta.dtype).min)
    # A walk over floats may stand a rounding error below its best, and a change of 0 must never count as beating it.
    return jnp.minimum(margin, 0).astype(walk.table.delta.dtype)


def best_allowed(
    instance: Instance, walk: Walk, tabu: TabuList, limit: Array, overdue: Array | None = None
) -> tuple[Array, Array]:
    """The best swap among those whose time is at most `limit`, and those that would beat the walk's best.

    If some swap's time is at most `overdue`, which is below `limit`, that is the limit instead.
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
    moved = active & (r != s)
    items, locations = instance.item_class, take(instance.location_class, table.assignment)
    item_r, item_s, now_s, now_r = at(items, r), at(items, s), at(locations, s), at(locations, r)
    left = put_cells(tabu.left, (item_r, item_s), (now_s, now_r), times, moved)

    def row_of_pairs(item: Array, item_class: Array, location_class: Array) -> Array:
        time = jnp.minimum(take(at(left, item_class), locations), take(at(left, location_class, axis=1), items))
        return tabu.entries(time, (items != item_class) & (locations != at(locations, item)))

    rows = row_of_pairs(r, item_r, now_r), row_of_pairs(s, item_s, now_s)
    return tabu._replace(left=left, pairs=table.with_rows(tabu.pairs, (r, s), rows, moved), now=tabu.now + 1)


def rewind(tabu: TabuList) -> TabuList:
    """The same list with its clock set to 0, so that a search of any length fits int32. Its times must not be coded."""
    left, pairs, floor = (jnp.maximum(t, _LONG_AGO + tabu.now) - tabu.now for t in (tabu.left, tabu.pairs, tabu.floor))
    return TabuList(left, jnp.where(tabu.pairs == INT_MAX, INT_MAX, pairs), jnp.int32(0), floor)
