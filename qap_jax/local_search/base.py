"""What all local searches share: a walk over the swap table that can pause after any move."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, PyTree, UInt32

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
#: A number of items, on the host or on a device.
Size = TypeVar("Size", int, Array)

#: A walk over a `PairTable` has its memory refreshed at each multiple of this many moves.
MOVES_BETWEEN_REFRESHES = 2**13
#: About so many cells of searches' matrices keep a GPU busy. More searches than that take turns.
CELLS_IN_SLOTS = 2**24
# A descent ends after so many moves for each item. A real one makes only a few.
_LONGEST_DESCENT = 100


class Walk(NamedTuple):
    """The state of a local search between two moves.

    Attributes:
        table: The current assignment, its cost and each swap's change in cost. In a search of your own it is a
            `SwapTable`. On a GPU, most built-in searches have a `PairTable` instead.
        best: The best solution so far that uses no forbidden pair.
        moves: How many moves have been made.
        idle: How many moves have been made since `best` was found.
        done: Whether the search is over.
        key: The search's random key, which never changes. `draws.fold(key, moves)` gives a new one for each move.
        memory: The search's own state, which begins as what `LocalSearch.remember` returns.
    """

    table: Any
    best: Solution
    moves: Int[Array, ""]
    idle: Int[Array, ""]
    done: Bool[Array, ""]
    key: UInt32[Array, " 2"]
    memory: PyTree

    def swap(self, instance: Instance, r: Array, s: Array, active: ArrayLike = True) -> "Walk":
        """Make one move, in which two items change places.

        Args:
            instance: The problem in its device form.
            r: An item that may move.
            s: Another such item, or `r` again to swap nothing.
            active: If it is false, nothing is swapped.

        Returns:
            The walk with its `table`, `best`, `moves` and `idle` up to date. A move that swaps nothing counts too.
        """
        table = self.table.swapped(instance, r, s, active)
        improved = if_permitted(instance, table.assignment, is_better(instance, table.cost, self.best.cost))
        best = choose(improved, Solution(table.assignment, table.cost), self.best)
        idle = jnp.where(improved, 0, jnp.minimum(self.idle, INT_MAX - 1) + 1)
        return self._replace(table=table, best=best, moves=self.moves + 1, idle=idle)


class LocalSearch(Search[Instance, Array, Walk, Solution]):
    """A search that improves an assignment by swapping two items at a time.

    To add one, subclass this and write `move`. Also write `remember` if the search has a state of its own, and
    `expected_moves` if it makes far more or fewer than n moves. These are written for one run, and JAX traces the first
    two, so they must choose with `jnp.where` and not with `if`. Parameters are declared as in a dataclass, and are
    given by keyword.

    Example:
        This search makes a random item's best swap, even if that is uphill. Use it as `MMAS(local_search=Wander())`.

        ```python
        import jax.numpy as jnp

        from qap_jax.kernels import deltas_of, draws
        from qap_jax.local_search import LocalSearch
        from qap_jax.parameters import traced


        class Wander(LocalSearch):
            length: int = traced(100, 1, whole=True)

            def move(self, instance, walk, active):
                items = jnp.arange(instance.padded)
                chances = draws.uniform(draws.fold(walk.key, walk.moves), items)
                r = jnp.where(instance.movable, chances, 0).argmax()
                deltas = jnp.where(instance.movable & (items != r), deltas_of(walk.table, r), jnp.inf)
                walk = walk.swap(instance, r, deltas.argmin(), active & (instance.size > 1))
                return walk._replace(done=walk.moves >= self.length)
        ```
    """

    #: Internal: whether its moves use only what both kinds of table have.
    suits_a_pair_table: ClassVar[bool] = False

    def remember(self, instance: Instance, table: Any, key: Array) -> PyTree:
        """Make the search's own state, such as an empty tabu list, before its first move.

        Args:
            instance: The problem in its device form. Its arrays have the length `instance.padded`.
            table: The `SwapTable` of the first assignment.
            key: The search's random key, as two words.

        Returns:
            The first `walk.memory`, which is empty by default. It may be any pytree of arrays, and `move` must keep
            their shapes and dtypes.
        """
        return ()

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        """Choose a swap and make it, by calling `walk.swap` exactly once. This is repeated until `walk.done`.

        Args:
            instance: The problem in its device form. Only the items that are `instance.movable` may be swapped.
            walk: The state before the move. `deltas_of`, `all_deltas` and `best_swap` read swaps' costs from its table.
            active: Pass it on to `walk.swap`. A GPU moves many searches together, and this is false for one that has
                ended. Its scalars and vectors are then restored for it, but any matrix in its memory must not change.

        Returns:
            The walk that `walk.swap` gave, with a new `memory` and `done` set by `_replace`.
        """
        raise NotImplementedError

    def rewound(self, memory: PyTree) -> PyTree:
        """Set back any clocks in the memory, so that they fit int32 in an endless `SingleSearch`.

        Args:
            memory: The walk's memory.

        Returns:
            A memory that leads to the same moves. By default it is the same one.
        """
        return memory

    def __call__(self, instance: Instance, assignment: Array, key: Array) -> Solution:
        """Make a whole search.

        Args:
            instance: The problem in its device form.
            assignment: Each item's first location.
            key: A `jax.random` key.

        Returns:
            The best solution that the search has passed through.
        """
        return self.report(instance, self.resume(instance, self.start(instance, assignment, key)))

    def start(self, instance: Instance, assignment: Array, key: Array) -> Walk:
        """Begin a search that is to be made move by move, or by `resume`.

        Args:
            instance: The problem in its device form.
            assignment: Each item's first location. If it uses forbidden pairs, it is repaired.
            key: A `jax.random` key.

        Returns:
            The walk before its first move.
        """
        table = (pair_table if self.has_a_pair_table else swap_table)(instance, repaired(instance, assignment, key))
        key, zero = draws.raw(key), jnp.int32(0)
        memory = self.remember(instance, table, key)
        return Walk(table, Solution(table.assignment, table.cost), zero, zero, jnp.bool_(False), key, memory)

    def resume(self, instance: Instance, walk: Walk, moves: ArrayLike = INT_MAX) -> Walk:
        """Go on until the search is done, or for `moves` more moves, and return the new walk."""
        first, takes_turns = walk.moves, not self.has_a_fixed_length

        def running(walk: Walk) -> Array:
            return ~walk.done & (walk.moves - first < moves)

        def stretch(walk: Walk, _: Array) -> Walk:
            return self.move_while(instance, walk, running, yields=takes_turns)

        if not is_lockstep():  # On a CPU, `move_while` never returns early.
            return self.move_while(instance, walk, running)
        return iterate(running, stretch, walk, slots=gpu_slots(instance) if takes_turns else None)

    def report(self, instance: Instance, walk: Walk) -> Solution:
        """Return the walk's best solution. A float cost is summed afresh, so that rounding errors do not pile up."""
        return walk.best if instance.exact else evaluate(instance, walk.best.assignment)

    def work_done(self, instance: Instance, walk: Walk) -> Array:
        return walk.moves + setup_moves(instance.size)

    # The rest is internal, and serves a GPU's speed.

    @property
    def has_a_pair_table(self) -> bool:
        """Whether its walks have a `PairTable`. A user's subclass may read a `SwapTable`'s fields, so it never does."""
        return is_lockstep() and self.suits_a_pair_table and is_built_in(self)

    @property
    def has_a_fixed_length(self) -> bool:
        """Whether all searches of one problem end together."""
        return False

    def refreshed(self, instance: Instance, table: Table, memory: PyTree) -> PyTree:
        """Return an equivalent memory for this table, which may be of the other kind."""
        return memory

    def move_while(
        self, instance: Instance, walk: Walk, running: Callable[[Walk], Array], *, yields: bool = True
    ) -> Walk:
        """Make moves while the walk is `running`. On a GPU this may return sooner, as `repeat` does if it `yields`."""

        def moves(walk: Walk, active: Array) -> Walk:
            return self.move(instance, walk, active)

        def refresh(memory: PyTree) -> PyTree:
            return self.refreshed(instance, walk.table, memory)

        if not isinstance(walk.table, PairTable):
            return repeat(running, moves, walk, yields=yields)
        next_refresh = walk.moves - walk.moves % MOVES_BETWEEN_REFRESHES + MOVES_BETWEEN_REFRESHES
        walk = repeat_in_twos(lambda walk: running(walk) & (walk.moves < next_refresh), moves, walk, yields=yields)
        if type(self).refreshed is LocalSearch.refreshed:
            return walk
        return walk._replace(memory=when(walk.moves == next_refresh, refresh, walk.memory))


