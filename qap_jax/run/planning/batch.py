"""Jobs that share a compiled program, and what the host knows of their runs. A lane is one run of one job."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.kernels import Instance, Solution
from qap_jax.kernels.forbidden import is_permitted
from qap_jax.methods import Method
from qap_jax.run.engine.block import Lane, Status, has_ants
from qap_jax.run.engine.compiling import state_shapes
from qap_jax.run.planning.alternatives import Shortlist
from qap_jax.run.planning.estimates import estimates
from qap_jax.run.planning.history import History, Points
from qap_jax.run.planning.paths import encode_jobs
from qap_jax.run.planning.request import Job, Request
from qap_jax.xla.keys import raw_keys


class Batch:
    """Lane `job * runs + k` is run k of `job`."""

    def __init__(self, jobs: list[Job], numbers: list[int], encodings: list[Any], request: Request) -> None:
        runs = request.runs
        self.jobs, self.numbers, self.encodings, self.runs, self.keep = jobs, numbers, encodings, runs, request.keep
        self.seed = seed = request.seed
        self.size = len(jobs) * runs
        self._instances, self.instance_of = _distinct([encoding.instance for encoding in encodings])
        methods, self.method_of = _distinct([job.method for job in jobs])
        self._methods = [list(map(np.asarray, jax.tree.leaves(raw_keys(_as_traced(each))))) for each in methods]
        self.keys = np.stack([np.random.SeedSequence(seed, spawn_key=(k,)).generate_state(2) for k in range(runs)])
        self.targets = _targets(jobs, encodings)

        self.example = Lane(self.instance, _as_traced(jobs[0].method), self.keys[0], self.targets[0])
        self.signature = _instance_signature(self.instance), _method_signature(jobs[0].method)
        self.estimates = estimates(self.instance, jobs[0].method)

        #: A `State` of NumPy arrays. It lags behind for a lane that is on a device.
        self.state: Any = jax.tree.map(self._blank, state_shapes(self.example))
        #: Whether each lane is still to be made by `init`.
        self.fresh = np.ones(self.size, bool)
        #: These never lag: each lane's iterations, best cost, and work in moves.
        self.iterations, self.costs = np.zeros(self.size, np.int64), np.zeros(self.size, self.targets.dtype)
        self.work = np.zeros(self.size)
        self.history = History(self.targets.dtype)
        #: Whether some run of each job has reached its target.
        self.reached = np.zeros(len(jobs), bool)
        #: By lane, the best of an iteration that was cut short. It counts for the result, but is not resumed from.
        self.leftovers: dict[int, Solution] = {}
        #: By job, what another method found while this one's program was compiled. It is never saved.
        self.scouted: dict[int, Solution] = {}
        self._shortlists: dict[int, Shortlist] = {}
        self.search_seconds = self.compile_seconds = 0.0

    @property
    def instance(self) -> Any:
        return self.encodings[0].instance

    @cached_property
    def iteration_moves(self) -> np.ndarray:
        """The expected work of one of each job's iterations."""
        known: dict[Any, float] = {}
        kinds = [(id(job.method), int(each.instance.size)) for job, each in zip(self.jobs, self.encodings, strict=True)]
        for kind, job, encoding in zip(kinds, self.jobs, self.encodings, strict=True):
            if kind not in known:
                known[kind] = estimates(encoding.instance, job.method).iteration_moves
        return np.array([known[kind] for kind in kinds])

    def stacked_instances(self, rows: np.ndarray) -> list[np.ndarray]:
        return _stacked([jax.tree.leaves(self._instances[row]) for row in rows])

    def stacked_methods(self, rows: np.ndarray) -> list[np.ndarray]:
        return _stacked([self._methods[row] for row in rows])

    def store(self, lanes: np.ndarray, state: list[np.ndarray]) -> None:
        for mine, new in zip(jax.tree.leaves(self.state), state, strict=True):
            mine[lanes] = new

    def note(self, lanes: np.ndarray, status: Status, seconds: float) -> None:
        """Take in what one call did. Its spare lanes come after these."""
        status = jax.tree.map(lambda array: array[: len(lanes)], status)
        log, jobs = status.log, lanes // self.runs
        rows, entries = np.nonzero(np.arange(log.costs.shape[1]) < log.length[:, None])
        if has_ants(self.jobs[0].method):
            work_at_entries, work = self.work[lanes[rows]] + log.work[rows, entries], self.work[lanes] + status.work
        else:
            moves = self.iteration_moves[jobs]
            work_at_entries, work = log.iterations[rows, entries] * moves[rows], status.iteration * moves
        self.fresh[lanes], self.iterations[lanes], self.work[lanes] = False, status.iteration, work
        if len(rows):
            found = log.iterations[rows, entries], log.costs[rows, entries], work_at_entries
            self.history.add(Points(jobs[rows], lanes[rows] % self.runs, *found, np.full(len(rows), seconds)))
            improved = np.flatnonzero(log.length)
            self.costs[lanes[improved]] = log.costs[improved, log.length[improved] - 1]
            self.reached[jobs[self.at_target(lanes)]] = True

    def note_leftover(self, lane: int, solution: Solution) -> None:
        earlier = self.leftovers.get(lane)
        improves = solution.cost < self.costs[lane] and (earlier is None or solution.cost < earlier.cost)
        if improves and is_permitted(self.encodings[lane // self.runs].instance, solution.assignment):
            self.leftovers[lane] = solution
            self.reached[lane // self.runs] |= solution.cost <= self.targets[lane // self.runs]

    def shortlist(self, job: int) -> Shortlist:
        if job not in self._shortlists:
            self._shortlists[job] = Shortlist(self.encodings[job].instance, self.keep)
        return self._shortlists[job]

    def listed_answers(self) -> dict[str, list[Any]]:
        """The leftovers and the shortlists as JSON values."""
        leftovers = [[lane, best.cost.item(), best.assignment.tolist()] for lane, best in self.leftovers.items()]
        kept = [[job, *entry] for job, shortlist in self._shortlists.items() for entry in shortlist.listed()]
        return {"leftovers": leftovers, "kept": kept}

    def note_listed_answers(self, listed: dict[str, Any]) -> None:
        for lane, cost, assignment in listed.get("leftovers", ()):
            self.note_leftover(lane, Solution._make([np.array(assignment, np.int32), self.costs.dtype.type(cost)]))
        for job, cost, assignment in listed.get("kept", ()):
            self.shortlist(job).offer([np.array(assignment, np.int32)], [cost])

    def at_target(self, lanes: np.ndarray) -> np.ndarray:
        return ~self.fresh[lanes] & (self.costs[lanes] <= self.targets[lanes // self.runs])

    def take_stock(self) -> None:
        """Read what follows from states that came from a checkpoint or from other hosts."""
        self.iterations[:], self.costs[:] = self.state.iteration, self.state.best.cost
        self.reached |= self.at_target(np.arange(self.size)).reshape(-1, self.runs).any(axis=1)

    def _blank(self, array: Any) -> np.ndarray:
        raw = jax.eval_shape(raw_keys, array) if jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended) else array
        return np.zeros((self.size, *raw.shape), raw.dtype)


def make_batches(jobs: Sequence[Job], request: Request, *, wide: bool, seconds: float = math.inf) -> list[Batch]:
    """Group jobs by the program that they need. If `wide`, default widths are set to fill a GPU.

    `seconds` is the call's time limit, which also ends the computing of sparse problems' starts.
    """
    encodings, seconds_preparing = encode_jobs(jobs, seconds)
    methods: dict[Any, tuple[Method, Any]] = {}
    groups: dict[Any, list[int]] = defaultdict(list)
    definite = list(jobs)
    for number, (job, encoding) in enumerate(zip(jobs, encodings, strict=True)):
        kind = id(job.method), encoding.instance.padded
        if kind not in methods:
            method = job.method.widened(encoding.instance.padded) if wide else job.method
            methods[kind] = method, _method_signature(method)
        method, signature = methods[kind]
        definite[number] = job._replace(method=method) if wide else job
        groups[_instance_signature(encoding.instance), signature].append(number)

    batches = []
    for numbers in groups.values():
        batch = Batch([definite[n] for n in numbers], numbers, [encodings[n] for n in numbers], request)
        # Computing a large problem's starts is part of its search, and counts towards the time limit.
        batch.search_seconds = sum(seconds_preparing[number] for number in numbers)
        batches.append(batch)
    return batches


def jobs_in_order(batches: list[Batch]) -> list[Job]:
    """As they were given, but with their methods made definite."""
    by_number = {number: job for batch in batches for number, job in zip(batch.numbers, batch.jobs, strict=True)}
    return [by_number[number] for number in sorted(by_number)]


def _targets(jobs: list[Job], encodings: list[Any]) -> np.ndarray:
    """The highest device cost at which each job may stop."""
    targets = np.full(len(jobs), encodings[0].target(None))
    for number, (job, encoding) in enumerate(zip(jobs, encodings, strict=True)):
        if job.target is not None or job.bound is not None:
            targets[number] = max(encoding.target(job.target), encoding.target(job.bound))
    return targets


def _as_traced(method: Method) -> Method:
    """Python's numbers become 32-bit ones, whatever JAX's settings."""

    def narrowed(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer):
            raise InputError("solve cannot take traced parameters; inside jit or vmap, call search")
        if not isinstance(leaf, int | float | np.ndarray | np.generic | jax.Array):
            raise InputError(f"a parameter holds {leaf!r:.60}, which JAX cannot trace; declare it with static(...)")
        if isinstance(leaf, int):
            return np.int32(leaf) if abs(leaf) < 2**31 else np.int64(leaf)
        return np.float32(leaf) if type(leaf) is float else leaf

    return jax.tree.map(narrowed, method)


def _method_signature(method: Method) -> Any:
    leaves, structure = jax.tree.flatten(_as_traced(method))
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def _instance_signature(instance: Any) -> Any:
    if isinstance(instance, Instance):  # All its shapes follow from these, and a batch may have thousands.
        absent = instance.prior is None, instance.scales is None, instance.allowed is None
        return instance.flow.shape, instance.flow.dtype, *absent
    leaves, structure = jax.tree.flatten(instance)
    return structure, *((leaf.shape, leaf.dtype) for leaf in leaves)


def _distinct(objects: list[Any]) -> tuple[list[Any], np.ndarray]:
    """Each object once, however often it occurs, and the place of each among those."""
    distinct = {id(each): each for each in objects}
    place = {identity: index for index, identity in enumerate(distinct)}
    return list(distinct.values()), np.array([place[id(each)] for each in objects])


def _stacked(rows: list[list[Any]]) -> list[np.ndarray]:
    """One row is not copied, since it may be large."""
    return [np.asarray(leaves[0])[None] if len(rows) == 1 else np.array(leaves) for leaves in zip(*rows, strict=True)]
