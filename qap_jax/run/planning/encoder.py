"""From jobs to their device forms, starts and bounds. Small problems are taken a stack at a time."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.kernels.dense.encoding import check_fits_a_table, encode_stack
from qap_jax.kernels.dense.rounding import is_worth_rounding, roughly_survive_rounding
from qap_jax.kernels.moved import move_counting
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.styles import kinds_of
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.penalties import may_hold_penalties
from qap_jax.problem.constraints.seating import by_place, with_a_location_for_each_place
from qap_jax.problem.order_given import order_given, rough_costs
from qap_jax.problem.stacks import ProblemStack, alike, stacked
from qap_jax.problem.structure.rearrangement import rearrangement_bound, rearrangement_bounds
from qap_jax.run.batches.device_forms import FormStack
from qap_jax.run.planning.presolve import presolved
from qap_jax.run.request import Job
from qap_jax.starts.alignment.induced import induced_copy
from qap_jax.starts.alignment.subgraphs import SMALLEST_WITH_A_START, embedding_start
from qap_jax.starts.constraints import allowed_start
from qap_jax.starts.for_tables import packed_starts, table_start

#: In place of a stack's number: the time ran out before the job's turn.
NOT_ENCODED = -1
#: Of the time for several jobs, encoding may take this share, so that those that are encoded can also be searched.
ENCODING_SHARE = 0.7
# Starts are computed for as long as this share of a job's part of that time lasts.
_STARTS_SHARE = 0.8
# The first step of a start cannot be cut short, and with less time than this it would take that of later jobs.
_LEAST_SECONDS_FOR_STARTS = 0.01


class _Needs(NamedTuple):
    """What a job's method asks of its encoding."""

    is_sparse: bool
    for_swaps: bool
    #: Starts from the structure of the matrices, and for the opening, the kind of problem.
    has_starts: bool
    has_opening: bool
    has_bound: bool
    has_prior: bool
    is_auto: bool
    counts_moves: bool


class Encoded(NamedTuple):
    """The stacks, and columns with an entry for each job."""

    stacks: list[FormStack]
    stack_of: np.ndarray
    row_of: np.ndarray
    #: A cost that no assignment beats, if the search is to stop there, and whether the first assignment meets it.
    bounds: list[int | float | None]
    begins_at_bound: np.ndarray
    #: For `auto`: about what the order given costs. It is NaN for other methods.
    costs_as_given: np.ndarray
    #: For `auto`'s opening: the `Kind` of problem, and whether it may be rounded although it has no `scales`.
    kinds: np.ndarray
    rounds_roughly: np.ndarray

    @classmethod
    def of_none(cls, jobs: int) -> "Encoded":
        """Columns for so many jobs, of which none is encoded yet."""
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


def encode_jobs(jobs: Sequence[Job], seconds: float, *, may_stop: bool, plain_penalties: bool) -> Encoded:
    """Jobs that differ only in their methods' parameters share one instance.

    Args:
        seconds: The call's time limit. It cuts starts short, and of several jobs it may leave some out.
        may_stop: Whether a search that can prove its answer best stops there.
        plain_penalties: Whether huge linear costs are searched as they are, as in a checkpoint of format 1 or 2.
    """
    needs_by_method: dict[Hashable, _Needs] = {}
    firsts: dict[Hashable, int] = {}
    distinct: dict[_Needs, list[int]] = defaultdict(list)
    first_of = []
    for number, job in enumerate(jobs):
        if (needs := needs_by_method.get(use := (id(job.method), job.prior is None, job.is_auto))) is None:
            needs = needs_by_method[use] = _needs_of(job, may_stop)
        start = None if job.start is None else job.start.tobytes()
        first_of.append(firsts.setdefault((job.problem, needs, start, id(job.prior)), number))
        if first_of[-1] == number:
            distinct[needs].append(number)

    encoder = _Encoder(jobs, seconds if len(firsts) == 1 else ENCODING_SHARE * seconds, len(firsts), plain_penalties)
    for needs, numbers in _in_stacks(jobs, distinct):
        if encoder.encoded.stacks and encoder.is_out_of_time():
            break
        encoder.add(np.array(numbers), needs)
    stacks, stack_of, row_of, bounds, *marks = encoder.encoded
    own = np.array(first_of, np.int64)
    return Encoded(
        stacks, stack_of[own], row_of[own], [bounds[n] for n in first_of], *(column[own] for column in marks)
    )


def may_compute_starts(job: Job) -> bool:
    return _needs_of(job, may_stop=False).has_starts


