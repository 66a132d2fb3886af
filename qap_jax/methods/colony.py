"""A method whose iteration is a number of independent ants, and then one update from their reports."""

import numbers
from functools import partial
from typing import Any, Generic, TypeVar, cast

import jax.numpy as jnp
from jax import Array

from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Solution
from qap_jax.local_search.base import setup_moves
from qap_jax.local_search.pausable import Proposal, Report, Search
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.local_search.rounded_tabu import RoundedTabu
from qap_jax.methods.base import Method, State
from qap_jax.xla import INT_MAX, at, each, iota

Memory = TypeVar("Memory")

_PROPOSAL_SALT, _SEARCH_SALT = range(2)


class Colony(Method[Memory], Generic[Memory, Proposal, Report]):
    """Each ant makes a proposal and searches from it. Then the colony learns from what they report.

    A subclass gives `ants` (or `width`), `local_search` (or `search`), `propose` and `learn`. With a local search, a
    proposal is an assignment and a report is a `Solution`. Because the ants are independent and can pause, the driver
    can spread one run over cores and stop it inside an iteration.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.search, Search):
            raise InputError(f"local_search must be a local search such as RobustTabu(), not {self.search!r}")
        if getattr(self.search, "steps", 0) is None:
            raise InputError("steps must be a number: an ant's search has to end")

    @property
    def width(self) -> int:
        """Ants in each iteration."""
        return self._parameter("ants", "ants: int = static(8, 1)")

    @property
    def search(self) -> Search[Any, Proposal, Any, Report]:
        search: Any = self._parameter("local_search", "local_search: LocalSearch = RobustTabu()")
        # A subclass may read costs and changes in its moves, so it keeps the instance's own numbers.
        return cast(Any, RoundedTabu.like(search)) if type(search) is RobustTabu else search

    def _parameter(self, name: str, example: str) -> Any:
        if not hasattr(self, name):
            raise InputError(f"the colony {type(self).__name__} has no {name}; declare one, as in `{example}`")
        return getattr(self, name)

    def propose(self, instance: Any, state: State[Memory], index: Array, key: Array) -> Proposal:
        """What ant `index` starts its search from."""
        raise InputError(f"the colony {type(self).__name__} must define propose")

    def leader(self, instance: Any, state: State[Memory], ants: Report) -> Solution:
        """The iteration's answer, from the ants' stacked reports."""
        return best_of(ants)

    def learn(self, instance: Any, state: State[Memory], ants: Report, best: Solution) -> Memory:
        """The next `memory`, from the ants' stacked reports. `best` is the run's best, these ants included."""
        return state.memory

    def launch(self, instance: Any, state: State[Memory], index: Array) -> Any:
        """Ant `index` before its first move."""
        key = ant_key(state, index)
        proposal: Any = self.propose(instance, state, index, draws.fold(key, _PROPOSAL_SALT))
        if isinstance(proposal, Array):
            # The run's first assignment may be the user's, which deserves a search of its own.
            proposal = jnp.where(is_opening(state, index), state.best.assignment, proposal.astype(jnp.int32))
        return self.search.start(instance, proposal, draws.fold(key, _SEARCH_SALT))

    def update(self, instance: Any, state: State[Memory], ants: Report) -> State[Memory]:
        following = state.after(instance, self.leader(instance, state, ants), state.memory)
        memory = self.learn(instance, state, ants, following.best)
        return self.with_its_types(state, following._replace(memory=memory))

    def run_ant(self, instance: Any, state: State[Memory], index: Array) -> Report:
        """The report of ant `index`, with no pause."""
        ant = self.search.resume(instance, self.launch(instance, state, index), jnp.int32(INT_MAX))
        return self.search.report(instance, ant)

    def step(self, instance: Any, state: State[Memory]) -> State[Memory]:
        reports = each(partial(self.run_ant, instance, state), iota(static_width(self)))
        return self.update(instance, state, reports)

    def expected_moves(self, size: int) -> float:
        return self.width * (self.search.expected_moves(size) + setup_moves(size))


def static_width(colony: Colony) -> int:
    """The width of a colony whose parameters are being traced."""
    if not isinstance(colony.width, numbers.Integral):
        raise InputError(f"{type(colony).__name__}'s number of ants shapes arrays, so declare it with static(...)")
    return int(colony.width)


def is_opening(state: State, index: Array) -> Array:
    """Whether this is a run's very first ant."""
    return (state.iteration == 0) & (index == 0)


def ant_key(state: State, index: Array) -> Array:
    return draws.fold(draws.fold(state.key, state.iteration), index)


def best_of(solutions: Any) -> Solution:
    """The first of the cheapest in a stack of solutions."""
    index = jnp.argmin(solutions.cost)
    return Solution(at(solutions.assignment, index), at(solutions.cost, index))
