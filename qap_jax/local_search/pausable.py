"""What a colony asks of the search that each of its ants makes."""

from typing import ClassVar, Generic, TypeVar

from jax import Array
from jax.typing import ArrayLike

from qap_jax.parameters import Parameters

Form = TypeVar("Form")  # The problem's device form.
Proposal = TypeVar("Proposal")  # What a search starts from.
Ant = TypeVar("Ant")  # Its state between moves.
Report = TypeVar("Report")  # What it has found.


class Search(Parameters, Generic[Form, Proposal, Ant, Report]):
    """A search that can pause, so that the clock can stop it. Where it pauses does not change what it finds.

    A `LocalSearch` is the usual kind: it starts from an assignment, and walks over the swap table.
    """

    #: Whether a finished search ends in a local optimum, which an unfinished one must not displace.
    descends: ClassVar[bool] = False
    #: Whether each report is an answer on its own, with an `assignment` and its `cost`.
    answers_alone: ClassVar[bool] = True

    def start(self, instance: Form, proposal: Proposal, key: Array) -> Ant:
        """Return the search's state before its first move, which is a pytree with a field `done`."""
        raise NotImplementedError

    def resume(self, instance: Form, ant: Ant, moves: ArrayLike) -> Ant:
        """Go on until the search is done, or for about `moves` more moves, and return its new state."""
        raise NotImplementedError

    def report(self, instance: Form, ant: Ant) -> Report:
        """Return what the search has found so far."""
        raise NotImplementedError

    def work_done(self, instance: Form, ant: Ant) -> Array:
        """Return the search's work so far, counted in moves on the swap table."""
        raise NotImplementedError

    def expected_moves(self, size: int) -> float:
        """Estimate the length of one search. The driver plans by this, and a search's moves do not depend on it.

        Args:
            size: The number of items that may move.

        Returns:
            About how many moves on the swap table take as long as the search. By default it is `size`.
        """
        return size
