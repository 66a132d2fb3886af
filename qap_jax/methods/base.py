"""What the driver needs of a method: `init` and `step`, written for one run."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, UInt32

from qap_jax.colony.construction import blind_assignment
from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.dense.forbidden import if_permitted, repaired
from qap_jax.kernels.dense.instance import Instance, Solution, evaluate, is_better
from qap_jax.local_search.base import LocalSearch
from qap_jax.parameters import DefaultWidth, Parameters
from qap_jax.xla import choose

Memory = TypeVar("Memory")

# About as many table cells as keep a data-centre GPU busy: an A100 runs 2¹⁸ threads, and each should have several.
GPU_CELLS = 2**22
_WIDEST_DEFAULT = 512
_FIRST_ASSIGNMENT_SALT, _MEMORY_SALT, _ITERATIONS_SALT = range(3)


class State(NamedTuple, Generic[Memory]):
    """One run, between two iterations."""

    best: Solution
    iteration: Int[Array, ""]
    key: UInt32[Array, " 2"]
    #: The method's own state.
    memory: Memory

    def after(self, instance: Any, solution: Solution, memory: Memory) -> "State[Memory]":
        """The state one iteration later, with `solution` as its best if that is better, and allowed."""
        improved = if_permitted(instance, solution.assignment, is_better(instance, solution.cost, self.best.cost))
        best = choose(improved, solution, self.best)
        return State(best, self.iteration + 1, self.key, memory)


class Watcher(NamedTuple):
    """What looks on while a run steps. Both functions take its notes, the iteration and the best cost."""

    goes_on: Callable[[Any, Array, Array], Array]
    #: Gives the notes after a step. It also takes `active`, and is bound by the rules of `repeat`'s moves.
    note: Callable[[Any, Array, Array, Array], Any]


class Method(Parameters, Generic[Memory]):
    """A subclass gives `step`, and `remember` if it has a memory."""

    #: Internal: whether its instance is that of `encode_sparse`.
    is_sparse: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        local_search = vars(self).get("local_search", LocalSearch())
        holds_a_search = isinstance(getattr(type(self), "local_search", None), LocalSearch)
        if holds_a_search and not isinstance(local_search, LocalSearch):
            raise InputError(f"local_search must be a local search such as RobustTabu(), not {local_search!r}")

    def remember(self, instance: Instance, first: Solution, key: Array) -> Memory:
        """The run's first `memory`."""
        return ()  # type: ignore[return-value]

    def init(self, instance: Instance, key: Array) -> State[Memory]:
        """A run before its first iteration. Its best is the user's start, or else a random assignment."""
        first_key = draws.fold(key, _FIRST_ASSIGNMENT_SALT)
        drawn = repaired(instance, blind_assignment(instance, first_key), first_key)
        first = evaluate(instance, jnp.where(instance.warm, instance.initial, drawn))
        memory = self.remember(instance, first, draws.fold(key, _MEMORY_SALT))
        return State(first, jnp.zeros((), int), draws.fold(key, _ITERATIONS_SALT), memory)

    def step(self, instance: Instance, state: State[Memory]) -> State[Memory]:
        """One iteration. It adds 1 to `iteration`, and never makes `best` worse; `state.after` does both."""
        raise InputError(f"{type(self).__name__} is no whole method: it must define step")

    def with_its_types(self, before: State[Memory], after: State[Memory]) -> State[Memory]:
        """Internal: `after`, unless its shapes or types are not those of `before`, as a compiled loop needs."""
        name = type(self).__name__
        if not isinstance(after, State):
            raise InputError(f"{name}'s step must give a State, as state.after(...) does, not {type(after).__name__}")
        if len({jax.tree.structure(after), jax.tree.structure(before)}) > 1:
            shown = [jax.tree.structure(state.memory) for state in (before, after)]
            raise InputError(f"{name}'s memory must keep its structure, but {shown[0]} became {shown[1]}")
        for (path, old), new in zip(jax.tree.leaves_with_path(before), jax.tree.leaves(after), strict=True):
            was, now = jax.typeof(old), jax.typeof(new)
            # A Python number takes on the type of whatever it meets.
            if was.shape != now.shape or (was.dtype != now.dtype and not was.weak_type):
                raise InputError(
                    f"{name}'s state{jax.tree_util.keystr(path)} must keep its type, but {was.str_short()} became "
                    f"{now.str_short()}; give it that type from the start, or convert it back with astype"
                )
        return after

    def run_watched(
        self, instance: Instance, state: State[Memory], watcher: Watcher, notes: Any
    ) -> tuple[State[Memory], Any]:
        """Step for as long as the `watcher` wants, and let it take `notes`."""

        def watched_step(carry: tuple[State[Memory], Any]) -> tuple[State[Memory], Any]:
            before, notes = carry
            # A step that forgot to count itself would make a loop that nothing can stop.
            after = self.with_its_types(before, self.step(instance, before))._replace(iteration=before.iteration + 1)
            return after, watcher.note(notes, after.iteration, after.best.cost, jnp.bool_(True))

        return lax.while_loop(
            lambda carry: watcher.goes_on(carry[1], carry[0].iteration, carry[0].best.cost),
            watched_step,
            (state, notes),
        )

    def advance(self, instance: Instance, state: State[Memory], until: Array, target: Array) -> State[Memory]:
        """Step until iteration `until`, or until the best cost is at most `target`."""
        watcher = Watcher(lambda _, iteration, cost: (iteration < until) & (cost > target), lambda notes, *_: notes)
        return self.run_watched(instance, state, watcher, ())[0]

    def expected_moves(self, size: int) -> float:
        """An iteration's work, in moves on the swap table. The driver plans its blocks and default budget by this."""
        return size

    def iterations_in(self, moves: float, size: int) -> float:
        """How many iterations a run's first `moves` of work are. A method whose iterations grow says so here."""
        return moves / max(self.expected_moves(size), 1)

    def widened(self, padded: int) -> Self:
        """This method with each width that the user left alone set to fill a GPU."""
        width = min(GPU_CELLS // padded**2, _WIDEST_DEFAULT)
        defaults = {name: value for name, value in self.settings().items() if isinstance(value, DefaultWidth)}
        return self.replace(**{name: max(int(value), width) for name, value in defaults.items()})
