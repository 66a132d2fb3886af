"""A stage: the part of a batch's runs that one program makes. Only `auto` has two, its opening and its colony."""

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import PyTree

from qap_jax.errors import InputError
from qap_jax.kernels.dense.rounding import rounding_scales
from qap_jax.methods import Method, State
from qap_jax.methods.base import DeviceInstance
from qap_jax.run.batches.device_forms import DeviceForms
from qap_jax.run.batches.steps import StepCount
from qap_jax.run.estimates import Estimates, estimates
from qap_jax.run.hardware import Processor
from qap_jax.run.program.block import Lane, state_shapes
from qap_jax.run.request import MAX_ITERATIONS
from qap_jax.xla.keys import raw_keys

# The opening's first step is planned for as this share of the longest. That is about right up to 32 items, and on the
# safe side above them, where the steps begin shorter.
_FIRST_OF_GROWING_STEPS = 1 / 16


@dataclass(eq=False, repr=False)
class Stage:
    """All that one program needs to run a batch's lanes, and how far each lane has come in it."""

    forms: DeviceForms
    #: Each job's method. They differ only in traced numbers.
    job_methods: list[Method]
    #: A random key for each of a job's runs, and for each job the cost at which it stops.
    keys: np.ndarray
    targets: np.ndarray
    count: StepCount
    _: KW_ONLY
    processor: Processor
    #: The size at which the program takes the instances.
    padded: int
    #: Whether it takes int32 instances as floats whose rounding is the instance itself. The search is then the same,
    #: and one program serves both kinds of number.
    as_floats: bool = False
    #: Whether instances that have no `scales` get some.
    with_scales: bool = False

    def __post_init__(self) -> None:
        self.runs, self.size = len(self.keys), len(self.job_methods) * len(self.keys)
        if self.as_floats:
            self.targets = self.targets.astype(np.float64)
        #: Each method object once, and each job's place among those.
        self.methods = list({id(method): method for method in self.job_methods}.values())
        places = {id(method): place for place, method in enumerate(self.methods)}
        self.method_of = np.array([places[id(method)] for method in self.job_methods])
        # A first iteration of several steps is one whose steps grow.
        self._first_step_share = 1 if self.count.first == 1 else _FIRST_OF_GROWING_STEPS

        #: Whether each lane is still to be made by `init`, and whether it then takes over its best from `state`.
        self.fresh, self.takes_over = np.ones(self.size, bool), np.zeros(self.size, bool)
        #: Each lane's steps, and their work in moves. Unlike `state`, these never lag.
        self.steps, self.work = np.zeros(self.size, np.int64), np.zeros(self.size)

    def with_keys(self, keys: np.ndarray) -> "Stage":
        """Return a stage for other runs of the same program, which never end."""
        return replace(self, keys=keys, count=self.count._replace(most_iterations=MAX_ITERATIONS))

    @property
    def method(self) -> Method:
        """One of the stage's methods, which differ only in traced numbers."""
        return self.methods[0]

    @property
    def has_begun(self) -> bool:
        return not self.fresh.all()

    @property
    def has_one_instance(self) -> bool:
        """Whether its lanes differ only in their runs and their methods' numbers, as in a sweep of one problem."""
        return bool((self.forms.instance_of == self.forms.instance_of[0]).all())

    @cached_property
    def example(self) -> Lane:
        """One lane's arguments, from which the program's shapes are learnt."""
        instance = jax.tree.map(itemgetter(0), self.instances(np.zeros(1, np.int64)))
        return Lane(instance, as_traced(self.method), self.keys[0], self.targets[0])

    @cached_property
    def signature(self) -> Hashable:
        """Stages with the same signature can share a program."""
        stack = jax.tree.map(lambda array: array[None], self.example.instance)
        return (stack.stack_signature, self.padded), method_signature(self.method)

    @cached_property
    def estimates(self) -> Estimates:
        return estimates(self.example.instance, self.method)

    @cached_property
    def state(self) -> State:
        """A `State` of NumPy arrays, with a row for each lane. It lags behind for a lane that is on a device.

        Learning its shapes takes a trace, which a stage that is never reached does not wait for.
        """

        def blank(array: jax.ShapeDtypeStruct) -> np.ndarray:
            # NumPy cannot hold JAX's typed keys, so the host keeps their words.
            raw = jax.eval_shape(raw_keys, array) if jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended) else array
            return np.zeros((self.size, *raw.shape), raw.dtype)

        return jax.tree.map(blank, state_shapes(self.example))

    @cached_property
    def step_moves(self) -> np.ndarray:
        """For each job, the expected work of a step. If the steps grow, it is that of the longest."""

        def moves_of(job: int) -> float:
            method = self.job_methods[job]
            if self.forms.is_sparse:
                return estimates(self.forms.instance(job), method).iteration_moves
            return max(float(method.expected_moves(int(self.forms.sizes[job]))), 1)

        return self.for_each_job(moves_of)

    def for_each_job(self, estimate: Callable[[int], float]) -> np.ndarray:
        """Return `estimate(job)` for each job, but call it only once for all jobs that are alike.

        It may depend on a job's method and size, and for a sparse job on its whole instance.
        """
        problems = self.forms.instance_of if self.forms.is_sparse else self.forms.sizes
        cases = self.method_of * (int(problems.max()) + 1) + problems
        _, firsts, case_of = np.unique(cases, return_index=True, return_inverse=True)
        return np.array([estimate(job) for job in firsts.tolist()])[case_of]

    @property
    def first_step_moves(self) -> float:
        """The expected work of a first step, on the largest problem that the program takes."""
        moves = self.estimates.iteration_moves if self.forms.is_sparse else self.method.expected_moves(self.padded)
        return moves * self._first_step_share

    def next_step_moves(self, lanes: np.ndarray) -> np.ndarray:
        """Return the expected work of each lane's next step."""
        longest, steps, work = self.step_moves[lanes // self.runs], self.steps[lanes], self.work[lanes]
        if self.count.first > 1:  # Steps that grow are no longer than all before them together.
            return np.clip(work, longest * self._first_step_share, longest)
        return np.where(work > 0, work / np.maximum(steps, 1), longest)

    def instances(self, jobs: np.ndarray) -> DeviceInstance:
        """Stack these jobs' instances as the program takes them."""
        instances = self.forms.stacked(jobs, self.padded, np.float64 if self.as_floats else None)
        if instances.is_sparse or not (self.as_floats or self.with_scales):
            return instances
        scales: PyTree = rounding_scales(instances) if self.with_scales else np.ones((len(jobs), 2))
        return instances._replace(scales=scales)

    def stacked_methods(self, methods: np.ndarray) -> list[np.ndarray]:
        """Stack the pytree leaves of the methods that have these places in `self.methods`."""
        return [leaves[methods] for leaves in self._method_leaves]

    def store(self, lanes: np.ndarray, state: list[np.ndarray]) -> None:
        """Write the leaves of these lanes' states to the host's copy. The first few alone are those of `best`."""
        for mine, new in zip(jax.tree.leaves(self.state), state, strict=False):
            mine[lanes] = new

    @cached_property
    def _method_leaves(self) -> list[np.ndarray]:
        rows = [jax.tree.leaves(raw_keys(as_traced(method))) for method in self.methods]
        return [np.array(leaves) for leaves in zip(*rows, strict=True)]


def as_traced(method: Method) -> Method:
    """Return `method` with Python's numbers as 32-bit ones, so that its program does not depend on JAX's settings."""

    def narrowed(leaf: object) -> object:
        if isinstance(leaf, jax.core.Tracer):
            raise InputError("solve cannot take traced parameters; inside jit or vmap, call search")
        if not isinstance(leaf, int | float | np.ndarray | np.generic | jax.Array):
            raise InputError(f"a parameter holds {leaf!r:.60}, which JAX cannot trace; declare it with static(...)")
        if isinstance(leaf, int):
            return np.int32(leaf) if abs(leaf) < 2**31 else np.int64(leaf)
        return np.float32(leaf) if type(leaf) is float else leaf

    return jax.tree.map(narrowed, method)


def method_signature(method: Method) -> Hashable:
    """Return a value that is equal for all methods that can share a program."""
    leaves, structure = jax.tree.flatten(as_traced(method))
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