def _needs_of(job: Job, may_stop: bool) -> _Needs:
    is_sparse, is_relaxation = job.method.is_sparse, isinstance(job.method, LargeRelaxation)
    if is_sparse and job.prior is not None:
        raise InputError("sparse annealing has no trails to multiply a prior into; give a start instead")
    has_opening = isinstance(job.method, Auto)
    counts_moves = job.max_moves is not None
    belongs_to_auto = has_opening or is_sparse or is_relaxation or counts_moves
    has_prior = job.prior is not None
    return _Needs(
        is_sparse,
        not is_relaxation,
        belongs_to_auto and not (has_prior or counts_moves),
        has_opening,
        belongs_to_auto and may_stop,
        has_prior,
        job.is_auto,
        counts_moves,
    )


def _in_stacks(jobs: Sequence[Job], distinct: dict[_Needs, list[int]]) -> list[tuple[_Needs, list[int]]]:
    """The smallest problems come first, so that as few as possible are left out if the time is short."""
    stacks = []
    for needs, numbers in distinct.items():
        problems = [jobs[number].problem for number in numbers]
        for places in [[place] for place in range(len(numbers))] if needs.is_sparse else alike(problems):
            if not needs.is_sparse:
                check_fits_a_table(problems[places[0]])
            stacks.append((needs, [numbers[place] for place in places]))
    return sorted(stacks, key=lambda stack: jobs[stack[1][0]].problem.size)