def repeat_in_twos(
    running: Callable[[Walk], Array], move: Callable[[Walk, Array], Walk], walk: Walk, *, yields: bool
) -> Walk:
    """`repeat` for a walk over a `PairTable`, which is written only once in two moves."""

    def moves(walk: Walk, active: Array) -> Walk:
        first = move(walk._replace(table=walk.table.with_room()), active)
        goes_on = active & running(first)
        second = move(first, goes_on)
        only_first = first._replace(table=first.table._replace(pending=second.table.pending))
        return restored_unless(goes_on, second, only_first)

    return repeat(running, moves, walk, yields=yields, at_a_time=2)


def gpu_slots(instance: Instance) -> int:
    """How many searches a GPU moves at a time, if they are of unequal lengths."""
    return max(CELLS_IN_SLOTS // instance.padded**2, 1)


def setup_moves(size: Size) -> Size:
    """About how many moves take as long as proposing an assignment and building its table."""
    return size // 3 + 10


def placeholder_walk(search: LocalSearch, instance: Instance, key: Array) -> Walk:
    """Zeros in the shape of the search's walk. Unlike a real table, they cost nothing to make."""
    shapes = jax.eval_shape(search.start, instance, instance.initial, key)
    return jax.tree.map(lambda array: jnp.zeros(array.shape, array.dtype), shapes)


def per_item(instance: Instance, factor: ArrayLike) -> Array:
    """`factor` · n, as a whole number of moves."""
    return jnp.minimum(jnp.round(real(factor) * instance.size.astype(jnp.float32)), 2.0**30).astype(jnp.int32)


def end_descent(instance: Instance, walk: Walk, *, stuck: Array) -> Walk:
    """End a descent if it is `stuck`. Rounding or an overflow could hide a cycle, so a very long one ends too."""
    return walk._replace(done=stuck | (walk.moves > _LONGEST_DESCENT * instance.size))
