"""What one of `auto`'s ants does: perhaps a relaxation, and then tabu searches until its share of work is spent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num, UInt32

from qap_jax.kernels import draws
from qap_jax.kernels.instance import Instance, Solution, evaluate
from qap_jax.kernels.rounding import in_int32
from qap_jax.local_search.base import Walk, no_walk, setup_moves
from qap_jax.local_search.mean_field import Relaxed, descend, hardened, step_moves
from qap_jax.local_search.pausable import Search
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.auto import plans
from qap_jax.methods.auto.elite import Elite, pick
from qap_jax.methods.auto.regions import disturbed
from qap_jax.xla import at, choose

_TABU = RobustTabu(steps=None, tenure_spread=0.8, aspiration=None, patience=0)
# These many moves are added to each tenure, so that a small problem's is long enough to leave a local optimum.
_LEAST_TENURE = 2
# Disturbing an assignment takes about as long as these many moves.
_DISTURBING_MOVES = 10
_LONGEST_STRETCH = 2**30
_FIRST_SEARCH_SALT, _TABU_SALT = 16, 2


class Errand(NamedTuple):
    """What the colony gives an ant."""

    plan: Int[Array, " decisions"]
    elite: Elite
    #: Where the first search starts: the rounding of `relaxed`, if that has steps to take.
    origin: Int[Array, " n"]
    relaxed: Relaxed
    #: Its work, in moves. Past this, it only goes on while it is finding new bests.
    budget: Int[Array, ""]


class Ant(NamedTuple):
    errand: Errand
    walk: Walk
    #: The best of all its searches. Its cost is that on `in_int32`'s copy of the instance.
    best: Solution
    searches: Int[Array, ""]
    #: Work so far, in moves, with all the relaxation's steps counted in advance.
    spent: Int[Array, ""]
    key: UInt32[Array, " 2"]
    done: Bool[Array, ""]


class Report(NamedTuple):
    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    plan: Int[Array, " decisions"]
    spent: Int[Array, ""]


class IteratedTabu(Search[Instance, Errand, Ant, Report]):
    """Search, disturb the best so far, and search again, as the errand's plan says."""

    def start(self, instance: Instance, errand: Errand, key: Array) -> Ant:
        walk = no_walk(_TABU, in_int32(instance, key), key)._replace(done=jnp.bool_(True))
        spent = errand.relaxed.steps_left * step_moves(instance.size)
        return Ant(errand, walk, walk.best, jnp.int32(0), spent, key, jnp.bool_(False))

    def resume(self, instance: Instance, ant: Ant, moves: ArrayLike) -> Ant:
        def relax_on(errand: Errand) -> Errand:
            relaxed = descend(instance, errand.relaxed, moves)
            return errand._replace(origin=hardened(instance, relaxed, ant.key), relaxed=relaxed)

        errand = lax.cond(ant.errand.relaxed.steps_left > 0, relax_on, lambda errand: errand, ant.errand)
        instance = in_int32(instance, ant.key)
        origin, relaxed = errand.origin, errand.relaxed
        pause_at = ant.spent + jnp.where(relaxed.steps_left == 0, jnp.minimum(moves, _LONGEST_STRETCH), 0)

        def next_search(ant: Ant) -> Walk:
            key = draws.fold(ant.key, _FIRST_SEARCH_SALT + ant.searches)
            share, follow = at(plans.CHANGES, errand.plan[plans.CHANGE])
            mate, follow = pick(errand.elite, key), (follow > 0) & errand.elite.filled.any()
            shape = errand.plan[plans.SHAPE]
            start = disturbed(instance, ant.best.assignment, errand.elite, mate, shape, share, follow, key)
            return _TABU.start(instance, jnp.where(ant.searches == 0, origin, start), draws.fold(key, _TABU_SALT))

        def go_on(ant: Ant) -> Ant:
            anew = ant.walk.done
            before = lax.cond(anew, next_search, lambda ant: ant.walk, ant)
            spent = ant.spent + jnp.where(anew, setup_moves(instance.size) + _DISTURBING_MOVES, 0)
            overtime = spent >= errand.budget
            stop_at = jnp.where(overtime, pause_at, jnp.minimum(pause_at, errand.budget))
            walk = _planned_search(instance, errand.plan, overtime).resume(instance, before, stop_at - spent)
            spent += walk.moves - before.moves
            searches = ant.searches + anew.astype(jnp.int32)
            best = choose((searches == 1) | (walk.best.cost <= ant.best.cost), walk.best, ant.best)
            done = walk.done & (spent >= errand.budget)
            return ant._replace(walk=walk, best=best, searches=searches, spent=spent, done=done)

        return lax.while_loop(lambda ant: ~ant.done & (ant.spent < pause_at), go_on, ant._replace(errand=errand))

    def report(self, instance: Instance, ant: Ant) -> Report:
        # An ant that is stopped while it relaxes still has a rounding to show.
        best = evaluate(instance, jnp.where(ant.searches == 0, ant.errand.origin, ant.best.assignment))
        return Report(best.assignment, best.cost, plans.as_followed(ant.errand.plan, ant.searches), ant.spent)

    def work_done(self, instance: Instance, ant: Ant) -> Array:
        return ant.spent - ant.errand.relaxed.steps_left * step_moves(instance.size)


def _planned_search(instance: Instance, plan: Array, overtime: Array) -> RobustTabu:
    tenure = at(plans.TENURES, plan[plans.TENURE]) + _LEAST_TENURE / jnp.maximum(instance.size, 1).astype(jnp.float32)
    option = jnp.where(overtime, jnp.minimum(plan[plans.PATIENCE], plans.SHORT_SEARCH), plan[plans.PATIENCE])
    return _TABU.replace(tenure=tenure, patience=at(plans.PATIENCES, option))
