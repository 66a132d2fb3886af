"""One long local search as a method of its own, such as Ro-TS. An iteration is one move."""

from typing import Any

from jax import Array, lax

from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.kernels.dense.pair_table import as_pair_table, as_swap_table
from qap_jax.local_search.base import MOVES_BETWEEN_REFRESHES, LocalSearch, Table, Walk
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.base import Method, State, Watcher
from qap_jax.xla import INT_MAX, lockstep, repeat

# The search's int32 clocks are set back at least this often.
_LONGEST_STRETCH = INT_MAX // 4


class SingleSearch(Method[Walk]):
    """Walk from one assignment for as long as the run lasts, whatever the search's own `steps`.

    Args:
        local_search: The search.
    """

    local_search: LocalSearch = RobustTabu(steps=None)

    def remember(self, instance: Instance, first: Solution, key: Array) -> Walk:
        """Between stretches a walk has a `SwapTable` on any device, so that a checkpoint can go from one to another."""
        with lockstep(False):
            return self.local_search.start(instance, first.assignment, key)

    def step(self, instance: Instance, state: State[Walk]) -> State[Walk]:
        once = Watcher(lambda _, iteration, cost: iteration <= state.iteration, lambda notes, *_: notes)
        return self._stretch(instance, state, once, ())[0]

    def run_watched(
        self, instance: Instance, state: State[Walk], watcher: Watcher, notes: Any
    ) -> tuple[State[Walk], Any]:
        return lax.while_loop(
            lambda carry: watcher.goes_on(carry[1], carry[0].iteration, carry[0].best.cost),
            lambda carry: self._stretch(instance, carry[0], watcher, carry[1]),
            (state, notes),
        )

    def expected_moves(self, size: int) -> float:
        return 1

    def _stretch(self, instance: Instance, state: State[Walk], watcher: Watcher, notes: Any) -> tuple[State[Walk], Any]:
        """The watcher looks on from inside the search's own loop, since entering that takes many moves' time."""
        search, walk, first = self.local_search, state.memory, state.memory.moves
        longest = MOVES_BETWEEN_REFRESHES if search.has_a_pair_table else _LONGEST_STRETCH

        def with_table(walk: Walk, table: Table) -> Walk:
            return walk._replace(table=table, memory=search.refreshed(instance, table, walk.memory))

        def iteration(walk: Walk) -> Array:
            return state.iteration + (walk.moves - first).astype(state.iteration.dtype)

        def running(carry: tuple[Walk, Any]) -> Array:
            walk, notes = carry
            return (walk.moves - first < longest) & watcher.goes_on(notes, iteration(walk), walk.best.cost)

        def moves(carry: tuple[Walk, Any], active: Array) -> tuple[Walk, Any]:
            walk = search.move(instance, carry[0], active)
            return walk, watcher.note(carry[1], iteration(walk), walk.best.cost, active)

        if search.has_a_pair_table:
            walk = with_table(walk, as_pair_table(instance, walk.table))
        walk, notes = repeat(running, moves, (walk, notes))
        if search.has_a_pair_table:
            walk = with_table(walk, as_swap_table(instance, walk.table))
        rewound = walk._replace(memory=search.rewound(walk.memory))
        return State(walk.best, iteration(walk), state.key, rewound), notes
