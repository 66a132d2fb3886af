"""Metropolis sweeps over one region of a sparse problem, at one temperature.

A region is a set of locations and the items on them. A sweep swaps only inside its region, so that the regions of one
assignment can be swept side by side, and put together again.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.moved import is_away
from qap_jax.kernels.sparse.chains import FURTHER_SWAPS, Link, chain_from, cycle_of_three
from qap_jax.kernels.sparse.instance import Likeness, SparseInstance
from qap_jax.kernels.sparse.moves import Placement, Swap, placed, swap_change, swapped
from qap_jax.kernels.sparse.proposals import KINDS, any_sibling, chance, changes_location, propose
from qap_jax.kernels.sparse.regions import listed, proposal_work
from qap_jax.starts.alignment import TYPICAL_MISFIT
from qap_jax.xla import at, iota, repeat, take

#: Proposals are dealt from a deck of kinds. Each card serves for 2⁵ in a row, so that a CPU predicts its branches.
DECK = 128
_CARD_BITS = 5
_CHAIN_SALT = 1
# How often, under a bound on the moves, an item is offered its way back, and a swap becomes a cycle of three.
_RETURNS_ONE_IN, _CYCLES_ONE_IN = 4, 4

# An iteration's work, in the units of `proposal_work`. It is long beside handing work to another core, and beside its
# own few passes over all items, but short beside a time limit.
_ITERATION_WORK, _LEAST_WORK_PER_ITEM = 2**19, 20
SWEEPS_RANGE = (2, 128)
# About as many items as fit in a core's own cache, with their links and locations.
_LONGEST_STRETCH = 5120

# Metropolis accepts a rise of less than -T · log(u). A table of quantiles of -log(u) is faster than the logarithm.
_QUANTILE_BITS = 12
_EXPONENTIAL = -np.log((np.arange(2**_QUANTILE_BITS) + 0.5) / 2**_QUANTILE_BITS).astype(np.float32)


class MoveBound(NamedTuple):
    #: The most items that may be away from the start, and what each of them adds to the cost that is annealed.
    most: Int[Array, ""]
    price: Float[Array, ""]


class Heat(NamedTuple):
    temperature: Float[Array, ""]
    #: The weight of the nodes' likeness, in units of the temperature, so that it fades as the search cools.
    trust: Float[Array, ""]
    #: The kind of proposal on each card.
    deck: Int[Array, " DECK"]
    bound: MoveBound | None = None


class Swept(NamedTuple):
    assignment: Int[Array, " n"]
    #: For each kind of proposal, the sum of its accepted changes' magnitudes in one sweep.
    stirred: Float[Array, " kinds"]


class _Turn(NamedTuple):
    """Whose turn it is. A stretch of the region's list gets all of its sweeps before the next stretch begins."""

    place: Int[Array, ""]
    stretch_start: Int[Array, ""]
    #: Turns taken in this sweep of the stretch, and its sweeps that are over.
    turns: Int[Array, ""]
    sweeps: Int[Array, ""]

    def following(self, members: Array, stretch: Array, sweeps: Array) -> "_Turn":
        onward = jnp.where(self.place + 1 < members, self.place + 1, 0)
        swept = self.turns + 1 == stretch
        finished = swept & (self.sweeps + 1 == sweeps)
        start = jnp.where(finished, onward, self.stretch_start)
        sweeps_over = jnp.where(finished, 0, self.sweeps + swept.astype(jnp.int32))
        return _Turn(jnp.where(swept, start, onward), start, jnp.where(swept, 0, self.turns + 1), sweeps_over)


class _Sweep(NamedTuple):
    placement: Placement
    proposals: Int[Array, ""]
    turn: _Turn
    stirred: Float[Array, " kinds"]
    #: Under a bound, how many items are away from the start.
    away: Int[Array, ""]


