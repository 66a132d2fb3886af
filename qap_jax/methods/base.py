"""What the driver needs of a method: `init` and `step`, written for one run, and a few facts to plan by."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, PyTree, UInt32

from qap_jax.colony.construction import assignment_without_trails
from qap_jax.errors import InputError
from qap_jax.kernels import draws
from qap_jax.kernels.dense.forbidden import if_permitted, repaired
from qap_jax.kernels.dense.instance import Instance, Solution, evaluate, is_better
from qap_jax.kernels.sparse.instance import SparseInstance
from qap_jax.local_search.base import LocalSearch
from qap_jax.parameters import DefaultWidth, Parameters
from qap_jax.xla import choose

Memory = TypeVar("Memory")
#: A problem in either of its device forms.
DeviceInstance: TypeAlias = Instance | SparseInstance

#: About as many table cells as keep a data-centre GPU busy: an A100 runs 2¹⁸ threads, and each should have several.
GPU_CELLS = 2**22
_WIDEST_DEFAULT = 512
_FIRST_ASSIGNMENT_SALT, _MEMORY_SALT, _ITERATIONS_SALT = range(3)


class State(NamedTuple, Generic[Memory]):
    """One run, between two iterations.

    Attributes:
        best: The best solution so far.
        iteration: The number of iterations so far.
        key: The run's random key, as two words. It never changes, so fold the iteration into it.
        memory: The method's own state. It may be any pytree of arrays whose shapes and types stay the same.
    """

    best: Solution
    iteration: Int[Array, ""]
    key: UInt32[Array, " 2"]
    memory: Memory

    def after(self, instance: Any, solution: Solution, memory: Memory) -> "State[Memory]":
        """Finish an iteration.

        Args:
            instance: The problem in device form.
            solution: What the iteration found. It becomes the best if it is better and uses no forbidden pair.
            memory: The method's new memory.

        Returns:
            The state one iteration later.
        """
        improved = if_permitted(instance, solution.assignment, is_better(instance, solution.cost, self.best.cost))
        best = choose(improved, solution, self.best)
        return State(best, self.iteration + 1, self.key, memory)


class Watcher(NamedTuple):
    """Decides how long a run goes on, and takes notes of it. Both functions get the notes, iteration and best cost."""

    goes_on: Callable[[PyTree, Array, Array], Array]
    #: Returns the notes after a step. It may run inside `repeat`, so it also gets `active`, as a move does.
    note: Callable[[PyTree, Array, Array, Array], PyTree] = lambda notes, *_: notes


class Method(Parameters, Generic[Memory]):
    """A way to search, written for one run. A subclass defines `step`, and `remember` if it has a memory.

    The driver never asks for a method's class. It plans by the members from `is_sparse` on, whose defaults suit any
    method that works on the swap table.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        local_search = vars(self).get("local_search", LocalSearch())
        holds_a_search = isinstance(getattr(type(self), "local_search", None), LocalSearch)
        if holds_a_search and not isinstance(local_search, LocalSearch):
            raise InputError(f"local_search must be a local search such as RobustTabu(), not {local_search!r}")

    def remember(self, instance: Instance, first: Solution, key: Array) -> Memory:
        """Make the run's first memory. By default there is none.

        Args:
            instance: The problem in device form.
            first: The run's first solution: the user's start, or else a random assignment.
            key: A random key for this call alone, as two words.

        Returns:
            A pytree of arrays, which becomes `state.memory`.
        """
        return cast(Memory, ())

    def init(self, instance: Instance, key: Array) -> State[Memory]:
        """Begin a run. Most methods leave this as it is, and define `remember`.

        Args:
            instance: The problem in device form.
            key: The run's random key.

        Returns:
            The state before the first iteration. Its best is the user's start, or else a random assignment.
        """
        first_key = draws.fold(key, _FIRST_ASSIGNMENT_SALT)
        drawn = repaired(instance, assignment_without_trails(instance, first_key), first_key)
        first = evaluate(instance, jnp.where(instance.warm, instance.initial, drawn))
        memory = self.remember(instance, first, draws.fold(key, _MEMORY_SALT))
        return State(first, jnp.zeros((), int), draws.fold(key, _ITERATIONS_SALT), memory)

    def step(self, instance: Instance, state: State[Memory]) -> State[Memory]:
        """Make one iteration.

        Args:
            instance: The problem in device form.
            state: The run before the iteration.

        Returns:
            The run after it, with the same shapes and types. Its `iteration` is 1 higher and its `best` is no worse,
            both of which `state.after` sees to.
        """
        raise InputError(f"{type(self).__name__} is no whole method: it must define step")

    def run_watched(
        self, instance: Instance, state: State[Memory], watcher: Watcher, notes: PyTree
    ) -> tuple[State[Memory], PyTree]:
        """Step for as long as the `watcher` wants, and return the last state with the watcher's `notes`."""

        def goes_on(carry: tuple[State[Memory], PyTree]) -> Array:
            state, notes = carry
            return watcher.goes_on(notes, state.iteration, state.best.cost)

        return lax.while_loop(goes_on, lambda carry: self._watched_step(instance, watcher, *carry), (state, notes))

    def _watched_step(
        self, instance: Instance, watcher: Watcher, state: State[Memory], notes: PyTree
    ) -> tuple[State[Memory], PyTree]:
        after = self.step(instance, state)
        check_step(self, state, after)
        # A step that forgot to count itself would make a loop that nothing can stop.
        after = after._replace(iteration=state.iteration + 1)
        return after, watcher.note(notes, after.iteration, after.best.cost, jnp.bool_(True))

    def advance(self, instance: Instance, state: State[Memory], until: Array, target: Array) -> State[Memory]:
        """Step until iteration `until`, or until the best cost is at most `target`."""
        watcher = Watcher(lambda _, iteration, cost: (iteration < until) & (cost > target))
        return self.run_watched(instance, state, watcher, ())[0]

    # Which form of the problem the method needs.

    #: Whether it takes the instance of `encode_sparse`, and not that of `encode`.
    is_sparse: ClassVar[bool] = False
    #: Whether a dense instance is to be prepared for swaps, by finding its equal items and its narrowest integers.
    makes_swaps: ClassVar[bool] = True
    #: Whether it chooses all its moves on the instance's copy in int32, if there is such a copy.
    always_rounds: ClassVar[bool] = False
    #: Whether it begins from starts that are computed from the matrices' structure, and stops at a lower bound.
    uses_structure: ClassVar[bool] = False

    # What runs before it, or in its place.

    #: Whether `solve` begins its runs with the opening of methods/auto/opening.py.
    has_opening: ClassVar[bool] = False
    #: Whether `solve` may replace it by a search that suits the problem better, or that can keep to `max_moves`.
    is_automatic: ClassVar[bool] = False

    def for_size(self, size: int) -> "Method":
        """Return the method that stands in for this one on a dense problem of `size` items. Usually that is itself."""
        return self

    # What it costs.

    @property
    def width(self) -> int:
        """The number of searches that an iteration makes side by side."""
        return 1

    def widened(self, padded: int) -> Self:
        """Return this method with each width that the user left alone set to fill a GPU at this padded size."""
        width = min(GPU_CELLS // padded**2, _WIDEST_DEFAULT)
        defaults = {name: value for name, value in self.settings().items() if isinstance(value, DefaultWidth)}
        return self.replace(**{name: max(int(value), width) for name, value in defaults.items()})

    def expected_moves(self, size: int) -> float:
        """Estimate an iteration's work. The driver sets the default budget and the length of its blocks by this.

        Args:
            size: The number of items that may move.

        Returns:
            About how many moves on the swap table take as long as one iteration.
        """
        return size

    def iterations_in(self, moves: float, size: int) -> float:
        """Estimate the iterations in a run's first `moves` of work. A method whose iterations grow overrides this."""
        return moves / max(self.expected_moves(size), 1)


def check_step(method: Method, before: State, after: object) -> None:
    """Raise an `InputError` unless a step has kept the state's shapes and types, as a compiled loop needs."""
    name = type(method).__name__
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
