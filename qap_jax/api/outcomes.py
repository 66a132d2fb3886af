"""From batches that have run to their jobs' results. All that can be is done for a whole batch at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qap_jax.api.result import Alternative, Result, StopReason
from qap_jax.api.run_histories import Improvement, RunHistories
from qap_jax.api.verification import check_answers
from qap_jax.io.notes import note
from qap_jax.kernels.dense.encoding import first_assignment
from qap_jax.problem import Problem
from qap_jax.problem.order_given import order_given
from qap_jax.problem.stacks import costs_of
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.history import UNKNOWN_RUN, History, Points, by_job
from qap_jax.run.driver import Searched, search_jobs
from qap_jax.run.request import Job, Request
from qap_jax.system.garbage import collector_paused

# Floats that differ by less than this share are the same cost, summed in another order.
_ROUNDING = 1e-12


class _Bests(NamedTuple):
    """Each lane's answer in device form."""

    assignments: np.ndarray
    costs: np.ndarray
    #: If not, the assignment is the instance's first, and the cost means nothing.
    are_found: np.ndarray
    #: The history, with a point for each answer that no whole step gave.
    points: Points


def run_jobs(jobs: Sequence[Job], request: Request) -> list[Result]:
    return results_of(search_jobs(jobs, request))


@collector_paused()
def results_of(searched: Searched) -> list[Result]:
    """In the order of the jobs."""
    jobs, runs, ending = searched.jobs, searched.runs, searched.ending
    cut: StopReason = "deadline" if ending.at_deadline else "time_limit"
    cut = "interrupted" if ending.was_interrupted else cut
    by_number: dict[int, Result] = {}
    beaten = 0
    for batch in searched.batches:
        results = list(_batch_results(batch, ending.seconds, cut))
        for job in _perhaps_worse_than_given(batch, results):
            if (better := _in_the_order_given(batch.jobs[job].problem, results[job], batch.keep)) is not None:
                results[job], beaten = better, beaten + 1
        # The start of a batch's job may be another path's answer, where the call's own job has the user's.
        for job, number in enumerate(batch.numbers.tolist()):
            if jobs[number].start is not None:
                results[job] = _with_fewest_moves(jobs[number], results[job], batch.forms.may_have_twins(job))
        by_number.update(zip(batch.numbers.tolist(), results, strict=True))
    if beaten:
        which = "the answer" if len(jobs) == 1 else f"the answer to {beaten:,} of the {len(jobs):,} problems"
        note(f"{which} is the order given, with item i at location i, since the search found none as good")
    if left_out := [number for number in range(len(jobs)) if number not in by_number]:
        by_number.update(zip(left_out, _unencoded_results(searched, left_out, runs, cut), strict=True))
    return [by_number[number] for number in range(len(jobs))]


