"""What all local searches share: a walk over the swap table that can pause after any move."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, UInt32

from qap_jax.kernels import draws
from qap_jax.kernels.forbidden import if_permitted, repaired
from qap_jax.kernels.instance import Instance, Solution, evaluate, is_better
from qap_jax.kernels.table import SwapTable, swap, swap_table
from qap_jax.local_search.pausable import Search
from qap_jax.parameters import real
from qap_jax.xla import INT_MAX, choose, repeat

# In moves for each item. A real descent makes a few.
_LONGEST_DESCENT = 100


class Walk(NamedTuple):
    table: SwapTable
    best: Solution
    #: Moves made, and moves made since `best` was found.
    moves: Int[Array, ""]
    idle: Int[Array, ""]
    done: Bool[Array, ""]
    key: UInt32[Array, " 2"]
    #: The search's own state.
    memory: Any

    def swap(self, instance: Instance, r: Array, s: Array, active: ArrayLike = True) -> "Walk":
        """Make one move, and keep the best assignment seen. With r = s, the move passes and nothing is swapped."""
        table = swap(instance, self.table, r, s, active)
        improved = if_permitted(instance, table.assignment, is_better(instance, table.cost, self.best.cost))
        best = choose(improved, Solution(table.assignment, table.cost), self.best)
        idle = jnp.where(improved, 0, jnp.minimum(self.idle, INT_MAX - 1) + 1)
        return self._replace(table=table, best=best, moves=self.moves + 1, idle=idle)


class LocalSearch(Search[Instance, Array, Walk, Solution]):
    """A subclass gives `move`, and `remember` if it has a memory. Calling it searches from one assignment."""

    def remember(self, instance: Instance, table: SwapTable, key: Array) -> Any:
        """The walk's first `memory`."""
        return ()

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        """Call `walk.swap` once, and set `done` when the search is over. Unless `active`, change no matrix."""
        raise NotImplementedError

    def rewound(self, memory: Any) -> Any:
        """An equivalent `memory` with its clocks set back, so that an endless walk fits int32."""
        return memory

    def start(self, instance: Instance, assignment: Array, key: Array) -> Walk:
        table = swap_table(instance, repaired(instance, assignment, key))
        key, zero = draws.raw(key), jnp.int32(0)
        memory = self.remember(instance, table, key)
        return Walk(table, Solution(table.assignment, table.cost), zero, zero, jnp.bool_(False), key, memory)

    def resume(self, instance: Instance, walk: Walk, moves: ArrayLike = INT_MAX) -> Walk:
        """Go on until the search is done, or for `moves` more moves."""
        first = walk.moves
        return repeat(
            lambda walk: ~walk.done & (walk.moves - first < moves),
            lambda walk, active: self.move(instance, walk, active),
            walk,
        )

    def report(self, instance: Instance, walk: Walk) -> Solution:
        return summed_afresh(instance, walk.best)

    def work_done(self, instance: Instance, walk: Walk) -> Array:
        return walk.moves + setup_moves(instance.size)

    def __call__(self, instance: Instance, assignment: Array, key: Array) -> Solution:
        return self.report(instance, self.resume(instance, self.start(instance, assignment, key)))


def summed_afresh(instance: Instance, best: Solution) -> Solution:
    """A walk's best, with a float cost summed afresh so that rounding errors do not pile up."""
    return best if instance.exact else evaluate(instance, best.assignment)


def setup_moves(size: Any) -> Any:
    """About how many moves take as long as proposing an assignment and building its table."""
    return size // 3 + 10


def no_walk(search: LocalSearch, instance: Instance, key: Array) -> Walk:
    """A walk's shape with no table in it yet, which costs nothing to make."""
    shapes = jax.eval_shape(search.start, instance, instance.initial, key)
    return jax.tree.map(lambda array: jnp.zeros(array.shape, array.dtype), shapes)


def per_item(instance: Instance, factor: Any) -> Array:
    """`factor` · n, as a whole number of moves."""
    return jnp.minimum(jnp.round(real(factor) * instance.size.astype(jnp.float32)), 2.0**30).astype(jnp.int32)


def descended(instance: Instance, walk: Walk, stuck: Array) -> Walk:
    """End a descent that is `stuck`. Rounding or an overflow could hide a cycle, so every descent has a last move."""
    return walk._replace(done=stuck | (walk.moves > _LONGEST_DESCENT * instance.size))