def sweeps_per_iteration(instance: SparseInstance) -> Array:
    """This and `sweep_work` also take the host's instance, by which the driver plans."""
    xp = instance.movable.__array_namespace__()
    wanted = xp.maximum(_LEAST_WORK_PER_ITEM * instance.size, _ITERATION_WORK)
    return xp.clip(wanted // xp.maximum(sweep_work(instance), 1), *SWEEPS_RANGE)


def sweep_work(instance: SparseInstance) -> Array:
    """The work of one proposal for each active item."""
    return (proposal_work(instance) * instance.guide.active.astype(np.int32)).sum(dtype=np.int32)


def sweep_region(
    instance: SparseInstance, assignment: Array, region: Bool[Array, " n"], heat: Heat, sweeps: Array, key: Array
) -> Swept:
    """Make `sweeps` proposals for each of the region's items, taking them in turn. `region` marks its locations."""
    members, member_count = listed(instance.guide.active & take(region, assignment))
    stretches = jnp.maximum(-(-member_count // _LONGEST_STRETCH), 1)
    stretch, chain_key = -(-member_count // stretches), draws.fold(key, _CHAIN_SALT)

    def move(sweep: _Sweep, active: Array) -> _Sweep:
        placement, item = sweep.placement, at(members, sweep.turn.place)
        kind = at(heat.deck, (sweep.proposals >> _CARD_BITS) & (DECK - 1))
        route, step, verdict = (draws.bits(key, 3 * sweep.proposals + k) for k in range(3))
        chances = [chance(route << 16), chance(route), chance(step)]
        # The verdict takes only its highest bits.
        destination = any_sibling(instance, propose(instance, placement, item, kind, chances), chance(verdict << 16))
        if heat.bound is not None:
            goes_back = (is_away(instance, item, placement.location_of(item)) > 0) & (step % _RETURNS_ONE_IN == 0)
            destination = jnp.where(goes_back, at(instance.initial, item), destination)
        swap = Swap(item, placement.item_at(destination), placement.location_of(item), destination)

        links = [Link(placement, swap, jnp.bool_(True))]
        possible = at(region, destination) & changes_location(instance, swap.origin, destination)
        if instance.mask is not None:
            counters = (FURTHER_SWAPS * sweep.proposals + k for k in range(FURTHER_SWAPS))
            further_chances = [chance(draws.bits(chain_key, counter)) for counter in counters]
            links, closes = chain_from(instance, placement, swap, region, further_chances)
            possible &= closes
        elif heat.bound is not None:
            further_chances = [chance(draws.bits(chain_key, 3 * sweep.proposals + k)) for k in range(3)]
            third = propose(instance, placement, swap.partner, kind, further_chances)
            links = cycle_of_three(placement, swap, third, at(region, third) & (verdict % _CYCLES_ONE_IN == 0))
        added, price = jnp.int32(0), jnp.float32(0)
        if heat.bound is not None:
            added = reduce(jnp.add, (_added_moves(instance, link) for link in links))
            price = heat.bound.price * added.astype(jnp.float32)
            possible &= sweep.away + added <= heat.bound.most

        def judge() -> tuple[Array, Array]:
            change, lost = _effect(instance, links[0])
            nothing = jnp.zeros_like(change), jnp.zeros_like(lost)
            for link in links[1:]:
                further_change, further_lost = lax.cond(link.needed, partial(_effect, instance, link), lambda: nothing)
                change, lost = change + further_change, lost + further_lost
            change, allowance = change.astype(jnp.float32), allowed_rise(verdict)
            if instance.guide.likeness is not None:
                allowance -= heat.trust * lost
            return change + price <= heat.temperature * allowance, change

        accepted, change = lax.cond(possible, judge, lambda: (jnp.bool_(False), jnp.float32(0)))
        accepted &= active
        stirred = sweep.stirred + jnp.where(accepted & (iota(len(KINDS)) == kind), jnp.abs(change), 0)
        turn = sweep.turn.following(member_count, stretch, sweeps)
        for link in links:
            placement = swapped(placement, link.swap, accepted & link.needed)
        away = sweep.away + jnp.where(accepted, added, 0)
        return _Sweep(placement, sweep.proposals + 1, turn, stirred, away)

    zero, place = jnp.int32(0), draws.below(key, -1, member_count)
    away = zero if heat.bound is None else is_away(instance, iota(instance.padded), assignment).sum(dtype=jnp.int32)
    first = _Sweep(placed(assignment), zero, _Turn(place, place, zero, zero), jnp.zeros(len(KINDS), jnp.float32), away)
    last = repeat(lambda sweep: sweep.proposals < sweeps * member_count, move, first)
    return Swept(last.placement.locations[0], last.stirred / sweeps.astype(jnp.float32))


def allowed_rise(bits: Array) -> Array:
    """The rise in cost that Metropolis accepts at a temperature of 1, for 32 random bits."""
    return at(_EXPONENTIAL, bits >> (32 - _QUANTILE_BITS))


def _added_moves(instance: SparseInstance, link: Link) -> Array:
    """How many more items are away from the start after this link of a chain."""
    item, partner, origin, destination = link.swap
    after = is_away(instance, item, destination) + is_away(instance, partner, origin)
    return jnp.where(link.needed, after - is_away(instance, item, origin) - is_away(instance, partner, destination), 0)


def _effect(instance: SparseInstance, link: Link) -> tuple[Array, Array]:
    """The change in cost of one swap, and the likeness that it loses."""
    likeness = instance.guide.likeness
    lost = jnp.float32(0) if likeness is None else _likeness_lost(likeness, link.swap)
    return swap_change(instance, link.before, link.swap), lost


def _likeness_lost(likeness: Likeness, swap: Swap) -> Array:
    """How much less likely the two items' signatures are after `swap`, if their errors follow Student's t."""

    def misfit(item: Array, location: Array) -> Array:
        return TYPICAL_MISFIT + jnp.square(at(likeness.items, item) - at(likeness.locations, location)).sum()

    after = misfit(swap.item, swap.destination) * misfit(swap.partner, swap.origin)
    return jnp.log(after / (misfit(swap.item, swap.origin) * misfit(swap.partner, swap.destination)))