def _batch_results(batch: Batch, seconds: float, cut: StopReason) -> Iterator[Result]:
    def by_run(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(batch.jobs), batch.runs, *values.shape[1:])

    forms, iterations, at_target = batch.forms, batch.iterations, batch.at_target(np.arange(batch.size))
    finished = np.asarray(by_run((iterations >= batch.iteration_limits) | at_target).all(axis=1))
    reached = np.asarray(by_run(at_target).all(axis=1)) if batch.runs_stop_alone else batch.reached
    bests = _bests(batch, iterations, finished, seconds)
    found = np.flatnonzero(bests.are_found)
    check_answers(batch, found // batch.runs, bests.assignments[found], bests.costs[found])
    run_assignments = _users_assignments(batch, by_run(bests.assignments))
    run_costs, winners = _users_costs(batch, by_run(bests.costs), by_run(bests.are_found), run_assignments)
    targets = forms.targets([job.target for job in batch.jobs]).tolist()

    logs = map(
        RunHistories,
        by_job(bests.points, len(batch.jobs)),
        forms.signs.tolist(),
        forms.shifts.tolist(),
        forms.offsets,
        [-np.inf if job.target is None else target for job, target in zip(batch.jobs, targets, strict=True)],
        by_run(iterations),
        by_run(batch.work),
    )
    reasons = [
        _goal_met(job, bound) if has_reached else "iterations" if has_finished else cut
        for job, bound, has_reached, has_finished in zip(
            batch.jobs, batch.bounds.costs, reached.tolist(), finished.tolist(), strict=True
        )
    ]
    most_iterations = by_run(iterations).max(axis=1).tolist()
    columns = run_assignments, run_costs, winners, most_iterations, reasons, logs, batch.searched.tolist()
    for job, (assignments, costs, winner, most, reason, log, is_searched) in enumerate(zip(*columns, strict=True)):
        best = Alternative(assignments[winner].copy(), costs.item(winner))
        yield Result.with_history_on_demand(
            {
                "assignment": best.assignment,
                "cost": best.cost,
                "run_costs": costs,
                "run_assignments": assignments,
                "iterations": most,
                "stop_reason": reason,
                "search_seconds": seconds,
                "compile_seconds": batch.compile_seconds,
                "alternatives": (best,) if batch.keep == 1 else (best, *_others(batch, job, bests, winner)),
                "logs": log,
                "searched": is_searched,
            }
        )


def _perhaps_worse_than_given(batch: Batch, results: list[Result]) -> list[int]:
    """A sweep's runs are data, and stay as they are."""
    as_given = batch.bounds.costs_as_given
    if batch.runs_stop_alone or np.isnan(as_given).all():
        return []
    costs = np.array([result.cost for result in results], float)
    return np.flatnonzero(batch.forms.signs * (as_given - costs) <= _ROUNDING * np.abs(costs)).tolist()


def _in_the_order_given(problem: Problem, found: Result, keep: int) -> Result | None:
    """None unless that is better than what was `found`. The runs' own figures stay those of the search."""
    if (assignment := order_given(problem)) is None:
        return None
    given = Alternative(assignment, problem.cost(assignment))
    gain = given.cost - found.cost if problem.maximize else found.cost - given.cost
    if gain <= (0 if problem.is_integer else _ROUNDING * abs(found.cost)):
        return None
    history = *found.history, Improvement(found.search_seconds, found.iterations, given.cost)
    alternatives = (given, *found.alternatives)[:keep]
    return replace(found, assignment=assignment, cost=given.cost, history=history, alternatives=alternatives)


def _with_fewest_moves(job: Job, found: Result, may_have_twins: bool) -> Result:
    """Of the answers that are equal to the one `found`, the one that moves the fewest items from the start."""
    assignment = found.assignment
    if may_have_twins and (assignment != job.start).any():
        # This imports SciPy, which a problem with no start should not wait for.
        from qap_jax.problem.structure.fewest_moves import with_fewest_moves

        assignment = with_fewest_moves(job.problem, assignment, job.start)
    if job.problem.cost(job.start) == found.cost:
        assignment = job.start.copy()
    fields = vars(found) | {"moved": np.flatnonzero(assignment != job.start)}
    if assignment is not found.assignment:
        best = Alternative(assignment, job.problem.cost(assignment))
        others = [each for each in found.alternatives[1:] if (each.assignment != assignment).any()]
        fields |= {"assignment": assignment, "cost": best.cost, "alternatives": (best, *others)}
        are_the_answer = (found.run_assignments == found.assignment).all(axis=1)
        found.run_assignments[are_the_answer], found.run_costs[are_the_answer] = best
    return Result.with_history_on_demand(fields)


def _bests(batch: Batch, iterations: np.ndarray, finished: np.ndarray, seconds: float) -> _Bests:
    assignments, costs, are_found, work = (
        batch.best_assignments(),
        batch.costs.copy(),
        batch.has_best.copy(),
        batch.work,
    )
    history, points = History(costs.dtype), batch.history.points
    # The steps of an iteration that is not complete count towards the last that is.
    last_iterations = np.where(
        points.run == UNKNOWN_RUN, points.iteration, iterations[points.job * batch.runs + points.run]
    )
    history.add(points._replace(iteration=np.minimum(points.iteration, last_iterations)))
    fallbacks = [(job * batch.runs, best) for job, best in batch.fallback_answers.items() if not finished[job]]
    for lane, answer in [*batch.leftovers.items(), *fallbacks]:
        # An experiment's run is what so many whole steps found, if there were any.
        counts = not batch.runs_stop_alone or work[lane] == 0
        if counts and (not are_found[lane] or answer.cost < costs[lane]):
            (assignments[lane], costs[lane]), are_found[lane] = answer, True
            point = *divmod(lane, batch.runs), iterations[lane], costs[lane], work[lane], seconds
            history.add(Points(*(np.array([value]) for value in point)))
    return _Bests(assignments, costs, are_found, history.points)


def _users_assignments(batch: Batch, on_device: np.ndarray) -> list[np.ndarray]:
    """For each job, its runs' assignments."""
    if batch.forms.is_sparse:
        return [batch.forms.assignments(job, placed) for job, placed in enumerate(on_device)]
    by_shape: dict[tuple, list[int]] = defaultdict(list)
    for job, problem in enumerate(batch.forms.problems):
        by_shape[problem.forms.flow.shape, problem.forms.distance.shape, problem.places].append(job)
    assignments: dict[int, np.ndarray] = {}
    for jobs in by_shape.values():
        assignments.update(zip(jobs, batch.forms.problems[jobs[0]].locations_at(on_device[jobs]), strict=True))
    return [assignments[job] for job in range(len(on_device))]


def _users_costs(
    batch: Batch, on_device: np.ndarray, are_found: np.ndarray, assignments: list[np.ndarray]
) -> tuple[list[np.ndarray], list[int]]:
    """For each job, its runs' costs, and the first run with the best."""
    problems, signs = batch.forms.problems, batch.forms.signs[:, None]
    is_integer = np.array([problem.is_integer for problem in problems])
    integers, floats = np.zeros(on_device.shape, np.int64), np.zeros(on_device.shape)
    offsets = np.array([batch.forms.offsets[job] for job in np.flatnonzero(is_integer).tolist()], np.int64)
    integers[is_integer] = signs[is_integer] * on_device[is_integer] + offsets[:, None]

    # A float cost is summed afresh from the user's matrices, and may differ in its last digits from the device's.
    # The runs of a job that have no answer all stand at one assignment, which is costed once.
    first_unfound = (~are_found).argmax(axis=1)[:, None]
    is_summed = np.where(are_found, ~is_integer[:, None], np.arange(batch.runs) == first_unfound)
    for costs, of_this_type in ((integers, is_integer), (floats, ~is_integer)):
        jobs, runs = np.nonzero(is_summed & of_this_type[:, None])
        placed = [assignments[job][run] for job, run in zip(jobs.tolist(), runs.tolist(), strict=True)]
        costs[jobs, runs] = costs_of([problems[job] for job in jobs.tolist()], placed)
        costs[...] = np.where(are_found, costs, np.take_along_axis(costs, first_unfound, axis=1))
    winners = np.where(is_integer, (signs * integers).argmin(axis=1), (signs * floats).argmin(axis=1))
    return [(integers if exact else floats)[job] for job, exact in enumerate(is_integer.tolist())], winners.tolist()


def _others(batch: Batch, job: int, bests: _Bests, winner: int) -> list[Alternative]:
    """The alternatives after the winner's, among the runs' own bests and the job's shortlist."""
    lanes, winning_lane = np.arange(job * batch.runs, (job + 1) * batch.runs), job * batch.runs + winner
    if not bests.are_found[winning_lane]:
        return []
    problem, shortlist, lanes = batch.forms.problems[job], batch.shortlist(job), lanes[bests.are_found[lanes]]
    shortlist.offer(bests.assignments[lanes], bests.costs[lanes])
    costs, kept = map(np.array, zip(*shortlist.listed(), strict=True))
    check_answers(batch, np.full(len(costs), job), kept, costs.astype(bests.costs.dtype))
    on_device = shortlist.completed(
        bests.assignments[winning_lane], bests.costs[winning_lane], batch.jobs[job].max_moves
    )[1:]
    assignments = [batch.forms.assignments(job, placed) for placed in on_device]
    others = [Alternative(assignment, problem.cost(assignment)) for assignment in assignments]
    return sorted(others, key=lambda other: -other.cost if problem.maximize else other.cost)


def _goal_met(job: Job, bound: float | None) -> StopReason:
    """Which of its two goals a job reached. If both, it is the user's own."""
    if bound is None or job.target is None:
        return "target" if bound is None else "optimal"
    target_is_easier = job.target <= bound if job.problem.maximize else job.target >= bound
    return "target" if target_is_easier else "optimal"


def _unencoded_results(searched: Searched, numbers: list[int], runs: int, cut: StopReason) -> Iterator[Result]:
    """Each job's start, or any assignment that keeps its constraints."""
    jobs = [searched.jobs[number] for number in numbers]
    assignments = [job.problem.locations_at(first_assignment(job.problem, job.start)) for job in jobs]
    (no_points,) = by_job(History(np.dtype(np.int64)).points, 1)
    logs = RunHistories(no_points, 1, 0, 0, -np.inf, np.zeros(runs, np.int64), np.zeros(runs))
    for job, assignment, cost in zip(
        jobs, assignments, costs_of([job.problem for job in jobs], assignments), strict=True
    ):
        yield Result.with_history_on_demand(
            {
                "assignment": assignment,
                "cost": cost,
                "run_costs": np.full(runs, cost),
                "run_assignments": assignment[None].repeat(runs, axis=0),
                "iterations": 0,
                "stop_reason": cut,
                "search_seconds": searched.ending.seconds,
                "compile_seconds": 0.0,
                "alternatives": (Alternative(assignment, cost),),
                "logs": logs,
                "searched": False,
                "moved": None if job.start is None else np.zeros(0, np.int64),
            }
        )
