"""A method whose iteration is a number of independent ants, and then one update from their reports."""

import numbers
from typing import Any, Generic, cast

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Solution
from qap_jax.local_search.base import setup_moves
from qap_jax.local_search.pausable import Proposal, Report, Search
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.local_search.rounded_tabu import RoundedTabu
from qap_jax.methods.base import DeviceInstance, Memory, Method, State, check_step
from qap_jax.xla import INT_MAX, at, iota, map_lanes

_PROPOSAL_SALT, _SEARCH_SALT = range(2)


class Colony(Method[Memory], Generic[Memory, Proposal, Report]):
    """Each ant makes a proposal and searches from it. Then the colony learns from what the ants report.

    A subclass defines `ants` (or `width`), `local_search` (or `search`), `propose` and `learn`. With a local search, a
    proposal is an assignment and a report is a `Solution`. Because the ants are independent and can pause, the driver
    can spread one run over several cores, and stop it inside an iteration.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.search, Search):
            raise InputError(f"local_search must be a local search such as RobustTabu(), not {self.search!r}")
        if getattr(self.search, "steps", 0) is None:
            raise InputError("steps must be a number: an ant's search has to end")

    @property
    def width(self) -> int:
        """The number of ants in each iteration. By default it is the parameter `ants`."""
        return cast(int, self._parameter("ants", "ants: int = static(8, 1)"))

    @property
    def search(self) -> Search[Any, Proposal, PyTree, Report]:
        """The search that each ant makes. By default it is the parameter `local_search`.

        It takes the instance and a proposal, can pause after any move, and ends with a report.
        """
        search = self._parameter("local_search", "local_search: LocalSearch = RobustTabu()")
        # Rounded numbers make the search faster. A subclass may read costs in its moves, so it keeps the true ones.
        return cast(Search, RoundedTabu.like(search) if type(search) is RobustTabu else search)

    def _parameter(self, name: str, example: str) -> object:
        if not hasattr(self, name):
            raise InputError(f"the colony {type(self).__name__} has no {name}; declare one, as in `{example}`")
        return getattr(self, name)

    def propose(self, instance: Any, state: State[Memory], index: Array, key: Array) -> Proposal:
        """Choose where one ant starts its search.

        Args:
            instance: The problem in device form.
            state: The run before this iteration. All of the iteration's ants see the same state.
            index: The ant's number, from 0 to `width` - 1.
            key: A random key for this ant and iteration alone, as two words.

        Returns:
            What the search starts from. For a local search it is an assignment of `instance.padded` items.
        """
        raise InputError(f"the colony {type(self).__name__} must define propose")

    def iteration_best(self, instance: Any, state: State[Memory], ants: Report) -> Solution:
        """Return the iteration's answer, from the ants' stacked reports."""
        return best_of(ants)

    def learn(self, instance: Any, state: State[Memory], ants: Report, best: Solution) -> Memory:
        """Update the colony's memory once all ants have reported. By default the memory stays as it is.

        Args:
            instance: The problem in device form.
            state: The run before this iteration.
            ants: The ants' reports, stacked along a first axis. For a local search they are `Solution`s.
            best: The run's best solution, these ants' included.

        Returns:
            The next `state.memory`, with the same shapes and types.
        """
        return state.memory

    def launch(self, instance: DeviceInstance, state: State[Memory], index: Array) -> PyTree:
        """Return the search of ant `index` before its first move."""
        key = ant_key(state, index)
        proposal = self.propose(instance, state, index, draws.fold(key, _PROPOSAL_SALT))
        if isinstance(proposal, Array):
            # The run's first assignment may be the user's, which deserves a search of its own.
            assignment = jnp.where(is_first_ant(state, index), state.best.assignment, proposal.astype(jnp.int32))
            proposal = cast(Proposal, assignment)
        return self.search.start(instance, proposal, draws.fold(key, _SEARCH_SALT))

    def update(self, instance: DeviceInstance, state: State[Memory], ants: Report) -> State[Memory]:
        """Return the state after an iteration whose ants gave these stacked reports."""
        following = state.after(instance, self.iteration_best(instance, state, ants), state.memory)
        following = following._replace(memory=self.learn(instance, state, ants, following.best))
        check_step(self, state, following)
        return following

    def step(self, instance: DeviceInstance, state: State[Memory]) -> State[Memory]:
        """Run every ant to its end, and then learn from their reports.

        Args:
            instance: The problem in device form.
            state: The run before the iteration.

        Returns:
            The run after it.
        """

        def run_ant(index: Array) -> Report:
            ant = self.search.resume(instance, self.launch(instance, state, index), jnp.int32(INT_MAX))
            return self.search.report(instance, ant)

        return self.update(instance, state, map_lanes(run_ant, iota(static_width(self))))

    def expected_moves(self, size: int) -> float:
        """Estimate an iteration's work, as that of setting up and making each ant's search.

        Args:
            size: The number of items that may move.

        Returns:
            About how many moves on the swap table take as long as one iteration.
        """
        return self.width * (self.search.expected_moves(size) + setup_moves(size))


def static_width(colony: Colony) -> int:
    """Return the width of a colony whose parameters are being traced, which must not be among them."""
    if not isinstance(colony.width, numbers.Integral):
        raise InputError(f"{type(colony).__name__}'s number of ants shapes arrays, so declare it with static(...)")
    return int(colony.width)


def is_first_ant(state: State, index: Array) -> Array:
    """Whether this is the first ant of the colony's first iteration."""
    return (state.iteration == 0) & (index == 0)


def ant_key(state: State, index: Array) -> Array:
    return draws.fold(draws.fold(state.key, state.iteration), index)


def best_of(solutions: PyTree) -> Solution:
    """Return the first of the cheapest in a stack of solutions, or of reports with an `assignment` and a `cost`."""
    index = jnp.argmin(solutions.cost)
    return Solution(at(solutions.assignment, index), at(solutions.cost, index))
