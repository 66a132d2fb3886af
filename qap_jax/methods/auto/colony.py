"""`auto`'s colony: the task that each ant gets, and what the colony learns from the ants' reports."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from qap_jax.colony.construction import assignment_without_trails, construct
from qap_jax.colony.trails import permutation_matrix
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.local_search.base import per_item
from qap_jax.local_search.mean_field import MeanFieldSettings, MeanFieldState, begin_relaxation_if, relax, step_moves
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.auto import plans
from qap_jax.methods.auto.bandit import Bandit, credit, decide, new_bandit
from qap_jax.methods.auto.elite import Elite, admit_all, elite_trails, empty_elite, pick_by_rank, sample
from qap_jax.methods.auto.iterated_tabu import AntTask, IteratedTabu, Report
from qap_jax.methods.auto.perturbation import perturbed
from qap_jax.methods.auto.plans import CROSS, RANDOM, REHEAT, RELAX, TRAILS
from qap_jax.methods.auto.strategy_priors import StrategyPriors, priors_for
from qap_jax.methods.base import Method, State
from qap_jax.methods.colony import Colony, is_first_ant
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.multiple_descent import MultipleDescent
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import at, choose, iota, when

#: Past this size, one swap table takes too long to build.
LARGEST_TABLE = 1500
# Up to this size, short searches find the optimum before a colony has learnt anything, and compile in a quarter of its
# time. The driver then runs the opening alone. `search`, and checkpoints that have no opening, use these restarts.
_LARGEST_WITHOUT_A_COLONY = 15
# So few swaps are open at that size that only long tenures lead far from a local optimum.
_RESTARTS = MultipleDescent(
    ants=DefaultWidth(16), local_search=RobustTabu(steps=20, tenure=2, tenure_spread=0.8, aspiration=None)
)

# A smaller problem gets the work of one of this size.
_LEAST_SIZE = 60
# Reheating takes a few cold steps from between two members, whose locations start at this log-weight.
_REHEATING, _REHEAT_STEPS, _REHEAT_LOG_WEIGHT = MeanFieldSettings(2.5, 2.5, 0.7, 0.4, 0.6), 20, 7.5
# The share of a member's items that a crossing, and a mutation, moves.
_CROSSED, _MUTATED = 0.45, 0.33
_FEWEST_MEMBERS, _MOST_MEMBERS = 4, 64
# Of a wide colony's ants, which all see the same elite, only so many count towards starting it again.
_MOST_COUNTED_ANTS = 8
# A wide colony has a large elite. Its ants carry only so many of the members, as mates for their later searches.
_MATES = 16
_PLAN_SALT, _MOTHER_SALT, _FATHER_SALT, _PERTURB_SALT, _CONSTRUCT_SALT, _RELAX_SALT, _MATES_SALT = range(7)


class ColonyState(NamedTuple):
    elite: Elite
    trails: Float[Array, "n n"]
    bandit: Bandit
    #: How many members the elite may have.
    capacity: Int[Array, ""]
    #: Iterations since the elite was emptied, and since its better half changed.
    age: Int[Array, ""]
    idle: Int[Array, ""]


class Auto(Colony[ColonyState, AntTask, Report]):
    """The default method, which chooses how to search from the problem itself and from what pays as it runs.

    A run opens with short tabu searches from crossings and mutations of a few good assignments, so that even a very
    short limit gives a good answer. It then goes on as an ant colony that keeps an elite of good assignments which
    differ from each other. Each ant starts from a relaxation, from the elite or at random, and makes tabu searches by a
    plan; plans that bring assignments into the elite for little work are drawn more often. When the elite stops
    improving, it starts again with more members. Large sparse problems go to `SparseAnnealing` instead, dense ones of
    more than 1500 items to a relaxation alone, and those with `max_moves` to a search that keeps to that bound.

    How it works, and all parameters but `ants`, may change between releases.

    Args:
        ants: Ants in each iteration, and so the most cores that one run can use. It is also the first elite's size.
            Left alone, it is 8 on a CPU and enough to fill a GPU.
        effort: An ant's searches make `effort` · max(n, 60) moves, times a factor from 0.4 for dominant flows to 2.5
            for random matrices. It scales the opening's steps too.
        apart: Members of the elite differ in at least this share of their items.
    """

    ants: int = static(DefaultWidth(8), 1, 4096)
    effort: float = traced(12.0, 1, 1000)
    apart: float = traced(0.15, 0, 1)

    uses_structure: ClassVar[bool] = True
    has_opening: ClassVar[bool] = True
    is_automatic: ClassVar[bool] = True

    def for_size(self, size: int) -> Method:
        if not self.needs_its_colony(size):
            return _RESTARTS
        return self if size <= LARGEST_TABLE else LargeRelaxation()

    def needs_its_colony(self, size: int) -> bool:
        """Whether a problem of this size gets the colony. A tiny one does only if the user has changed anything."""
        if size > _LARGEST_WITHOUT_A_COLONY or type(self) is not Auto:
            return True
        # Types are compared first, because a traced value cannot be compared, and `ants=8` counts as a change.
        pairs = zip(self.settings().values(), Auto().settings().values(), strict=True)
        return any(type(value) is not type(default) or value != default for value, default in pairs)

    @property
    def search(self) -> IteratedTabu:
        return IteratedTabu()

    def strategy_priors(self, instance: Instance) -> StrategyPriors:
        """Return what the colony expects to pay on this problem. experiments/tune_colony.py puts its candidates here.

        They are worked out at each use, so that they are no part of the state or of a checkpoint. That takes two matrix
        products, which is little beside one ant's searches.
        """
        return priors_for(instance)

    def expected_moves(self, size: int) -> float:
        # Relaxations, and last searches that pass the budget, about double an ant's work.
        return 2 * self.ants * self.effort * max(size, _LEAST_SIZE)

    def remember(self, instance: Instance, first: Solution, key: Array) -> ColonyState:
        return ColonyState(
            elite=empty_elite(first, max(self.ants, _MOST_MEMBERS)),
            trails=jnp.ones(instance.linear.shape, jnp.float32),
            bandit=new_bandit(plans.DECISIONS, plans.MOST_OPTIONS),
            capacity=jnp.int32(max(self.ants, _FEWEST_MEMBERS)),
            age=jnp.int32(0),
            idle=jnp.int32(0),
        )

    def propose(self, instance: Instance, state: State[ColonyState], index: Array, key: Array) -> AntTask:
        colony, elite = state.memory, state.memory.elite
        priors = self.strategy_priors(instance)
        plan = self._plan(state, priors, index, draws.fold(key, _PLAN_SALT))
        origin_kind = plan[plans.ORIGIN]

        # A random start, a crossing and a mutation are all perturbations of the mother, by different shares.
        mother_slot = pick_by_rank(elite, draws.fold(key, _MOTHER_SALT), priors.greed)
        father_slot = pick_by_rank(elite, draws.fold(key, _FATHER_SALT), priors.greed, but=mother_slot)
        mother, father = at(elite.assignments, mother_slot), at(elite.assignments, father_slot)
        share = jnp.where(origin_kind == RANDOM, 1.0, jnp.where(origin_kind == CROSS, _CROSSED, _MUTATED))
        shape, follow = plan[plans.SHAPE], origin_kind == CROSS
        child = perturbed(instance, mother, elite, father_slot, shape, share, follow, draws.fold(key, _PERTURB_SALT))
        construct_key = draws.fold(key, _CONSTRUCT_SALT)

        def by_trails(_: Array) -> Array:
            return construct(instance, colony.trails, 0.0, construct_key)

        origin = when(origin_kind == TRAILS, by_trails, child)
        if instance.prior is not None:
            by_prior = (origin_kind == RANDOM) & (instance.prior.min() < 1)
            origin = jnp.where(by_prior, assignment_without_trails(instance, construct_key), origin)
        origin = jnp.where(is_first_ant(state, index), state.best.assignment, origin)

        relaxed = self._relaxed(instance, plan, mother, father, draws.fold(key, _RELAX_SALT))
        search_moves = (priors.budget_factor * self._budget(instance).astype(jnp.float32)).astype(jnp.int32)
        mates = elite if self.ants <= _MOST_MEMBERS else sample(elite, draws.fold(key, _MATES_SALT), _MATES)
        return AntTask(plan, mates, origin, relaxed, relaxed.steps_left * step_moves(instance.size) + search_moves)

    def learn(self, instance: Instance, state: State[ColonyState], ants: Report, best: Solution) -> ColonyState:
        colony = state.memory
        apart = jnp.maximum(per_item(instance, self.apart), 1)
        found = Solution(ants.assignment, ants.cost)
        elite, admitted = admit_all(instance, colony.elite, found, colony.capacity, apart)

        # An ant that enters the elite is rewarded by the share of the members that it beats.
        beaten = (ants.cost[:, None] < elite.costs[None, :]) & elite.filled[None, :]
        rewards = jnp.where(admitted, beaten.sum(axis=1, dtype=jnp.float32) / elite.filled.sum(dtype=jnp.float32), 0)
        work = ants.spent.astype(jnp.float32) / self._budget(instance).astype(jnp.float32)
        bandit = credit(colony.bandit, ants.plan, rewards, work)

        # An elite whose better half has long been the same is emptied, and grows by half.
        entered_better_half = (rewards >= 0.5).any()
        idle = jnp.where(entered_better_half, 0, colony.idle + 1)
        idle_ants = (idle * min(self.ants, _MOST_COUNTED_ANTS)).astype(jnp.float32)
        restart = idle_ants >= self.strategy_priors(instance).idle_ants * colony.capacity.astype(jnp.float32)
        elite, slots = elite._replace(filled=elite.filled & ~restart), len(elite.filled)
        return ColonyState(
            elite=elite,
            trails=elite_trails(elite),
            bandit=bandit,
            capacity=jnp.where(restart, jnp.minimum(colony.capacity + colony.capacity // 2, slots), colony.capacity),
            age=jnp.where(restart, 0, jnp.minimum(colony.age + 1, slots)),
            idle=jnp.where(restart, 0, idle),
        )

    def _plan(self, state: State[ColonyState], priors: StrategyPriors, index: Array, key: Array) -> Array:
        """Draw the plan of ant `index`."""
        colony = state.memory
        is_filling = (colony.age * self.ants + index < colony.capacity) | (colony.elite.filled.sum() < 2)
        odds = jnp.where(is_filling, plans.without_members(priors.odds, priors.relaxation_odds), priors.odds)
        decisions = iota(plans.DECISIONS)
        chances = draws.uniform(key, decisions)
        # Origins are dealt out in order. Relaxations take longest and come first, so that cores finish together.
        in_order = (index.astype(jnp.float32) + chances) / self.ants
        plan = decide(colony.bandit, odds, jnp.where(decisions == plans.ORIGIN, in_order, chances))
        return jnp.where(state.iteration == 0, plans.first_plan(plan, index), plan)

    def _relaxed(self, instance: Instance, plan: Array, mother: Array, father: Array, key: Array) -> MeanFieldState:
        """Begin the plan's relaxation: from the centre, from between two members, or with no steps at all."""
        reheating = plan[plans.ORIGIN] == REHEAT

        def begun() -> MeanFieldState:
            *cooling_numbers, work = at(plans.COOLINGS, plan[plans.COOLING])
            steps = (work * self._budget(instance).astype(jnp.float32)).astype(jnp.int32) // step_moves(instance.size)
            log_weight = reheating.astype(jnp.float32) * _REHEAT_LOG_WEIGHT
            bias = log_weight * jnp.maximum(permutation_matrix(mother), permutation_matrix(father))
            steps, cooling = choose(
                reheating, (_REHEAT_STEPS, _REHEATING), (steps, MeanFieldSettings(*cooling_numbers))
            )
            return relax(instance, key, bias, steps, cooling)

        return begin_relaxation_if(reheating | (plan[plans.ORIGIN] == RELAX), begun)

    def _budget(self, instance: Instance) -> Array:
        """Return the moves that `effort` stands for."""
        return (real(self.effort) * jnp.maximum(instance.size, _LEAST_SIZE).astype(jnp.float32)).astype(jnp.int32)
