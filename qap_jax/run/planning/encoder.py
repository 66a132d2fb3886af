"""Putting jobs in device form, with the starts and lower bounds that their methods ask for.

Small dense problems of one shape are encoded together as a stack, which is far faster than one by one. Under a time
limit the starts are cut short, and of several jobs the largest may be left out.
"""

import time
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from qap_jax.errors import InputError
from qap_jax.kernels import Instance
from qap_jax.kernels.dense.encoding import check_fits_a_table, encode_stack
from qap_jax.kernels.dense.rounding import is_worth_rounding, roughly_survive_rounding
from qap_jax.kernels.moved import move_counting
from qap_jax.methods.auto.opening_parameters import kinds_of
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.penalties import may_hold_penalties
from qap_jax.problem.order_given import order_given, rough_costs
from qap_jax.problem.stacks import ProblemStack, alike, stacked
from qap_jax.problem.structure.rearrangement import rearrangement_bound, rearrangement_bounds
from qap_jax.run.batches.device_forms import FormStack
from qap_jax.run.planning.presolve import without_capacities, without_penalties
from qap_jax.run.request import Job
from qap_jax.starts.alignment.induced import induced_copy
from qap_jax.starts.alignment.subgraphs import SMALLEST_WITH_A_START, embedding_start
from qap_jax.starts.for_tables import packed_starts, table_start

#: A job has this in place of its stack's number if the time ran out before its turn.
NOT_ENCODED = -1
#: Of the time for several jobs, encoding may take this share, so that those that are encoded can also be searched.
ENCODING_SHARE = 0.7
# Starts are computed for as long as this share of a job's part of that time lasts.
_STARTS_SHARE = 0.8
# The first step of a start cannot be cut short, and with less time than this it would take that of later jobs.
_LEAST_SECONDS_FOR_STARTS = 0.01


class Encoded(NamedTuple):
    """The stacks of device forms, and columns with an entry for each job."""

    stacks: list[FormStack]
    #: The number of the job's stack, and its row there.
    stack_of: np.ndarray
    row_of: np.ndarray
    #: A cost that no assignment beats, if the search is to stop there, and whether the first assignment meets it.
    bounds: list[int | float | None]
    begins_at_bound: np.ndarray
    #: About what it costs to leave each item at its own index, which `auto` never does worse than. Otherwise NaN.
    costs_as_given: np.ndarray
    #: If the job has an opening, its `Kind`, and whether the opening may round it although it has no `scales`.
    kinds: np.ndarray
    rounds_roughly: np.ndarray

    @classmethod
    def of_none(cls, jobs: int) -> "Encoded":
        """Return the columns for so many jobs, of which none is encoded yet."""
        return cls(
            stacks=[],
            stack_of=np.full(jobs, NOT_ENCODED),
            row_of=np.zeros(jobs, np.int64),
            bounds=[None] * jobs,
            begins_at_bound=np.zeros(jobs, bool),
            costs_as_given=np.full(jobs, np.nan),
            kinds=np.zeros(jobs, np.int64),
            rounds_roughly=np.zeros(jobs, bool),
        )

    def of_jobs(self, numbers: list[int]) -> "Encoded":
        """Return the columns with the entries of these jobs, which may repeat."""
        stacks, stack_of, row_of, bounds, *others = self
        rows, bounds = np.array(numbers, np.int64), [bounds[number] for number in numbers]
        return Encoded(stacks, stack_of[rows], row_of[rows], bounds, *(column[rows] for column in others))


def encode_jobs(jobs: Sequence[Job], seconds: float, *, may_stop: bool, plain_penalties: bool) -> Encoded:
    """Encode the jobs. Those that differ only in their methods' parameters, as in a sweep, share one instance.

    Args:
        jobs: The jobs, checked and routed.
        seconds: The call's time limit.
        may_stop: Whether a search that can prove its answer best stops there.
        plain_penalties: Whether huge linear costs are searched as they are, as in a checkpoint of format 1 or 2.
    """
    # Of the jobs that share an instance, only the first is encoded.
    firsts: dict[Hashable, int] = {}
    firsts_by_needs: dict[Hashable, list[int]] = defaultdict(list)
    first_of = []
    for number, job in enumerate(jobs):
        needs, start = _needs_of(job), None if job.start is None else job.start.tobytes()
        first_of.append(firsts.setdefault((job.problem, needs, start, id(job.prior)), number))
        if first_of[-1] == number:
            firsts_by_needs[needs].append(number)

    stacks = [stack for numbers in firsts_by_needs.values() for stack in _in_stacks(jobs, numbers)]
    encoder = _Encoder(jobs, len(firsts), seconds, may_stop, plain_penalties)
    # The smallest problems come first, so that as few as possible are left out if the time is short.
    for numbers in sorted(stacks, key=lambda stack: jobs[stack[0]].problem.size):
        if encoder.encoded.stacks and encoder.is_out_of_time():
            break
        encoder.add(np.array(numbers))
    return encoder.encoded.of_jobs(first_of)


