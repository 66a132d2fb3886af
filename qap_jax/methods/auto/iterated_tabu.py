"""What one of the colony's ants does: perhaps a relaxation, and then tabu searches until its budget is spent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num, UInt32

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution, evaluate
from qap_jax.kernels.dense.rounding import in_int32
from qap_jax.local_search.base import Walk, gpu_slots, placeholder_walk, setup_moves
from qap_jax.local_search.mean_field import MeanFieldState, continue_relaxation, step_moves
from qap_jax.local_search.pausable import Search
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.auto import plans
from qap_jax.methods.auto.elite import Elite, pick
from qap_jax.methods.auto.perturbation import perturbed
from qap_jax.xla import RARE_TASK_SHARE, at, choose, iterate, when

_TABU = RobustTabu(steps=None, tenure_spread=0.8, aspiration=None, patience=0)
# This many moves are added to each tenure, so that a small problem's is long enough to leave a local optimum.
_EXTRA_TENURE = 2
# Perturbing an assignment takes about as long as this many moves.
_PERTURBING_MOVES = 10
#: An ant pauses after this many moves at the latest, so that its counts fit int32.
LONGEST_STRETCH = 2**30
_FIRST_SEARCH_SALT, _TABU_SALT = 16, 2


class AntTask(NamedTuple):
    """What the colony gives an ant."""

    plan: Int[Array, " decisions"]
    elite: Elite
    #: Where the first search starts: the rounding of `relaxed`, if that has steps to take.
    origin: Int[Array, " n"]
    relaxed: MeanFieldState
    #: The ant's work, in moves. Past this, it goes on only while it is finding new bests.
    budget: Int[Array, ""]


class Searches(NamedTuple):
    """All that changes from one of an ant's searches to the next, and so all that a GPU moves from slot to slot."""

    walk: Walk
    #: The best of all its searches. Its cost is that on `in_int32`'s copy of the instance.
    best: Solution
    #: How many searches it has begun.
    begun: Int[Array, ""]
    #: Its work so far, in moves, with all the relaxation's steps counted in advance.
    spent: Int[Array, ""]
    done: Bool[Array, ""]


class Ant(NamedTuple):
    task: AntTask
    searches: Searches
    key: UInt32[Array, " 2"]

    @property
    def done(self) -> Array:
        return self.searches.done


class Report(NamedTuple):
    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    plan: Int[Array, " decisions"]
    spent: Int[Array, ""]


class IteratedTabu(Search[Instance, AntTask, Ant, Report]):
    """Search, perturb the best so far, and search again, as the task's plan says."""

    def start(self, instance: Instance, task: AntTask, key: Array) -> Ant:
        walk = placeholder_walk(_TABU, in_int32(instance, key), key)._replace(done=jnp.bool_(True))
        spent = task.relaxed.steps_left * step_moves(instance.size)
        return Ant(task, Searches(walk, walk.best, jnp.int32(0), spent, jnp.bool_(False)), key)

    def resume(self, instance: Instance, ant: Ant, moves: ArrayLike) -> Ant:
        relaxed, origin = continue_relaxation(
            instance, ant.task.relaxed, ant.task.origin, moves, ant.key, share=RARE_TASK_SHARE
        )
        task, instance = ant.task._replace(origin=origin, relaxed=relaxed), in_int32(instance, ant.key)
        # No search begins until the relaxation is over.
        pause_at = ant.searches.spent + jnp.where(relaxed.steps_left == 0, jnp.minimum(moves, LONGEST_STRETCH), 0)

        def running(now: Searches) -> Array:
            return ~now.done & (now.spent < pause_at)

        def searches(now: Searches, active: Array) -> Searches:
            return _continued(instance, Ant(task, now, ant.key), pause_at, active)

        return Ant(task, iterate(running, searches, ant.searches, slots=gpu_slots(instance)), ant.key)

    def report(self, instance: Instance, ant: Ant) -> Report:
        task, searches = ant.task, ant.searches
        # An ant that is stopped while it relaxes reports its latest rounding.
        best = evaluate(instance, jnp.where(searches.begun == 0, task.origin, searches.best.assignment))
        return Report(best.assignment, best.cost, plans.as_followed(task.plan, searches.begun), searches.spent)

    def work_done(self, instance: Instance, ant: Ant) -> Array:
        return ant.searches.spent - ant.task.relaxed.steps_left * step_moves(instance.size)


def _continued(instance: Instance, ant: Ant, pause_at: Array, active: Array) -> Searches:
    """Go on with the search in progress, or else begin a new one, until it ends or the ant must pause."""
    task, now = ant.task, ant.searches

    def new_walk(_: Walk) -> Walk:
        key = draws.fold(ant.key, _FIRST_SEARCH_SALT + now.begun)
        share, follow = at(plans.CHANGES, task.plan[plans.CHANGE])
        mate, follow = pick(task.elite, key), (follow > 0) & task.elite.filled.any()
        shape = task.plan[plans.SHAPE]
        start = perturbed(instance, now.best.assignment, task.elite, mate, shape, share, follow, key)
        return _TABU.start(instance, jnp.where(now.begun == 0, task.origin, start), draws.fold(key, _TABU_SALT))

    is_new = now.walk.done & active
    before = when(is_new, new_walk, now.walk, share=RARE_TASK_SHARE)
    spent = now.spent + jnp.where(is_new, setup_moves(instance.size) + _PERTURBING_MOVES, 0)
    is_past_budget = spent >= task.budget
    moves = jnp.where(is_past_budget, pause_at, jnp.minimum(pause_at, task.budget)) - spent

    def running(walk: Walk) -> Array:
        return active & ~walk.done & (walk.moves - before.moves < moves)

    walk = _planned_search(instance, task.plan, is_past_budget).move_while(instance, before, running)
    spent, begun = spent + walk.moves - before.moves, now.begun + is_new.astype(jnp.int32)
    best = choose((begun == 1) | (walk.best.cost <= now.best.cost), walk.best, now.best)
    return Searches(walk, best, begun, spent, walk.done & (spent >= task.budget))


def _planned_search(instance: Instance, plan: Array, is_past_budget: Array) -> RobustTabu:
    """Return the plan's tabu search. Past its budget, an ant has at most the patience of a short search."""
    tenure = at(plans.TENURES, plan[plans.TENURE]) + _EXTRA_TENURE / jnp.maximum(instance.size, 1).astype(jnp.float32)
    option = jnp.where(is_past_budget, jnp.minimum(plan[plans.PATIENCE], plans.SHORT_SEARCH), plan[plans.PATIENCE])
    return _TABU.replace(tenure=tenure, patience=at(plans.PATIENCES, option))
