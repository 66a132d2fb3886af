"""One long local search as a method of its own, such as Ro-TS. An iteration is one move."""

from jax import Array
from jaxtyping import PyTree

from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.kernels.dense.pair_table import as_pair_table, as_swap_table
from qap_jax.local_search.base import MOVES_BETWEEN_REFRESHES, LocalSearch, Table, Walk
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.base import Method, State, Watcher
from qap_jax.xla import INT_MAX, lockstep, repeat

# The search's int32 clocks are set back at least once in this many moves.
_LONGEST_STRETCH = INT_MAX // 4


class SingleSearch(Method[Walk]):
    """Walk from one assignment for as long as the run lasts, whatever the search's own `steps`.

    An iteration is one move. The walk goes on even after it says that it is `done`, and never starts again. For a
    search that comes to an end, use `MultipleDescent(ants=1, local_search=...)`.

    Args:
        local_search: The search.
    """

    local_search: LocalSearch = RobustTabu(steps=None)

    def remember(self, instance: Instance, first: Solution, key: Array) -> Walk:
        # A walk at rest has a `SwapTable` on any device, so that a checkpoint can go from one device to another.
        with lockstep(False):
            return self.local_search.start(instance, first.assignment, key)

    def step(self, instance: Instance, state: State[Walk]) -> State[Walk]:
        once = Watcher(lambda _, iteration, cost: iteration <= state.iteration)
        return self._watched_step(instance, once, state, ())[0]

    def expected_moves(self, size: int) -> float:
        return 1

    def _watched_step(
        self, instance: Instance, watcher: Watcher, state: State[Walk], notes: PyTree
    ) -> tuple[State[Walk], PyTree]:
        """Make many moves, with the watcher inside the search's own loop. Entering that loop takes many moves' time."""
        search, walk, moves_before = self.local_search, state.memory, state.memory.moves
        longest = MOVES_BETWEEN_REFRESHES if search.has_a_pair_table else _LONGEST_STRETCH

        def with_table(walk: Walk, table: Table) -> Walk:
            return walk._replace(table=table, memory=search.refreshed(instance, table, walk.memory))

        def iteration(walk: Walk) -> Array:
            return state.iteration + (walk.moves - moves_before).astype(state.iteration.dtype)

        def running(carry: tuple[Walk, PyTree]) -> Array:
            walk, notes = carry
            return (walk.moves - moves_before < longest) & watcher.goes_on(notes, iteration(walk), walk.best.cost)

        def moves(carry: tuple[Walk, PyTree], active: Array) -> tuple[Walk, PyTree]:
            walk = search.move(instance, carry[0], active)
            return walk, watcher.note(carry[1], iteration(walk), walk.best.cost, active)

        if search.has_a_pair_table:
            walk = with_table(walk, as_pair_table(instance, walk.table))
        walk, notes = repeat(running, moves, (walk, notes))
        if search.has_a_pair_table:
            walk = with_table(walk, as_swap_table(instance, walk.table))
        rewound = walk._replace(memory=search.rewound(walk.memory))
        return State(walk.best, iteration(walk), state.key, rewound), notes
