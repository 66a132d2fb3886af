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
from qap_jax.kernels.sparse.chains import FURTHER_SWAPS, ChainStep, chain_from, cycle_of_three
from qap_jax.kernels.sparse.instance import Likeness, SparseInstance
from qap_jax.kernels.sparse.moves import Placement, Swap, placed, swap_change, swapped
from qap_jax.kernels.sparse.proposals import KINDS, any_sibling, chance, changes_location, propose
from qap_jax.kernels.sparse.regions import listed, proposal_work
from qap_jax.starts.alignment import TYPICAL_MISFIT
from qap_jax.xla import at, iota, repeat, take

#: The number of entries in a move schedule, which says what kind of proposal comes next.
MOVE_SCHEDULE_LENGTH = 128
# Each entry serves for 2⁵ proposals in a row, so that a CPU predicts its branches.
_ENTRY_BITS = 5
_CHAIN_SALT = 1
# Under a bound on the moves, one proposal in so many sends its item back, and one in so many is a cycle of three.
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


class SweepSettings(NamedTuple):
    """The settings of one iteration's sweeps."""

    temperature: Float[Array, ""]
    #: The weight of the nodes' signatures, in units of the temperature, so that it fades as the search cools.
    trust: Float[Array, ""]
    #: The kinds of proposal, as rows of `KINDS`, in the order in which they are made over and over.
    move_schedule: Int[Array, " entries"]
    bound: MoveBound | None = None


class SweepResult(NamedTuple):
    """The outcome of one region's sweeps."""

    assignment: Int[Array, " n"]
    #: For each kind of proposal, the sum of its accepted changes' magnitudes in one sweep.
    accepted_change: Float[Array, " kinds"]


class _Turn(NamedTuple):
    """Whose turn it is. The region's items are listed, and each stretch of the list gets all its sweeps at once."""

    #: The positions in the list of the current item and of its stretch's first item.
    place: Int[Array, ""]
    stretch_start: Int[Array, ""]
    #: How many turns this sweep of the stretch has had, and how many of its sweeps are over.
    turns: Int[Array, ""]
    sweeps: Int[Array, ""]

    def following(self, members: Array, stretch: Array, sweeps: Array) -> "_Turn":
        onward = jnp.where(self.place + 1 < members, self.place + 1, 0)
        sweep_ends = self.turns + 1 == stretch
        stretch_ends = sweep_ends & (self.sweeps + 1 == sweeps)
        start = jnp.where(stretch_ends, onward, self.stretch_start)
        sweeps_over = jnp.where(stretch_ends, 0, self.sweeps + sweep_ends.astype(jnp.int32))
        return _Turn(jnp.where(sweep_ends, start, onward), start, jnp.where(sweep_ends, 0, self.turns + 1), sweeps_over)


class _Sweep(NamedTuple):
    placement: Placement
    proposals: Int[Array, ""]
    turn: _Turn
    accepted_change: Float[Array, " kinds"]
    #: Under a bound, how many items are away from the start.
    away: Int[Array, ""]