def may_compute_starts(job: Job) -> bool:
    """Whether the job gets starts from its matrices' structure. Those would ignore a prior or a bound on the moves."""
    return job.method.uses_structure and job.prior is None and job.max_moves is None


def _needs_of(job: Job) -> Hashable:
    """Return all that a job's encoding depends on, beside its problem and the values of its start and its prior."""
    method = job.method
    if method.is_sparse and job.prior is not None:
        raise InputError("sparse annealing has no trails to multiply a prior into; give a start instead")
    form = method.is_sparse, method.makes_swaps, method.uses_structure, method.has_opening
    return form, job.is_auto, job.prior is None, job.max_moves is None


def _in_stacks(jobs: Sequence[Job], numbers: list[int]) -> list[list[int]]:
    """Split these jobs, which have the same needs, into those that can be encoded together."""
    if jobs[numbers[0]].method.is_sparse:
        return [[number] for number in numbers]
    stacks = [[numbers[place] for place in places] for places in alike([jobs[number].problem for number in numbers])]
    for stack in stacks:
        check_fits_a_table(jobs[stack[0]].problem)
    return stacks


class _Encoder:
    """Fills the columns of `encoded` a stack at a time, and shares its time among the jobs that are left."""

    def __init__(self, jobs: Sequence[Job], count: int, seconds: float, may_stop: bool, plain_penalties: bool) -> None:
        """`count` of the jobs are to be encoded. The other arguments are those of `encode_jobs`."""
        self._jobs, self._jobs_left, self._may_stop, self._plain_penalties = jobs, count, may_stop, plain_penalties
        self._deadline = time.perf_counter() + (seconds if count == 1 else ENCODING_SHARE * seconds)
        self._starts_share = 1 if count == 1 else _STARTS_SHARE
        self.encoded = Encoded.of_none(len(jobs))

    def is_out_of_time(self) -> bool:
        return time.perf_counter() >= self._deadline

    def add(self, numbers: np.ndarray) -> None:
        """Encode these jobs, which have the same needs and whose problems can be stacked."""
        if self._jobs[numbers[0]].method.is_sparse:
            self._add_sparse(int(numbers[0]))
        else:
            self._add_dense(numbers)
        self._jobs_left -= len(numbers)

    def _stops_at_a_bound(self, job: Job) -> bool:
        return self._may_stop and job.method.uses_structure

    def _add_dense(self, numbers: np.ndarray) -> None:
        jobs = [without_capacities(self._jobs[number]) for number in numbers.tolist()]
        stack = stacked([job.problem for job in jobs])
        if jobs[0].is_auto:
            self.encoded.costs_as_given[numbers] = rough_costs(stack)
        if self._stops_at_a_bound(jobs[0]):
            for number, bound in zip(numbers.tolist(), rearrangement_bounds(stack), strict=True):
                self.encoded.bounds[number] = bound

        # The presolve may change a problem's shape, so each that it might apply to becomes a stack of its own.
        stands_alone = np.zeros(len(jobs), bool) if self._plain_penalties else may_hold_penalties(*stack[1:])
        for row in np.flatnonzero(stands_alone).tolist():
            job, offset = without_penalties(jobs[row])
            self._add_presolved(numbers[[row]], [job], stacked([job.problem]), offset)
        if not stands_alone.any():
            self._add_presolved(numbers, jobs, stack, 0)
        elif others := [jobs[row] for row in np.flatnonzero(~stands_alone).tolist()]:
            self._add_presolved(numbers[~stands_alone], others, stacked([job.problem for job in others]), 0)

    def _add_presolved(self, numbers: np.ndarray, jobs: list[Job], stack: ProblemStack, offset: int | float) -> None:
        """Encode dense `jobs` that have been presolved, and whose costs are `offset` lower than the user's."""
        first, method, given = stack.problems[0], jobs[0].method, [self._jobs[number] for number in numbers.tolist()]
        starts = [job.start for job in jobs]
        if may_compute_starts(jobs[0]) and first.size >= SMALLEST_WITH_A_START:
            starts = list(map(self._table_start, jobs, given))

        # The stack comes back in parts, because its problems may need different types of number.
        initial = np.empty((len(jobs), first.size), np.int64)
        for part in encode_stack(stack, starts, [job.prior for job in jobs], for_swaps=method.makes_swaps):
            instances, initial[part.rows] = part.instances, part.instances.initial
            if jobs[0].max_moves is not None:
                locations: PyTree = np.array([move_counting(given[row].problem, given[row].start) for row in part.rows])
                instances = instances._replace(place_locations=locations[:, 0], start_locations=locations[:, 1])
            self._store(numbers[part.rows], FormStack(instances, part.signs, part.shifts, offset))
            if method.has_opening:
                self._prepare_opening(numbers[part.rows], instances, first)

        if self._stops_at_a_bound(jobs[0]):
            assignments = first.locations_at(initial)
            if len(jobs) > 1 and first.n_items <= first.n_locations:
                costs = stack.costs(assignments).tolist()
            else:
                costs = list(map(Problem.cost, stack.problems, assignments))
            pairs = zip(numbers.tolist(), costs, strict=True)
            self.encoded.begins_at_bound[numbers] = [cost + offset == self.encoded.bounds[n] for n, cost in pairs]

    def _prepare_opening(self, numbers: np.ndarray, instances: Instance, example: Problem) -> None:
        """Find what the opening needs to know of these jobs, whose problems all have the shape of `example`."""
        flows = instances.flow[:, 0, : example.n_items, : example.n_items]
        distances = instances.distance[:, 0, : example.n_locations, : example.n_locations]
        self.encoded.kinds[numbers] = kinds_of(np.asarray(flows), np.asarray(distances))
        if instances.scales is None and is_worth_rounding(instances):
            self.encoded.rounds_roughly[numbers] = roughly_survive_rounding(instances)

    def _add_sparse(self, number: int) -> None:
        # This imports much of SciPy, which a dense problem should not wait for.
        from qap_jax.kernels.sparse import encode_sparse

        given = self._jobs[number]
        job, offset = (given, 0) if self._plain_penalties else without_penalties(given)
        deadline, counts_moves = self._starts_deadline(), job.max_moves is not None
        start = _exact_start(job.problem, deadline) if job.start is None else job.start
        has_exact_start = job.start is None and start is not None
        bound = rearrangement_bound(given.problem) if self._stops_at_a_bound(job) or has_exact_start else None
        # No other start could beat one that meets the bound.
        is_optimal = has_exact_start and job.problem.cost(start) + offset == bound

        def needs_no_more_starts() -> bool:
            return is_optimal or counts_moves or time.perf_counter() >= deadline

        encoding = encode_sparse(job.problem, start, needs_no_more_starts, counts_moves=counts_moves)
        instances = jax.tree.map(lambda array: np.asarray(array)[None], encoding.instance)
        signs, shifts = np.array([encoding.sign]), np.array([encoding.shift])
        self._store(np.array([number]), FormStack(instances, signs, shifts, offset, encoding))
        if job.is_auto and (as_given := order_given(given.problem)) is not None:
            self.encoded.costs_as_given[number] = given.problem.cost(as_given)
        if self._stops_at_a_bound(job):
            self.encoded.bounds[number] = bound
            first_cost = job.problem.cost(encoding.assignment(encoding.instance.initial))
            self.encoded.begins_at_bound[number] = first_cost + offset == bound

    def _store(self, numbers: np.ndarray, stack: FormStack) -> None:
        self.encoded.stack_of[numbers], self.encoded.row_of[numbers] = len(self.encoded.stacks), range(len(numbers))
        self.encoded.stacks.append(stack)

    def _table_start(self, job: Job, given: Job) -> np.ndarray | None:
        """Return a start for a presolved `job`. The user's own is kept, unless capacities allow a better packing."""
        if job.start is not None and given.problem.places is None:
            return job.start
        deadline = self._starts_deadline()
        if self._jobs_left > 1 and deadline - time.perf_counter() < _LEAST_SECONDS_FOR_STARTS:
            return job.start
        # The big-M presolve may have added blank items.
        blanks = np.full(job.problem.n_items - given.problem.n_items, UNPLACED)
        candidates = [] if job.start is None else [job.start]
        candidates += [np.append(start, blanks) for start in packed_starts(given.problem)]
        exact = _exact_start(job.problem, deadline)
        return table_start(job.problem, lambda: time.perf_counter() >= deadline, exact, candidates)

    def _starts_deadline(self) -> float:
        """Return the moment at which the next job's starts must be ready."""
        now = time.perf_counter()
        return now + self._starts_share * (self._deadline - now) / self._jobs_left


def _exact_start(problem: Problem, deadline: float) -> np.ndarray | None:
    """Look for an exact copy of one graph in the other, and return it as a start if there is one."""
    if problem.further_layers or problem.places:
        return None
    # These searches find all or nothing, so they must leave time for the other starts and for the search itself.
    halfway = (time.perf_counter() + deadline) / 2
    for exact_search in (induced_copy, embedding_start):
        if (found := exact_search(problem, lambda: time.perf_counter() >= halfway)) is not None:
            return problem.allowed_start(found)
    return None