class _Encoder:
    def __init__(self, jobs: Sequence[Job], seconds: float, distinct: int, plain_penalties: bool) -> None:
        self._jobs, self._left, self._plain_penalties = jobs, distinct, plain_penalties
        self._deadline, self._starts_share = time.perf_counter() + seconds, 1 if distinct == 1 else _STARTS_SHARE
        self.encoded = Encoded.of_none(len(jobs))

    def is_out_of_time(self) -> bool:
        return time.perf_counter() >= self._deadline

    def add(self, numbers: np.ndarray, needs: _Needs) -> None:
        """Encode these jobs, whose problems can be stacked."""
        jobs = [self._jobs[number] for number in numbers.tolist()]
        if needs.is_sparse:
            self._add_sparse(int(numbers[0]), jobs[0], needs)
        else:
            jobs = list(map(_by_place, jobs))
            stack = stacked([job.problem for job in jobs])
            if needs.is_auto:
                self.encoded.costs_as_given[numbers] = rough_costs(stack)
            if needs.has_bound:
                for number, bound in zip(numbers.tolist(), rearrangement_bounds(stack), strict=True):
                    self.encoded.bounds[number] = bound
            for part in self._presolved(numbers, jobs, stack):
                self._add_dense(*part, needs)
        self._left -= len(jobs)

    def _presolved(
        self, numbers: np.ndarray, jobs: list[Job], stack: ProblemStack
    ) -> Iterator[tuple[np.ndarray, list[Job], ProblemStack, int | float]]:
        """The jobs to search, with their offset. Each that may hold penalties becomes a stack of its own."""
        suspects = np.zeros(len(jobs), bool) if self._plain_penalties else may_hold_penalties(*stack[1:])
        for row in np.flatnonzero(suspects).tolist():
            job, offset = presolved(jobs[row])
            yield numbers[[row]], [job], stacked([job.problem]), offset
        if not suspects.any():
            yield numbers, jobs, stack, 0
        elif others := [jobs[row] for row in np.flatnonzero(~suspects).tolist()]:
            yield numbers[~suspects], others, stacked([job.problem for job in others]), 0

    def _add_dense(
        self, numbers: np.ndarray, jobs: list[Job], stack: ProblemStack, offset: int | float, needs: _Needs
    ) -> None:
        first = stack.problems[0]
        items, locations = first.n_items, first.n_locations
        has_starts = needs.has_starts and first.size >= SMALLEST_WITH_A_START
        given = [self._jobs[number] for number in numbers.tolist()]
        starts = list(map(self._table_start, jobs, given)) if has_starts else [job.start for job in jobs]
        initial = np.empty((len(jobs), first.size), np.int64)
        for part in encode_stack(stack, starts, [job.prior for job in jobs], for_swaps=needs.for_swaps):
            instances, initial[part.rows] = part.instances, part.instances.initial
            if needs.counts_moves:
                counting: Any = np.array([move_counting(given[row].problem, given[row].start) for row in part.rows])
                instances = instances._replace(place_locations=counting[:, 0], start_locations=counting[:, 1])
            self._note(numbers[part.rows], FormStack(instances, part.signs, part.shifts, offset))
            if needs.has_opening:
                flows, distances = (
                    instances.flow[:, 0, :items, :items],
                    instances.distance[:, 0, :locations, :locations],
                )
                self.encoded.kinds[numbers[part.rows]] = kinds_of(np.asarray(flows), np.asarray(distances))
                if instances.scales is None and is_worth_rounding(instances):
                    self.encoded.rounds_roughly[numbers[part.rows]] = roughly_survive_rounding(instances)
        if needs.has_bound:
            assignments = first.locations_at(initial)
            is_small_stack = len(jobs) > 1 and items <= locations
            costs = (
                stack.costs(assignments).tolist() if is_small_stack else map(Problem.cost, stack.problems, assignments)
            )
            pairs = zip(numbers.tolist(), costs, strict=True)
            self.encoded.begins_at_bound[numbers] = [cost + offset == self.encoded.bounds[n] for n, cost in pairs]

    def _add_sparse(self, number: int, given: Job, needs: _Needs) -> None:
        # This imports much of SciPy, which a dense problem should not wait for.
        from qap_jax.kernels.sparse import encode_sparse

        job, offset = (given, 0) if self._plain_penalties else presolved(given)
        deadline = self._starts_deadline()
        start = _exact_start(job.problem, deadline) if job.start is None else job.start
        is_embedded = job.start is None and start is not None
        bound = rearrangement_bound(given.problem) if needs.has_bound or is_embedded else None
        # No other start could beat one that meets the bound.
        is_optimal = is_embedded and job.problem.cost(start) + offset == bound

        def needs_no_more_starts() -> bool:
            return is_optimal or needs.counts_moves or time.perf_counter() >= deadline

        encoding = encode_sparse(job.problem, start, needs_no_more_starts, counts_moves=needs.counts_moves)
        instances = jax.tree.map(lambda array: np.asarray(array)[None], encoding.instance)
        signs, shifts = np.array([encoding.sign]), np.array([encoding.shift])
        self._note(np.array([number]), FormStack(instances, signs, shifts, offset, encoding))
        if needs.is_auto and (as_given := order_given(given.problem)) is not None:
            self.encoded.costs_as_given[number] = given.problem.cost(as_given)
        if needs.has_bound:
            self.encoded.bounds[number] = bound
            first_cost = job.problem.cost(encoding.assignment(encoding.instance.initial))
            self.encoded.begins_at_bound[number] = first_cost + offset == bound

    def _note(self, numbers: np.ndarray, stack: FormStack) -> None:
        self.encoded.stack_of[numbers], self.encoded.row_of[numbers] = len(self.encoded.stacks), range(len(numbers))
        self.encoded.stacks.append(stack)

    def _table_start(self, job: Job, given: Job) -> np.ndarray | None:
        """The user's own start is searched from, unless capacities let the items be packed better."""
        if job.start is not None and given.problem.places is None:
            return job.start
        deadline = self._starts_deadline()
        if self._left > 1 and deadline - time.perf_counter() < _LEAST_SECONDS_FOR_STARTS:
            return job.start
        # The big-M presolve may have added blank items.
        blanks = np.full(job.problem.n_items - given.problem.n_items, UNPLACED)
        packed = (np.append(start, blanks) for start in packed_starts(given.problem))
        others = [*([] if job.start is None else [job.start]), *packed]
        exact = _exact_start(job.problem, deadline)
        return table_start(job.problem, lambda: time.perf_counter() >= deadline, exact, others)

    def _starts_deadline(self) -> float:
        now = time.perf_counter()
        return (
            math.inf if self._deadline == math.inf else now + self._starts_share * (self._deadline - now) / self._left
        )


def _by_place(job: Job) -> Job:
    """A swap table has a row for each place, so a job with capacities becomes an ordinary one."""
    if (problem := job.problem).places is None:
        return job
    start = None if job.start is None else problem.places_of(job.start)
    prior = None if job.prior is None else by_place(problem, job.prior)
    return job._replace(problem=with_a_location_for_each_place(problem), start=start, prior=prior)


def _exact_start(problem: Problem, deadline: float) -> np.ndarray | None:
    """These searches find all or nothing, so they must leave time for the other starts and for the search itself."""
    halfway = (time.perf_counter() + deadline) / 2
    for exact_search in () if problem.further_layers or problem.places else (induced_copy, embedding_start):
        if (found := exact_search(problem, lambda: time.perf_counter() >= halfway)) is not None:
            return allowed_start(problem, found)
    return None
