"""What the driver needs of a method: `init` and `step`, written for one run."""

from functools import partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, UInt32

from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.arrays import INT_MAX, at, choose, iota
from qap_jax.kernels.instance import Instance, Solution, evaluate, first_assignment, is_better
from qap_jax.kernels.loops import each
from qap_jax.local_search.base import LocalSearch, found
from qap_jax.parameters import DefaultWidth, Parameters

# About as many table cells as keep a data-centre GPU busy: an A100 runs 2¹⁸ threads, and each should have several.
GPU_CELLS = 2**22


class State(NamedTuple):
    best: Solution
    iteration: Int[Array, ""]
    key: UInt32[Array, " 2"]
    #: The method's own state.
    memory: Any


class Method(Parameters):
    """A subclass gives `step`, and `remember` if it has a memory."""

    def remember(self, instance: Instance, first: Solution, key: Array) -> Any:
        """The run's first `memory`."""
        return ()

    def init(self, instance: Instance, key: Array) -> State:
        """A run before its first iteration. Its best is the user's start, or else a random assignment."""
        first = evaluate(instance, first_assignment(instance, draws.fold(key, 0)))
        memory = self.remember(instance, first, draws.fold(key, 1))
        return State(first, jnp.zeros((), int), draws.fold(key, 2), memory)

    def step(self, instance: Instance, state: State) -> State:
        """One iteration. It adds 1 to `iteration`, and never makes `best` worse."""
        raise NotImplementedError

    def advance(self, instance: Instance, state: State, until: Array, target: Array) -> State:
        """Step until iteration `until`, or until the best cost is at most `target`."""
        return lax.while_loop(
            lambda state: (state.iteration < until) & (state.best.cost > target),
            lambda state: self.step(instance, state),
            state,
        )

    def expected_moves(self, size: int) -> float:
        """An iteration's work, in moves on the swap table. The driver plans its blocks and default budget by this."""
        return size

    def iterations_in(self, moves: float, size: int) -> float:
        """How many iterations a run's first `moves` of work are. A method whose iterations grow says so here."""
        return moves / max(self.expected_moves(size), 1)

    def widened(self, padded: int) -> Self:
        """This method with each width that the user left alone set to fill a GPU."""
        width = min(GPU_CELLS // padded**2, 512)
        defaults = {name: value for name, value in self.settings().items() if isinstance(value, DefaultWidth)}
        return self.replace(**{name: max(int(value), width) for name, value in defaults.items()})


class Crew(Method):
    """A method whose iteration is `width` independent ants, then one update from their reports.

    Because the ants are independent, the driver can spread one run over cores.
    """

    @property
    def width(self) -> int:
        raise NotImplementedError

    def run_ant(self, instance: Instance, state: State, index: Array) -> Any:
        """The report of ant `index`."""
        raise NotImplementedError

    def update(self, instance: Instance, state: State, ants: Any) -> State:
        """The state after an iteration, from the ants' stacked reports."""
        raise NotImplementedError

    def step(self, instance: Instance, state: State) -> State:
        return self.update(instance, state, each(partial(self.run_ant, instance, state), iota(self.width)))


class Colony(Crew):
    """A crew in which each ant proposes an assignment, and improves it by a local search.

    A subclass gives `width`, `local_search`, `propose` and `learn`. An ant can pause, so the driver can stop inside a
    long iteration.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.search, LocalSearch):
            raise InputError(f"local_search must be a local search such as RobustTabu(), not {self.search!r}")
        if getattr(self.search, "steps", 0) is None:
            raise InputError("steps must be a number: an ant's search has to end")

    @property
    def search(self) -> LocalSearch:
        return self.local_search  # type: ignore[attr-defined]

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> Array:
        """The assignment that ant `index` starts its search from."""
        raise NotImplementedError

    def learn(self, instance: Instance, state: State, ants: Any, best: Solution) -> Any:
        """The next `memory`, from the ants' stacked reports. `best` is the run's best, these ants included."""
        return state.memory

    def launch(self, instance: Instance, state: State, index: Array) -> Any:
        """Ant `index` before its first move: a pytree with a field `done`."""
        key = ant_key(state, index)
        proposal = self.propose(instance, state, index, draws.fold(key, 0))
        # The run's first assignment may be the user's, which deserves a search of its own.
        proposal = jnp.where((state.iteration == 0) & (index == 0), state.best.assignment, proposal)
        return self.search.start(instance, proposal, draws.fold(key, 1))

    def work(self, instance: Instance, ant: Any, moves: Array) -> Any:
        """Go on for about `moves` moves. Where an ant pauses does not change what it finds."""
        return self.search.resume(instance, ant, moves)

    def report(self, instance: Instance, ant: Any) -> Any:
        """What an ant found: a pytree with the fields `assignment` and `cost`."""
        return found(instance, ant.best)

    def update(self, instance: Instance, state: State, ants: Any) -> State:
        leader = best_of(ants)
        best = choose(is_better(instance, leader.cost, state.best.cost), leader, state.best)
        return State(best, state.iteration + 1, state.key, self.learn(instance, state, ants, best))

    def run_ant(self, instance: Instance, state: State, index: Array) -> Any:
        """The report of ant `index`, with no pause."""
        return self.report(instance, self.work(instance, self.launch(instance, state, index), jnp.int32(INT_MAX)))

    def expected_moves(self, size: int) -> float:
        # Building a table takes about as long as n / 3 moves.
        return self.width * (self.search.expected_moves(size) + size / 3 + 10)


def ant_key(state: State, index: Array) -> Array:
    return draws.fold(draws.fold(state.key, state.iteration), index)


def best_of(solutions: Any) -> Solution:
    """The first of the cheapest in a stack of solutions."""
    index = jnp.argmin(solutions.cost)
    return Solution(at(solutions.assignment, index), at(solutions.cost, index))
