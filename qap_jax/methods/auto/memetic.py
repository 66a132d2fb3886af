"""What one of the opening's ants does: perhaps a relaxation, and then tabu searches from children of its own pool."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num, UInt32

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, evaluate
from qap_jax.kernels.dense.rounding import rounded
from qap_jax.local_search.base import Walk, gpu_slots, per_item, placeholder_walk, setup_moves
from qap_jax.local_search.item_tabu import ItemTabu
from qap_jax.local_search.mean_field import MeanFieldState, continue_relaxation, step_moves
from qap_jax.local_search.pausable import Search
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.auto.elite import recombine
from qap_jax.methods.auto.iterated_tabu import LONGEST_STRETCH
from qap_jax.methods.auto.pool import SLOTS, Pool, admitted
from qap_jax.parameters import real, traced
from qap_jax.xla import RARE_TASK_SHARE, at, iota, iterate, when

_TABU = RobustTabu(steps=None, tenure_spread=0.7, aspiration=None)
# Making a child and admitting it to the pool take about as long as this many moves.
_BREEDING_MOVES = 12
# A search that has spent the ant's budget goes on until it has found no new best for this share of n moves.
_OVERTIME_PATIENCE = 0.15
# The padded size at which `ItemTabu` pays. A smaller problem needs a longer memory, and a larger one gains less speed.
_ITEM_TABU_SIZE = 32
_FIRST_SEARCH_SALT = 16
# The counters of a child's draws. Each item's two draws follow them.
_MOTHER, _FATHER, _CROSSING, _RESTART, _FIRST_ITEM = range(5)
_REPAIR_SALT = 0


class MemeticTask(NamedTuple):
    """What the opening gives an ant."""

    #: The pool's costs are those on the `rounded` instance.
    pool: Pool
    #: If `has_origin`, the first search starts here. A relaxation with steps to take puts its rounding here.
    origin: Int[Array, " n"]
    has_origin: Bool[Array, ""]
    #: The program for small problems has no relaxation.
    relaxed: MeanFieldState | None
    #: The ant's work in moves, including the relaxation's.
    budget: Int[Array, ""]


class MemeticAnt(NamedTuple):
    #: The task's pool and relaxation change as the ant goes on.
    task: MemeticTask
    #: The search in progress, with the memory of Robust Tabu Search.
    walk: Walk
    #: The memory of `ItemTabu`, in the program that has that search too.
    free_from: Int[Array, " n"] | None
    #: The searches that it has begun, and its work in moves.
    searches: Int[Array, ""]
    spent: Int[Array, ""]
    key: UInt32[Array, " 2"]
    done: Bool[Array, ""]


class MemeticReport(NamedTuple):
    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    pool: Pool


class MemeticTabu(Search[Instance, MemeticTask, MemeticAnt, MemeticReport]):
    """Cross or mutate members of the pool, search from the child, and offer the pool the result, again and again.

    Args:
        tenure: The mean tabu tenure, as a share of n.
        least_tenure: The least that the mean tenure may be, in moves.
        item_tenure: If this is not 0, a problem of `_ITEM_TABU_SIZE` without equal items gets `ItemTabu` instead.
        patience: A search ends after more than `patience` · n moves without a new best.
        members: The most that the pool holds.
        greed: The mother is a uniform share of the way from the best member to the worst, raised to this power.
        restart: The chance that a child is a random assignment.
        crossing: Otherwise, the chance that it is a crossing of two members rather than a mutation of one.
        crossed_share: A crossing moves this share of the items on which the parents differ.
        inherited_share: So many of those go where the father has them, if that is free, and the rest anywhere.
        mutated_share: A mutation moves this share of the items.
        mutated_items: A mutation moves so many items more than its share.
    """

    tenure: float = traced(0.5, 0, 1000)
    least_tenure: float = traced(0.0, 0)
    item_tenure: float = traced(0.0, 0)
    patience: float = traced(1.0, 0)
    members: float = traced(4.0, 1, SLOTS)
    greed: float = traced(1.5, 0)
    restart: float = traced(0.1, 0, 1)
    crossing: float = traced(0.4, 0, 1)
    crossed_share: float = traced(0.7, 0, 1)
    inherited_share: float = traced(0.5, 0, 1)
    mutated_share: float = traced(0.2, 0, 1)
    mutated_items: float = traced(9.0, 0)

    @property
    def capacity(self) -> Array:
        return jnp.round(real(self.members)).astype(jnp.int32)

    def start(self, instance: Instance, task: MemeticTask, key: Array) -> MemeticAnt:
        walk = placeholder_walk(_TABU, rounded(instance), key)._replace(done=jnp.bool_(True))
        free_from = jnp.zeros(instance.padded, jnp.int32) if instance.padded == _ITEM_TABU_SIZE else None
        return MemeticAnt(task, walk, free_from, jnp.int32(0), jnp.int32(0), key, jnp.bool_(False))

    def resume(self, instance: Instance, ant: MemeticAnt, moves: ArrayLike) -> MemeticAnt:
        pause_at = ant.spent + jnp.minimum(moves, LONGEST_STRETCH)
        if ant.task.relaxed is not None:
            relaxed, origin = continue_relaxation(instance, ant.task.relaxed, ant.task.origin, moves, ant.key)
            work = (ant.task.relaxed.steps_left - relaxed.steps_left) * step_moves(instance.size)
            ant = ant._replace(task=ant.task._replace(origin=origin, relaxed=relaxed), spent=ant.spent + work)
            pause_at = jnp.where(relaxed.steps_left > 0, ant.spent, pause_at)
        rounded_instance = rounded(instance)

        def searches(ant: MemeticAnt, active: Array) -> MemeticAnt:
            return self._continued(rounded_instance, ant, pause_at, active)

        return iterate(lambda ant: ~ant.done & (ant.spent < pause_at), searches, ant, slots=gpu_slots(instance))

    def report(self, instance: Instance, ant: MemeticAnt) -> MemeticReport:
        pool, walk = ant.task.pool, ant.walk
        # An ant that is stopped in the middle of a search may be ahead of its pool.
        is_ahead = ~walk.done & ((pool.members == 0) | (walk.best.cost < pool.best.cost))
        return MemeticReport(*evaluate(instance, jnp.where(is_ahead, walk.best.assignment, pool.best.assignment)), pool)

    def work_done(self, instance: Instance, ant: MemeticAnt) -> Array:
        return ant.spent

    def _continued(self, instance: Instance, ant: MemeticAnt, pause_at: Array, active: Array) -> MemeticAnt:
        """Take the search in progress, or else a new one, to its end or to the pause."""
        task, is_new = ant.task, ant.walk.done & active

        def new_walk(_: Walk) -> Walk:
            key = draws.fold(ant.key, _FIRST_SEARCH_SALT + ant.searches)
            start = jnp.where(task.has_origin & (ant.searches == 0), task.origin, self._child(instance, task.pool, key))
            return _TABU.start(instance, start, ~key)

        before = when(is_new, new_walk, ant.walk, share=RARE_TASK_SHARE)
        setup = setup_moves(instance.size) + _BREEDING_MOVES
        spent_at_first_move = ant.spent + jnp.where(is_new, setup, 0) - before.moves
        patience = per_item(instance, self.patience)
        overtime_patience = jnp.minimum(patience, per_item(instance, _OVERTIME_PATIENCE))

        def is_over(walk: Walk) -> Array:
            return walk.idle > jnp.where(spent_at_first_move + walk.moves < task.budget, patience, overtime_patience)

        def running(is_chosen: ArrayLike, walk: Walk) -> Array:
            return active & is_chosen & ~is_over(walk) & (spent_at_first_move + walk.moves < pause_at)

        # Where the program has both searches, each gets a turn at the walk, and only the chosen one moves.
        walk, free_from, uses_item_tabu = before, ant.free_from, jnp.bool_(False)
        if free_from is not None:
            uses_item_tabu = (self.item_tenure > 0) & (instance.twins == 0)
            walk = walk._replace(memory=jnp.where(is_new, 0, free_from))
            walk = ItemTabu(tenure=self.item_tenure).move_while(instance, walk, partial(running, uses_item_tabu))
            walk, free_from = walk._replace(memory=before.memory), walk.memory
        tenure = jnp.maximum(self.tenure, self.least_tenure / jnp.maximum(instance.size, 1).astype(jnp.float32))
        walk = _TABU.replace(tenure=tenure).move_while(instance, walk, partial(running, ~uses_item_tabu))
        spent, is_finished = spent_at_first_move + walk.moves, is_over(walk)
        return ant._replace(
            task=task._replace(pool=admitted(instance, task.pool, walk.best, self.capacity, when=is_finished & active)),
            walk=walk._replace(done=is_finished),
            free_from=free_from,
            searches=ant.searches + is_new.astype(jnp.int32),
            spent=spent,
            # Another search begins only if the budget has room for its table.
            done=is_finished & (spent + setup >= task.budget),
        )

    def _child(self, instance: Instance, pool: Pool, key: Array) -> Array:
        """Return a crossing of two members, a mutation of one, or a random assignment, as an empty pool always does."""
        chances = draws.uniform(key, iota(_FIRST_ITEM + 2 * instance.padded))
        members = pool.members.astype(jnp.float32)
        mother_rank = (chances[_MOTHER] ** real(self.greed) * members).astype(jnp.int32)
        father_rank = (chances[_FATHER] * (members - 1)).astype(jnp.int32)
        father_rank += (father_rank >= mother_rank).astype(jnp.int32)
        mother, father = at(pool.assignments, mother_rank), at(pool.assignments, father_rank)

        restarts = (pool.members == 0) | (chances[_RESTART] < self.restart)
        crosses = (pool.members > 1) & (chances[_CROSSING] < self.crossing) & ~restarts
        mutated = self.mutated_share + self.mutated_items / jnp.maximum(instance.size, 1).astype(jnp.float32)
        share = jnp.where(restarts, 1, jnp.where(crosses, self.crossed_share, mutated))
        keep = (chances[_FIRST_ITEM::2] >= share) | (crosses & (mother == father))
        inherits = crosses & (chances[_FIRST_ITEM + 1 :: 2] < self.inherited_share)
        return recombine(instance, mother, keep, father, inherits, draws.fold(key, _REPAIR_SALT))
