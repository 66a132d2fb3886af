"""What all local searches share: a walk over the swap table that can pause after any move."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, UInt32

from qap_jax.kernels import draws
from qap_jax.kernels.dense.forbidden import if_permitted, repaired
from qap_jax.kernels.dense.instance import Instance, Solution, evaluate, is_better
from qap_jax.kernels.dense.pair_table import PairTable, pair_table
from qap_jax.kernels.dense.table import SwapTable, swap_table
from qap_jax.local_search.pausable import Search
from qap_jax.parameters import real
from qap_jax.parameters.base import is_built_in
from qap_jax.xla import INT_MAX, choose, is_lockstep, iterate, repeat, restored_unless, when

Table: TypeAlias = SwapTable | PairTable

#: A walk over a `PairTable` has its memory refreshed at each multiple of this many moves.
MOVES_BETWEEN_REFRESHES = 2**13
#: A GPU is busy with about so many cells of searches' matrices. More searches than that take turns.
CELLS_IN_SLOTS = 2**24
# In moves for each item. A real descent makes a few.
_LONGEST_DESCENT = 100


class Walk(NamedTuple):
    #: A `SwapTable`, in any search of your own. On a GPU, most built-in searches have a `PairTable`.
    table: Any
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
        table = self.table.swapped(instance, r, s, active)
        improved = if_permitted(instance, table.assignment, is_better(instance, table.cost, self.best.cost))
        best = choose(improved, Solution(table.assignment, table.cost), self.best)
        idle = jnp.where(improved, 0, jnp.minimum(self.idle, INT_MAX - 1) + 1)
        return self._replace(table=table, best=best, moves=self.moves + 1, idle=idle)


class LocalSearch(Search[Instance, Array, Walk, Solution]):
    """A subclass gives `move`, and `remember` if it has a memory. Calling it searches from one assignment."""

    #: Internal: whether its moves use only what both kinds of table have.
    suits_a_pair_table: ClassVar[bool] = False

    def remember(self, instance: Instance, table: Any, key: Array) -> Any:
        """The walk's first `memory`."""
        return ()

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        """Call `walk.swap` once, and set `done` when the search is over. Unless `active`, change no matrix."""
        raise NotImplementedError

    def rewound(self, memory: Any) -> Any:
        """An equivalent `memory` with its clocks set back, so that an endless walk fits int32."""
        return memory

    def refreshed(self, instance: Instance, table: Table, memory: Any) -> Any:
        """Internal: an equivalent `memory` for this `table`, which may be of the other kind."""
        return memory

    @property
    def has_a_pair_table(self) -> bool:
        """Internal. A user's subclass may read the table's fields, so it keeps the released one."""
        return is_lockstep() and self.suits_a_pair_table and is_built_in(self)

    @property
    def has_a_fixed_length(self) -> bool:
        """Internal: whether all searches of one problem end together."""
        return False

    def start(self, instance: Instance, assignment: Array, key: Array) -> Walk:
        table = (pair_table if self.has_a_pair_table else swap_table)(instance, repaired(instance, assignment, key))
        key, zero = draws.raw(key), jnp.int32(0)
        memory = self.remember(instance, table, key)
        return Walk(table, Solution(table.assignment, table.cost), zero, zero, jnp.bool_(False), key, memory)

    def resume(self, instance: Instance, walk: Walk, moves: ArrayLike = INT_MAX) -> Walk:
        """Go on until the search is done, or for `moves` more moves."""
        first, takes_turns = walk.moves, not self.has_a_fixed_length

        def running(walk: Walk) -> Array:
            return ~walk.done & (walk.moves - first < moves)

        def stretch(walk: Walk, _: Array) -> Walk:
            return self.walk_on(instance, walk, running, yields=takes_turns)

        if not is_lockstep():  # A CPU's first stretch is the whole search.
            return self.walk_on(instance, walk, running)
        return iterate(running, stretch, walk, slots=gpu_slots(instance) if takes_turns else None)

    def walk_on(self, instance: Instance, walk: Walk, running: Callable[[Walk], Array], *, yields: bool = True) -> Walk:
        """Internal: make moves while the walk is `running`. On a GPU this may return sooner, as `repeat` may."""

        def moves(walk: Walk, active: Array) -> Walk:
            return self.move(instance, walk, active)

        if not isinstance(walk.table, PairTable):
            return repeat(running, moves, walk, yields=yields)
        due = walk.moves - walk.moves % MOVES_BETWEEN_REFRESHES + MOVES_BETWEEN_REFRESHES
        walk = repeat_in_twos(lambda walk: running(walk) & (walk.moves < due), moves, walk, yields=yields)
        if type(self).refreshed is LocalSearch.refreshed:
            return walk

        def refresh(memory: Any) -> Any:
            return self.refreshed(instance, walk.table, memory)

        return walk._replace(memory=when(walk.moves == due, refresh, walk.memory))

    def report(self, instance: Instance, walk: Walk) -> Solution:
        return summed_afresh(instance, walk.best)

    def work_done(self, instance: Instance, walk: Walk) -> Array:
        return walk.moves + setup_moves(instance.size)

    def __call__(self, instance: Instance, assignment: Array, key: Array) -> Solution:
        return self.report(instance, self.resume(instance, self.start(instance, assignment, key)))


def repeat_in_twos(
    running: Callable[[Walk], Array], move: Callable[[Walk, Array], Walk], walk: Walk, *, yields: bool
) -> Walk:
    """`repeat` for a walk over a `PairTable`, which is written once in two moves."""

    def moves(walk: Walk, active: Array) -> Walk:
        first = move(walk._replace(table=walk.table.with_room()), active)
        goes_on = active & running(first)
        second = move(first, goes_on)
        return restored_unless(
            goes_on, second, first._replace(table=first.table._replace(pending=second.table.pending))
        )

    return repeat(running, moves, walk, yields=yields, at_a_time=2)


def gpu_slots(instance: Instance) -> int:
    """How many searches a GPU moves at a time, if they are of unequal lengths."""
    return max(CELLS_IN_SLOTS // instance.padded**2, 1)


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