def sweeps_per_iteration(instance: SparseInstance) -> Array:
    """How many sweeps an iteration makes. The driver plans by it, so it also takes an instance of NumPy's arrays."""
    xp = instance.movable.__array_namespace__()
    wanted = xp.maximum(_LEAST_WORK_PER_ITEM * instance.size, _ITERATION_WORK)
    return xp.clip(wanted // xp.maximum(sweep_work(instance), 1), *SWEEPS_RANGE)


def sweep_work(instance: SparseInstance) -> Array:
    """The work of one proposal for each active item."""
    return (proposal_work(instance) * instance.guide.active.astype(np.int32)).sum(dtype=np.int32)


def sweep_region(
    instance: SparseInstance,
    assignment: Array,
    region: Bool[Array, " n"],
    settings: SweepSettings,
    sweeps: Array,
    key: Array,
) -> SweepResult:
    """Make `sweeps` proposals for each of the region's items, taking them in turn. `region` marks its locations."""
    members, member_count = listed(instance.guide.active & take(region, assignment))
    stretches = jnp.maximum(-(-member_count // _LONGEST_STRETCH), 1)
    stretch, chain_key, bound = -(-member_count // stretches), draws.fold(key, _CHAIN_SALT), settings.bound

    def proposal(placement: Placement, item: Array, kind: Array, number: Array) -> tuple[list[ChainStep], Array, Array]:
        """The swaps of the item's next move, whether that move is possible, and the random bits that will judge it."""
        route_bits, step_bits, verdict_bits = (draws.bits(key, 3 * number + k) for k in range(3))
        chances = [chance(route_bits << 16), chance(route_bits), chance(step_bits)]
        location = propose(instance, placement, item, kind, chances)
        # Judging a move takes only the highest bits, so the lower ones can serve here.
        destination = any_sibling(instance, location, chance(verdict_bits << 16))
        if bound is not None:
            goes_back = (is_away(instance, item, placement.location_of(item)) > 0) & (step_bits % _RETURNS_ONE_IN == 0)
            destination = jnp.where(goes_back, at(instance.initial, item), destination)
        swap = Swap(item, placement.item_at(destination), placement.location_of(item), destination)
        possible = at(region, destination) & changes_location(instance, swap.origin, destination)

        def further_chances(count: int) -> list[Array]:
            return [chance(draws.bits(chain_key, count * number + k)) for k in range(count)]

        if instance.mask is not None:
            links, is_allowed = chain_from(instance, placement, swap, region, further_chances(FURTHER_SWAPS))
            return links, possible & is_allowed, verdict_bits
        if bound is not None:
            third = propose(instance, placement, swap.partner, kind, further_chances(3))
            is_cycle = at(region, third) & (verdict_bits % _CYCLES_ONE_IN == 0)
            return cycle_of_three(placement, swap, third, is_cycle), possible, verdict_bits
        return [ChainStep(placement, swap, jnp.bool_(True))], possible, verdict_bits

    def move(sweep: _Sweep, active: Array) -> _Sweep:
        placement, item = sweep.placement, at(members, sweep.turn.place)
        kind = at(settings.move_schedule, (sweep.proposals >> _ENTRY_BITS) & (MOVE_SCHEDULE_LENGTH - 1))
        links, possible, verdict_bits = proposal(placement, item, kind, sweep.proposals)
        added, price = jnp.int32(0), jnp.float32(0)
        if bound is not None:
            added = reduce(jnp.add, (_added_moves(instance, link) for link in links))
            price = bound.price * added.astype(jnp.float32)
            possible &= sweep.away + added <= bound.most

        judge = partial(_judge, instance, settings, links, price, verdict_bits)
        accepted, change = lax.cond(possible, judge, lambda: (jnp.bool_(False), jnp.float32(0)))
        accepted &= active
        accepted_change = sweep.accepted_change + jnp.where(accepted & (iota(len(KINDS)) == kind), jnp.abs(change), 0)
        turn = sweep.turn.following(member_count, stretch, sweeps)
        for link in links:
            placement = swapped(placement, link.swap, accepted & link.needed)
        away = sweep.away + jnp.where(accepted, added, 0)
        return _Sweep(placement, sweep.proposals + 1, turn, accepted_change, away)

    zero, place = jnp.int32(0), draws.below(key, -1, member_count)
    away = zero if bound is None else is_away(instance, iota(instance.padded), assignment).sum(dtype=jnp.int32)
    first = _Sweep(placed(assignment), zero, _Turn(place, place, zero, zero), jnp.zeros(len(KINDS), jnp.float32), away)
    last = repeat(lambda sweep: sweep.proposals < sweeps * member_count, move, first)
    return SweepResult(last.placement.locations[0], last.accepted_change / sweeps.astype(jnp.float32))


def allowed_rise(bits: Array) -> Array:
    """The rise in cost that Metropolis accepts at a temperature of 1, for 32 random bits."""
    return at(_EXPONENTIAL, bits >> (32 - _QUANTILE_BITS))


def _judge(
    instance: SparseInstance, settings: SweepSettings, links: list[ChainStep], price: Array, bits: Array
) -> tuple[Array, Array]:
    """Whether Metropolis accepts a chain of swaps that has this further `price`, and the chain's change in cost."""
    likeness = instance.guide.likeness

    def effect(link: ChainStep) -> tuple[Array, Array]:
        lost = jnp.float32(0) if likeness is None else _likelihood_lost(likeness, link.swap)
        return swap_change(instance, link.before, link.swap), lost

    change, lost = effect(links[0])
    nothing = jnp.zeros_like(change), jnp.zeros_like(lost)
    for link in links[1:]:
        further_change, further_lost = lax.cond(link.needed, partial(effect, link), lambda: nothing)
        change, lost = change + further_change, lost + further_lost
    change, allowance = change.astype(jnp.float32), allowed_rise(bits)
    if likeness is not None:
        allowance -= settings.trust * lost
    return change + price <= settings.temperature * allowance, change


def _added_moves(instance: SparseInstance, link: ChainStep) -> Array:
    """How many more items are away from the start after this link of a chain."""
    item, partner, origin, destination = link.swap
    after = is_away(instance, item, destination) + is_away(instance, partner, origin)
    return jnp.where(link.needed, after - is_away(instance, item, origin) - is_away(instance, partner, destination), 0)


def _likelihood_lost(likeness: Likeness, swap: Swap) -> Array:
    """How much less likely the two items' signatures are after `swap`, if their errors follow Student's t."""

    def misfit(item: Array, location: Array) -> Array:
        return TYPICAL_MISFIT + jnp.square(at(likeness.items, item) - at(likeness.locations, location)).sum()

    after = misfit(swap.item, swap.destination) * misfit(swap.partner, swap.origin)
    return jnp.log(after / (misfit(swap.item, swap.origin) * misfit(swap.partner, swap.destination)))
