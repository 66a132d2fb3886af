"""`auto`'s colony: where each ant is sent, and what the nest learns from them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from qap_jax.colony.construction import blind_assignment, construct
from qap_jax.colony.trails import permutation_matrix
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.local_search.base import per_item
from qap_jax.local_search.mean_field import Cooling, Relaxed, relax, relax_if, step_moves
from qap_jax.methods.auto import plans
from qap_jax.methods.auto.ants import Errand, IteratedTabu, Report
from qap_jax.methods.auto.bandit import Bandit, credit, decide
from qap_jax.methods.auto.elite import Elite, admit_all, elite_trails, empty_elite, pick_by_rank, sample
from qap_jax.methods.auto.habits import Habits, habits_for
from qap_jax.methods.auto.plans import CROSS, RANDOM, REHEAT, RELAX, TRAILS
from qap_jax.methods.auto.regions import disturbed
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony, is_opening
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import at, choose, iota, when

# A small problem gets the work of one of this size.
_LEAST_SIZE = 60
# Reheating takes a few cold steps from between two members, whose locations start at this log-weight.
_REHEATING, _REHEAT_STEPS, _REHEAT_PULL = Cooling(2.5, 2.5, 0.7, 0.4, 0.6), 20, 7.5
# The share of a member's items that a crossing, and a mutation, moves.
_CROSSED, _MUTATED = 0.45, 0.33
_FEWEST_MEMBERS, _MOST_MEMBERS = 4, 64
# Of a wide colony's ants, which all see the same elite, only so many count towards starting it again.
_MOST_COUNTED_ANTS = 8
# A wide colony has a large elite. Its ants carry only so many of the members, as mates for their later searches.
_MATES = 16
_PLAN_SALT, _MOTHER_SALT, _FATHER_SALT, _DISTURB_SALT, _CONSTRUCT_SALT, _RELAX_SALT, _MATES_SALT = range(7)


class Nest(NamedTuple):
    elite: Elite
    trails: Float[Array, "n n"]
    bandit: Bandit
    #: The members that the elite may have.
    capacity: Int[Array, ""]
    #: Iterations since the elite was emptied, and since its better half changed.
    age: Int[Array, ""]
    idle: Int[Array, ""]


class Auto(Colony[Nest, Errand, Report]):
    """The default method. Its first iterations are small steps of a memetic tabu search, which give a batch of
    thousands good answers within a second. It then becomes an ant colony with an elite. Each ant starts from a
    relaxation, from the elite or at random, and makes tabu searches by a plan. Plans that put assignments into the
    elite for little work are drawn more often. How it works, and all parameters but `ants`, may change between
    releases.

    Args:
        ants: Ants in each iteration, and so the most cores that one run can use. It is also the first elite's size.
            Left alone, it is 8 on a CPU and enough to fill a GPU.
        effort: An ant's searches make about `effort` · n moves, and more on random matrices.
        apart: Members of the elite differ in at least this share of their items.
    """

    ants: int = static(DefaultWidth(8), 1, 4096)
    effort: float = traced(12.0, 1, 1000)
    apart: float = traced(0.15, 0, 1)

    @property
    def search(self) -> IteratedTabu:
        return IteratedTabu()

    def habits(self, instance: Instance) -> Habits:
        """Internal: what the colony expects to pay. The tuner puts its candidates here."""
        return habits_for(instance)

    def expected_moves(self, size: int) -> float:
        # Relaxations, and last searches that pass the budget, about double an ant's work.
        return 2 * self.ants * self.effort * max(size, _LEAST_SIZE)

    def remember(self, instance: Instance, first: Solution, key: Array) -> Nest:
        return Nest(
            elite=empty_elite(first, max(self.ants, _MOST_MEMBERS)),
            trails=jnp.ones(instance.linear.shape, jnp.float32),
            bandit=plans.untaught_bandit(),
            capacity=jnp.int32(max(self.ants, _FEWEST_MEMBERS)),
            age=jnp.int32(0),
            idle=jnp.int32(0),
        )

    def propose(self, instance: Instance, state: State[Nest], index: Array, key: Array) -> Errand:
        nest, elite = state.memory, state.memory.elite
        habits = self.habits(instance)
        plan = self._plan(state, habits, index, draws.fold(key, _PLAN_SALT))
        kind = plan[plans.ORIGIN]

        mother_slot = pick_by_rank(elite, draws.fold(key, _MOTHER_SALT), habits.greed)
        father_slot = pick_by_rank(elite, draws.fold(key, _FATHER_SALT), habits.greed, but=mother_slot)
        mother, father = at(elite.assignments, mother_slot), at(elite.assignments, father_slot)
        share = jnp.where(kind == RANDOM, 1.0, jnp.where(kind == CROSS, _CROSSED, _MUTATED))
        shape, follow = plan[plans.SHAPE], kind == CROSS
        child = disturbed(instance, mother, elite, father_slot, shape, share, follow, draws.fold(key, _DISTURB_SALT))
        construct_key = draws.fold(key, _CONSTRUCT_SALT)

        def by_trails(_: Array) -> Array:
            return construct(instance, nest.trails, 0.0, construct_key)

        origin = when(kind == TRAILS, by_trails, child)
        if instance.prior is not None:
            by_prior = (kind == RANDOM) & (instance.prior.min() < 1)
            origin = jnp.where(by_prior, blind_assignment(instance, construct_key), origin)
        origin = jnp.where(is_opening(state, index), state.best.assignment, origin)

        relaxed = self._relaxed(instance, plan, mother, father, draws.fold(key, _RELAX_SALT))
        searching = (habits.stamina * self._budget(instance).astype(jnp.float32)).astype(jnp.int32)
        mates = elite if self.ants <= _MOST_MEMBERS else sample(elite, draws.fold(key, _MATES_SALT), _MATES)
        return Errand(plan, mates, origin, relaxed, relaxed.steps_left * step_moves(instance.size) + searching)

    def learn(self, instance: Instance, state: State[Nest], ants: Report, best: Solution) -> Nest:
        nest = state.memory
        apart = jnp.maximum(per_item(instance, self.apart), 1)
        elite, admitted = admit_all(instance, nest.elite, Solution(ants.assignment, ants.cost), nest.capacity, apart)

        beaten = (ants.cost[:, None] < elite.costs[None, :]) & elite.filled[None, :]
        rewards = jnp.where(admitted, beaten.sum(axis=1, dtype=jnp.float32) / elite.filled.sum(dtype=jnp.float32), 0)
        work = ants.spent.astype(jnp.float32) / self._budget(instance).astype(jnp.float32)
        bandit = credit(nest.bandit, ants.plan, rewards, work)

        entered_better_half = (rewards >= 0.5).any()
        idle = jnp.where(entered_better_half, 0, nest.idle + 1)
        idle_ants = (idle * min(self.ants, _MOST_COUNTED_ANTS)).astype(jnp.float32)
        restart = idle_ants >= self.habits(instance).idle_ants * nest.capacity.astype(jnp.float32)
        elite, slots = elite._replace(filled=elite.filled & ~restart), len(elite.filled)
        return Nest(
            elite=elite,
            trails=elite_trails(elite),
            bandit=bandit,
            capacity=jnp.where(restart, jnp.minimum(nest.capacity + nest.capacity // 2, slots), nest.capacity),
            age=jnp.where(restart, 0, jnp.minimum(nest.age + 1, slots)),
            idle=jnp.where(restart, 0, idle),
        )

    def _plan(self, state: State[Nest], habits: Habits, index: Array, key: Array) -> Array:
        nest = state.memory
        founding = (nest.age * self.ants + index < nest.capacity) | (nest.elite.filled.sum() < 2)
        odds = jnp.where(founding, plans.for_founders(habits.odds, habits.founding_odds), habits.odds)
        decisions = iota(plans.DECISIONS)
        chances = draws.uniform(key, decisions)
        # Origins are dealt out in order. Relaxations take longest and come first, so that cores finish together.
        in_order = (index.astype(jnp.float32) + chances) / self.ants
        plan = decide(nest.bandit, odds, jnp.where(decisions == plans.ORIGIN, in_order, chances))
        return jnp.where(state.iteration == 0, plans.opening_plan(plan, index), plan)

    def _relaxed(self, instance: Instance, plan: Array, mother: Array, father: Array, key: Array) -> Relaxed:
        """The plan's relaxation: from the centre, from between two members, or with no steps at all."""
        reheating = plan[plans.ORIGIN] == REHEAT

        def begun() -> Relaxed:
            *fields, work = at(plans.COOLINGS, plan[plans.COOLING])
            steps = (work * self._budget(instance).astype(jnp.float32)).astype(jnp.int32) // step_moves(instance.size)
            pull = reheating.astype(jnp.float32) * _REHEAT_PULL
            bias = pull * jnp.maximum(permutation_matrix(mother), permutation_matrix(father))
            steps, cooling = choose(reheating, (_REHEAT_STEPS, _REHEATING), (steps, Cooling(*fields)))
            return relax(instance, key, bias, steps, cooling)

        return relax_if(reheating | (plan[plans.ORIGIN] == RELAX), begun)

    def _budget(self, instance: Instance) -> Array:
        return (real(self.effort) * jnp.maximum(instance.size, _LEAST_SIZE).astype(jnp.float32)).astype(jnp.int32)
