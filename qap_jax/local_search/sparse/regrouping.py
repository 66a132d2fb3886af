"""Moving single items between a machine's groups, which may be overfull for a while.

A swap keeps every group's size, so the border between two racks can only shift if two others shift with it. Here an
item joins a neighbour's group on its own, and pays for any crowding that it causes. At the end each item that moved
takes a core that another has left. The few that find none in their group stray until the next iteration.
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

# An item only ever joins a neighbour, so groups hold together at this many times the temperature that swaps bear.
_HOTTER_THAN_SWAPS = 5.0
# A level is left alone once the temperature is below this share of the cost of cutting one link there.
_FROZEN = 0.15
# The price of crowding, in cut links: this over the group's size while hot, rising to the second as it cools.
_LOOSEST, _TIGHTEST = 24.0, 3.0
# Most proposals here end at once, because the neighbour is in the same group, so they get more sweeps than swaps do.
_MORE_SWEEPS, _FEWER_SWAP_SWEEPS = 2, 4


class Level(NamedTuple):
    group_size: Int[Array, ""]
    temperature: Float[Array, ""]
    #: What a group pays for the square of its excess.
    crowding_price: Float[Array, ""]


class _Sweep(NamedTuple):
    #: A group goes by its first location. Each item's group, and how many items each has beyond its capacity.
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
    """`assignment` regrouped at the outermost level that is not frozen, if any; and the `sweeps` left for swaps."""
    tour, group_sizes = instance.guide.tours[0], jnp.asarray(instance.guide.group_sizes)
    links = instance.links
    total_flow = sum(jnp.abs(flows.astype(jnp.float32)).sum() for flows in links.flows)
    mean_flow = total_flow / jnp.maximum(links.neighbours.first[-1], 1).astype(jnp.float32)
    ends = jnp.full_like(group_sizes, tour[0]), take(tour, group_sizes)
    across = sum(jnp.abs(distance.entries(*ends).astype(jnp.float32)) for distance in instance.distances)
    cut_costs, temperature = mean_flow * across / len(instance.distances), _HOTTER_THAN_SWAPS * temperature
    fluid = temperature > _FROZEN * cut_costs

    group_size, cut_cost = at(group_sizes, fluid.argmax()), at(cut_costs, fluid.argmax())
    coldness = jnp.maximum(cut_cost / temperature, 1)
    price = cut_cost * jnp.minimum(_LOOSEST / group_size.astype(jnp.float32) * coldness**2, _TIGHTEST)
    level = Level(group_size, temperature, price)
    return lax.cond(
        fluid.any(),
        lambda: (
            _regrouped(instance, assignment, region, level, _MORE_SWEEPS * sweeps, key),
            -(-sweeps // _FEWER_SWAP_SWEEPS),
        ),
        lambda: (assignment, sweeps),
    )


def _regrouped(
    instance: SparseInstance, assignment: Array, region: Array, level: Level, sweeps: Array, key: Array
) -> Array:
    guide = instance.guide
    group_of = take(guide.tours[0], guide.tour_places // level.group_size * level.group_size)
    before, mine = take(group_of, assignment), guide.active & take(region, assignment)
    capacity = _counts(group_of, region)
    members, member_count = listed(mine)

    def move(sweep: _Sweep, active: Array) -> _Sweep:
        groups, excess, item = sweep.groups.reshape(-1), sweep.excess.reshape(-1), at(members, sweep.turn)
        neighbour = any_member(instance.links.neighbours, item, chance(draws.bits(key, 2 * sweep.proposals)))
        old, new = at(groups, item), at(groups, neighbour)

        def cost_in(group: Array, there: Array, flows: list[Array]) -> Array:
            return jnp.where(there == group, 0, link_cost(instance, flows, group, there))

        def moving(neighbours: Array, flows: list[Array]) -> Array:
            there = take(groups, neighbours)
            return cost_in(new, there, flows) - cost_in(old, there, flows)

        def judge() -> Array:
            change = sum_over_links(instance.links, [(item, moving)])
            change += own_cost(instance, item, new) - own_cost(instance, item, old)
            # Going from an excess of k to k + 1 adds 2k + 1 to its square.
            crowding = jnp.maximum(2 * at(excess, new) + 1, 0) - jnp.maximum(2 * at(excess, old) - 1, 0)
            rise = change.astype(jnp.float32) + level.crowding_price * crowding.astype(jnp.float32)
            return rise <= level.temperature * allowed_rise(draws.bits(key, 2 * sweep.proposals + 1))

        accepted = lax.cond((new != old) & (at(capacity, new) > 0), judge, lambda: jnp.bool_(False)) & active
        rows, loads = (jnp.int32(0), jnp.int32(0)), (at(excess, old) - 1, at(excess, new) + 1)
        return _Sweep(
            put_cells(sweep.groups, rows, (item, item), (new, new), accepted),
            put_cells(sweep.excess, rows, (old, new), loads, accepted),
            sweep.proposals + 1,
            jnp.where(sweep.turn + 1 < member_count, sweep.turn + 1, 0),
        )

    first = _Sweep(before[None], (_counts(before, mine) - capacity)[None], jnp.int32(0), jnp.int32(0))
    after = repeat(lambda sweep: sweep.proposals < sweeps * member_count, move, first).groups[0]
    blank = take(region, assignment) & ~guide.active
    return _seated(instance, assignment, group_of, after, after != before, blank)


def _seated(
    instance: SparseInstance, assignment: Array, group_of: Array, groups: Array, moved: Array, blank: Array
) -> Array:
    """Deal out the locations that `moved` and `blank` items held, first to the items that joined their groups."""
    guide, size = instance.guide, instance.padded
    unseated = moved | blank
    free = take(unseated, inverse(assignment))
    # In the order of the tour, the free locations of each group are side by side.
    free_places, _ = listed(take(free, guide.tours[0]))
    first_free = jnp.cumsum(take(_counts(group_of, free), guide.tours[0]), dtype=jnp.int32)
    first_free = take(first_free, guide.tour_places) - _counts(group_of, free)

    queue = jnp.argsort(jnp.where(moved, groups, size)).astype(jnp.int32)
    joined = _counts(groups, moved)
    place_in_line = inverse(queue) - take(jnp.cumsum(joined, dtype=jnp.int32) - joined, groups)
    welcome = moved & (place_in_line < take(_counts(group_of, free), groups))
    seats = take(guide.tours[0], take(free_places, jnp.where(welcome, take(first_free, groups) + place_in_line, 0)))

    left_over, _ = listed(free & (_counts(seats, welcome) == 0))
    straying = unseated & ~welcome
    strays_seats = take(left_over, jnp.maximum(jnp.cumsum(straying, dtype=jnp.int32) - 1, 0))
    return jnp.where(welcome, seats, jnp.where(straying, strays_seats, assignment))


def _counts(indices: Array, counted: Array) -> Array:
    """How often each index occurs among those that are `counted`."""
    return jnp.zeros(len(indices), jnp.int32).at[indices].add(counted.astype(jnp.int32))
