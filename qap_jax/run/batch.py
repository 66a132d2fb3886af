"""Jobs that share a compiled program, as stacked host arrays. A lane is one run of one job."""

import time
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from qap_jax.kernels import Encoding, Instance
from qap_jax.methods import Method, State
from qap_jax.problem import Problem
from qap_jax.run.paths import Path, encode_for, path_of
from qap_jax.run.request import Job
from qap_jax.run.result import Improvement

if TYPE_CHECKING:
    from qap_jax.kernels.sparse.encoding import SparseEncoding


class Lanes(NamedTuple):
    """A program's input. Each array has one row for each lane."""

    instance: Instance
    method: Method
    key: np.ndarray
    target: Any
    #: Whether `state` is still to be made by `init`.
    fresh: np.ndarray
    state: State


class Batch:
    """Lane `job * runs + k` is run k of `job`. States live on the host, so only a chunk need fit the device."""

    def __init__(self, jobs: list[Job], numbers: list[int], encodings: list[Any], runs: int, seed: int) -> None:
        self.jobs, self.numbers, self.runs = jobs, numbers, runs
        self.encodings: list[Encoding | SparseEncoding] = encodings
        self.size = len(jobs) * runs
        self._methods, self._method_of = _stack_distinct([job.method for job in jobs])
        self._keys = np.stack([np.random.SeedSequence(seed, spawn_key=(k,)).generate_state(2) for k in range(runs)])
        members = zip(jobs, encodings, strict=True)
        self.targets = np.stack([max(each.target(job.target), each.target(job.bound)) for job, each in members])

        self.signature = _signature(encodings[0].instance, jobs[0].method)
        shapes = jax.eval_shape(init, rows(self._methods, 0), encodings[0].instance, self._keys[0])
        #: A `State` of NumPy arrays.
        self.state: Any = jax.tree.map(lambda x: np.zeros((self.size, *x.shape), x.dtype), shapes)
        self.fresh = np.ones(self.size, bool)
        self.history: list[list[Improvement]] = [[] for _ in jobs]
        self.reached = np.zeros(len(jobs), bool)
        self.search_seconds = self.compile_seconds = 0.0
        #: By lane, the best of an iteration that was cut short. It counts for the result, but is not resumed from.
        self.leftovers: dict[int, Any] = {}

    @property
    def instance(self) -> Any:
        return self.encodings[0].instance

    @cached_property
    def _instances(self) -> tuple[Any, np.ndarray]:
        return _stack_distinct([encoding.instance for encoding in self.encodings])

    def gather(self, lanes: Any) -> Lanes:
        """A copy of some lanes. One lane, given as a number, shares its instance instead, which may be large."""
        job = lanes // self.runs
        if np.ndim(lanes):
            instances, instance_of = self._instances
            instance = rows(instances, instance_of[job])
        else:
            instance = self.encodings[job].instance
        method = rows(self._methods, self._method_of[job])
        key, state = self._keys[lanes % self.runs], rows(self.state, lanes)
        return Lanes(instance, method, key, self.targets[job], self.fresh[lanes], state)

    def store(self, lanes: np.ndarray, state: State) -> None:
        for mine, new in zip(jax.tree.leaves(self.state), jax.tree.leaves(state), strict=True):
            mine[lanes] = new
        self.fresh[lanes] = False

    def note(self, lanes: np.ndarray, costs: np.ndarray, seconds: float) -> None:
        """Add what is new among these device costs to the history, and see whether they reach a target."""
        for lane, cost in zip(lanes.tolist(), costs, strict=True):
            job = lane // self.runs
            self.reached[job] |= cost <= self.targets[job]
            self.improve(job, Improvement(seconds, int(self.state.iteration[lane]), self.encodings[job].cost(cost)))

    def improve(self, job: int, point: Improvement) -> None:
        history, sign = self.history[job], self.encodings[job].sign
        if not history or sign * point.cost < sign * history[-1].cost:
            history.append(point)


@jax.jit
def init(method: Method, instance: Instance, key: jax.Array) -> State:
    return method.init(instance, key)


def rows(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: np.take(array, index, axis=0), tree)


def make_batches(jobs: Sequence[Job], runs: int, seed: int, *, wide: bool, seconds: float | None = None) -> list[Batch]:
    """Group jobs by the program that they need. If `wide`, default widths are set to fill a GPU.

    `seconds` is the call's time limit, which also ends the computing of sparse problems' starts.
    """
    seconds_preparing: dict[Any, float] = defaultdict(float)

    def expired() -> bool:
        return seconds is not None and sum(seconds_preparing.values()) + time.perf_counter() - began >= seconds

    @cache
    def encoded(problem: Problem, start: tuple[int, ...] | None, path: Path) -> Any:
        return encode_for(path, problem, None if start is None else np.array(start), expired)

    groups: dict[Any, list[tuple[Job, int, Any]]] = defaultdict(list)
    for number, job in enumerate(jobs):
        began, path = time.perf_counter(), path_of(job)
        encoding = encoded(job.problem, None if job.start is None else tuple(job.start.tolist()), path)
        job = job._replace(method=job.method.widened(encoding.instance.padded)) if wide else job
        signature = _signature(encoding.instance, job.method)
        groups[signature].append((job, number, encoding))
        seconds_preparing[signature] += 0 if path is Path.TABLE else time.perf_counter() - began
    columns = ([list(column) for column in zip(*group, strict=True)] for group in groups.values())
    batches = [Batch(members, numbers, encodings, runs, seed) for members, numbers, encodings in columns]
    for batch in batches:
        # Computing a large problem's starts is part of its search, and counts towards the time limit.
        batch.search_seconds = seconds_preparing[batch.signature]
    return batches


def _signature(instance: Any, method: Method) -> Any:
    leaves, structure = jax.tree.flatten(method)
    if isinstance(instance, Instance):
        form: Any = instance.flow.shape, instance.flow.dtype
    else:
        arrays, layout = jax.tree.flatten(instance)
        form = layout, tuple((array.shape, array.dtype) for array in arrays)
    return form, structure, tuple(type(leaf) for leaf in leaves)


def _stack_distinct(trees: list[Any]) -> tuple[Any, np.ndarray]:
    """Stack each object once, however often it occurs. Also gives each one's row."""
    distinct = {id(tree): tree for tree in trees}
    row = {identity: index for index, identity in enumerate(distinct)}
    narrow = {float: np.float32, int: np.int32}
    stacked = jax.tree.map(lambda *leaves: np.array(leaves, narrow.get(type(leaves[0]))), *distinct.values())
    return stacked, np.array([row[id(tree)] for tree in trees])
