"""Moving single items between a machine's groups, which may be overfull for a while.

A swap keeps every group's size, so the border between two racks can only shift if two others shift with it. Here an
item joins a neighbour's group on its own, and pays for any crowding that it causes. At the end each item that moved
takes a core that another has left. The few that find none in their group take any other until the next iteration.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.sparse.instance import SparseInstance, link_cost, own_cost
from qap_jax.kernels.sparse.moves import inverse, sum_over_links
from qap_jax.kernels.sparse.proposals import any_member, chance
from qap_jax.kernels.sparse.regions import listed
from qap_jax.local_search.sparse.sweeps import allowed_rise
from qap_jax.xla import at, put_cells, repeat, take

# An item only ever joins a neighbour, so groups hold together at this many times the temperature of the swaps.
_HOTTER_THAN_SWAPS = 5.0
# A level is frozen, and left alone, once the temperature is below this share of the cost of cutting one link there.
_FROZEN = 0.15
# Crowding costs as much as cutting so many links: the first number over the group's size while it is hot, and more as
# it cools, up to the second number.
_PRICE_WHEN_HOT, _HIGHEST_PRICE = 24.0, 3.0
# Most proposals here end at once, because the neighbour is in the same group. So the iteration's sweeps are multiplied
# by the first number for regrouping, and divided by the second for the swaps that follow.
_MORE_SWEEPS, _FEWER_SWAP_SWEEPS = 2, 4


class _Level(NamedTuple):
    """The level of the machine whose groups the items move between."""

    group_size: Int[Array, ""]
    temperature: Float[Array, ""]
    #: What a group pays for the square of its excess.
    crowding_price: Float[Array, ""]


class _Sweep(NamedTuple):
    #: Each item's group, and how many items each group has beyond its capacity. A group goes by its first location.
    groups: Int[Array, "1 n"]
    excess: Int[Array, "1 n"]
    proposals: Int[Array, ""]
    turn: Int[Array, ""]


def regroup(
    instance: SparseInstance,
    assignment: Array,
    region: Bool[Array, " n"],
    temperature: Array,
    sweeps: Array,
    key: Array,
) -> tuple[Array, Array]:
    """The assignment regrouped at the outermost level that is not frozen, if any, and the sweeps left for swaps."""
    tour, group_sizes = instance.guide.tours[0], jnp.asarray(instance.guide.group_sizes)
    total_flow = sum(jnp.abs(flows.astype(jnp.float32)).sum() for flows in instance.links.flows)
    mean_flow = total_flow / jnp.maximum(instance.links.neighbours.first[-1], 1).astype(jnp.float32)
    # At each level, the distance between groups is that between the first cores of its first two groups.
    first_cores = jnp.full_like(group_sizes, tour[0]), take(tour, group_sizes)
    across = sum(jnp.abs(distance.entries(*first_cores).astype(jnp.float32)) for distance in instance.distances)
    cut_costs, temperature = mean_flow * across / len(instance.distances), _HOTTER_THAN_SWAPS * temperature
    is_warm = temperature > _FROZEN * cut_costs

    group_size, cut_cost = at(group_sizes, is_warm.argmax()), at(cut_costs, is_warm.argmax())
    coldness = jnp.maximum(cut_cost / temperature, 1)
    price = cut_cost * jnp.minimum(_PRICE_WHEN_HOT / group_size.astype(jnp.float32) * coldness**2, _HIGHEST_PRICE)

    def at_that_level() -> tuple[Array, Array]:
        level = _Level(group_size, temperature, price)
        regrouped = _sweep_groups(instance, assignment, region, level, _MORE_SWEEPS * sweeps, key)
        return regrouped, -(-sweeps // _FEWER_SWAP_SWEEPS)

    return lax.cond(is_warm.any(), at_that_level, lambda: (assignment, sweeps))


def _sweep_groups(
    instance: SparseInstance, assignment: Array, region: Array, level: _Level, sweeps: Array, key: Array
) -> Array:
    """The assignment after each of the region's items has been offered a random neighbour's group `sweeps` times."""
    guide = instance.guide
    group_of = take(guide.tours[0], guide.tour_places // level.group_size * level.group_size)
    before, takes_part = take(group_of, assignment), guide.active & take(region, assignment)
    capacity = _counts(group_of, region)
    members, member_count = listed(takes_part)

    def move(sweep: _Sweep, active: Array) -> _Sweep:
        groups, excess, item = sweep.groups.reshape(-1), sweep.excess.reshape(-1), at(members, sweep.turn)
        neighbour = any_member(instance.links.neighbours, item, chance(draws.bits(key, 2 * sweep.proposals)))
        old, new = at(groups, item), at(groups, neighbour)

        def cost_in(group: Array, others: Array, flows: list[Array]) -> Array:
            return jnp.where(others == group, 0, link_cost(instance, flows, group, others))

        def link_changes(neighbours: Array, flows: list[Array]) -> Array:
            others = take(groups, neighbours)
            return cost_in(new, others, flows) - cost_in(old, others, flows)

        def judge() -> Array:
            change = sum_over_links(instance.links, [(item, link_changes)])
            change += own_cost(instance, item, new) - own_cost(instance, item, old)
            # Going from an excess of k to k + 1 adds 2k + 1 to its square.
            crowding = jnp.maximum(2 * at(excess, new) + 1, 0) - jnp.maximum(2 * at(excess, old) - 1, 0)
            rise = change.astype(jnp.float32) + level.crowding_price * crowding.astype(jnp.float32)
            return rise <= level.temperature * allowed_rise(draws.bits(key, 2 * sweep.proposals + 1))

        accepted = lax.cond((new != old) & (at(capacity, new) > 0), judge, lambda: jnp.bool_(False)) & active
        rows, new_excess = (jnp.int32(0), jnp.int32(0)), (at(excess, old) - 1, at(excess, new) + 1)
        return _Sweep(
            groups=put_cells(sweep.groups, rows, (item, item), (new, new), accepted),
            excess=put_cells(sweep.excess, rows, (old, new), new_excess, accepted),
            proposals=sweep.proposals + 1,
            turn=jnp.where(sweep.turn + 1 < member_count, sweep.turn + 1, 0),
        )

    first = _Sweep(before[None], (_counts(before, takes_part) - capacity)[None], jnp.int32(0), jnp.int32(0))
    after = repeat(lambda sweep: sweep.proposals < sweeps * member_count, move, first).groups[0]
    is_blank = take(region, assignment) & ~guide.active
    return _assign_cores(instance, assignment, group_of, after, after != before, is_blank)


def _assign_cores(
    instance: SparseInstance, assignment: Array, group_of: Array, groups: Array, moved: Array, is_blank: Array
) -> Array:
    """Share out the cores of the moved and the blank items among them, first to items that joined a core's group."""
    guide, needs_core = instance.guide, moved | is_blank
    free = take(needs_core, inverse(assignment))
    # In the order of the tour, the free cores of each group are side by side.
    free_in_tour, _ = listed(take(free, guide.tours[0]))
    free_so_far = jnp.cumsum(take(_counts(group_of, free), guide.tours[0]), dtype=jnp.int32)
    first_free = take(free_so_far, guide.tour_places) - _counts(group_of, free)

    by_group = jnp.argsort(jnp.where(moved, groups, instance.padded)).astype(jnp.int32)
    joined = _counts(groups, moved)
    rank_in_group = inverse(by_group) - take(jnp.cumsum(joined, dtype=jnp.int32) - joined, groups)
    fits = moved & (rank_in_group < take(_counts(group_of, free), groups))
    cores = take(guide.tours[0], take(free_in_tour, jnp.where(fits, take(first_free, groups) + rank_in_group, 0)))

    spare_cores, _ = listed(free & (_counts(cores, fits) == 0))
    left_over = needs_core & ~fits
    other_cores = take(spare_cores, jnp.maximum(jnp.cumsum(left_over, dtype=jnp.int32) - 1, 0))
    return jnp.where(fits, cores, jnp.where(left_over, other_cores, assignment))


def _counts(indices: Array, counted: Array) -> Array:
    """How often each index occurs among those that are `counted`."""
    return jnp.zeros(len(indices), jnp.int32).at[indices].add(counted.astype(jnp.int32))
