"""Turns the batches that have been searched into a `Result` for each job.

A job is one problem under one method, and a lane is one run of one job. A batch may hold 50,000 jobs, so as much as
possible is done with arrays for the whole batch, and as little as possible for each job.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qap_jax.api.result import Alternative, Result, StopReason, result_with_lazy_history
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


class _LaneAnswers(NamedTuple):
    """The best answer of each lane, as the device holds it."""

    assignments: np.ndarray
    costs: np.ndarray
    #: Where this is false, the assignment is the instance's first one, and the cost means nothing.
    are_found: np.ndarray
    #: The batch's history, with a further point for each answer that came from an unfinished step.
    points: Points


def run_jobs(jobs: Sequence[Job], request: Request) -> list[Result]:
    return results_of(search_jobs(jobs, request))


@collector_paused()
def results_of(searched: Searched) -> list[Result]:
    """Make the results of a call, in the order of its jobs."""
    jobs, ending = searched.jobs, searched.ending
    time_ran_out: StopReason = "deadline" if ending.at_deadline else "time_limit"
    unfinished_reason: StopReason = "interrupted" if ending.was_interrupted else time_ran_out
    by_number: dict[int, Result] = {}
    replaced = 0
    for batch in searched.batches:
        results = list(_batch_results(batch, ending.seconds, unfinished_reason))
        for job in _perhaps_worse_than_the_order_given(batch, results):
            if (better := _order_given_if_better(batch.jobs[job].problem, results[job], batch.keep)) is not None:
                results[job], replaced = better, replaced + 1
        # The user's start is read from the call's job, since the batch's copy may start from another search's answer.
        for job, number in enumerate(batch.numbers.tolist()):
            if jobs[number].start is not None:
                results[job] = _with_fewest_moves(jobs[number], results[job], batch.forms.may_have_twins(job))
        by_number.update(zip(batch.numbers.tolist(), results, strict=True))
    if replaced:
        which = "the answer" if len(jobs) == 1 else f"the answer to {replaced:,} of the {len(jobs):,} problems"
        note(f"{which} is the order given, with item i at location i, since the search found none as good")
    if left_out := [number for number in range(len(jobs)) if number not in by_number]:
        by_number.update(zip(left_out, _unencoded_results(searched, left_out, unfinished_reason), strict=True))
    return [by_number[number] for number in range(len(jobs))]


def _batch_results(batch: Batch, seconds: float, unfinished_reason: StopReason) -> Iterator[Result]:
    """Check a batch's answers, and make a result for each of its jobs."""

    def by_run(lanes: np.ndarray) -> np.ndarray:
        return lanes.reshape(len(batch.jobs), batch.runs, *lanes.shape[1:])

    forms, iterations, at_target = batch.forms, batch.iterations, batch.at_target(np.arange(batch.size))
    finished = np.asarray(by_run((iterations >= batch.iteration_limits) | at_target).all(axis=1))
    reached = np.asarray(by_run(at_target).all(axis=1)) if batch.is_experiment else batch.reached
    reasons = [
        _goal_reached(job, bound) if has_reached else "iterations" if has_finished else unfinished_reason
        for job, bound, has_reached, has_finished in zip(
            batch.jobs, batch.bounds.costs, reached.tolist(), finished.tolist(), strict=True
        )
    ]

    answers = _lane_answers(batch, iterations, finished, seconds)
    found = np.flatnonzero(answers.are_found)
    check_answers(batch, found // batch.runs, answers.assignments[found], answers.costs[found])
    run_assignments = _users_assignments(batch, by_run(answers.assignments))
    run_costs, best_runs = _users_costs(batch, by_run(answers.costs), by_run(answers.are_found), run_assignments)

    targets = forms.targets([job.target for job in batch.jobs]).tolist()
    histories = map(
        RunHistories,
        by_job(answers.points, len(batch.jobs)),
        forms.signs.tolist(),
        forms.shifts.tolist(),
        forms.offsets,
        [-np.inf if job.target is None else target for job, target in zip(batch.jobs, targets, strict=True)],
        by_run(iterations),
        by_run(batch.work),
    )
    most_iterations, were_searched = by_run(iterations).max(axis=1).tolist(), batch.searched.tolist()
    for job, (assignments, costs, run, logs) in enumerate(
        zip(run_assignments, run_costs, best_runs, histories, strict=True)
    ):
        best = Alternative(assignments[run].copy(), costs.item(run))
        yield result_with_lazy_history(
            {
                "assignment": best.assignment,
                "cost": best.cost,
                "run_costs": costs,
                "run_assignments": assignments,
                "iterations": most_iterations[job],
                "stop_reason": reasons[job],
                "search_seconds": seconds,
                "compile_seconds": batch.compile_seconds,
                "alternatives": (best,) if batch.keep == 1 else (best, *_runners_up(batch, job, answers, run)),
                "logs": logs,
                "searched": were_searched[job],
            }
        )


def _goal_reached(job: Job, bound: float | None) -> StopReason:
    """Say whether a job stopped at the user's target or at its bound. If it reached both, the target is named."""
    if bound is None or job.target is None:
        return "target" if bound is None else "optimal"
    target_is_easier = job.target <= bound if job.problem.maximize else job.target >= bound
    return "target" if target_is_easier else "optimal"


def _lane_answers(batch: Batch, iterations: np.ndarray, finished: np.ndarray, seconds: float) -> _LaneAnswers:
    """Take each lane's best, or what an unfinished step or the fallback search found if that is better."""
    assignments, costs, are_found = batch.best_assignments(), batch.costs.copy(), batch.has_best.copy()
    history, points, work = History(costs.dtype), batch.history.points, batch.work
    # The steps of an iteration that is not complete count towards the last iteration that is.
    completed = np.where(points.run == UNKNOWN_RUN, points.iteration, iterations[points.job * batch.runs + points.run])
    history.add(points._replace(iteration=np.minimum(points.iteration, completed)))
    fallbacks = [(job * batch.runs, best) for job, best in batch.fallback_answers.items() if not finished[job]]
    for lane, answer in [*batch.partial_bests.items(), *fallbacks]:
        # A sweep compares runs by their whole steps, so it takes such an answer only for a run that completed none.
        may_count = not batch.is_experiment or work[lane] == 0
        if may_count and (not are_found[lane] or answer.cost < costs[lane]):
            (assignments[lane], costs[lane]), are_found[lane] = answer, True
            point = *divmod(lane, batch.runs), iterations[lane], costs[lane], work[lane], seconds
            history.add(Points(*(np.array([value]) for value in point)))
    return _LaneAnswers(assignments, costs, are_found, history.points)


def _users_assignments(batch: Batch, on_device: np.ndarray) -> list[np.ndarray]:
    """Convert each job's assignments to the user's locations. Jobs of one shape are converted together."""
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
    """Return each job's run costs in the user's terms, and the first of its runs that has the best cost."""
    problems, signs = batch.forms.problems, batch.forms.signs[:, None]
    is_integer = np.array([problem.is_integer for problem in problems])
    integers, floats = np.zeros(on_device.shape, np.int64), np.zeros(on_device.shape)
    offsets = np.array([batch.forms.offsets[job] for job in np.flatnonzero(is_integer).tolist()], np.int64)
    integers[is_integer] = signs[is_integer] * on_device[is_integer] + offsets[:, None]

    # A float cost is summed afresh from the user's matrices, and may differ in its last digits from the device's.
    # The runs of a job that have no answer all stand at one assignment, so only the first of them is summed.
    first_unfound = (~are_found).argmax(axis=1)[:, None]
    is_summed = np.where(are_found, ~is_integer[:, None], np.arange(batch.runs) == first_unfound)
    for costs, has_this_type in ((integers, is_integer), (floats, ~is_integer)):
        jobs, runs = np.nonzero(is_summed & has_this_type[:, None])
        placed = [assignments[job][run] for job, run in zip(jobs.tolist(), runs.tolist(), strict=True)]
        costs[jobs, runs] = costs_of([problems[job] for job in jobs.tolist()], placed)
        costs[...] = np.where(are_found, costs, np.take_along_axis(costs, first_unfound, axis=1))
    best_runs = np.where(is_integer, (signs * integers).argmin(axis=1), (signs * floats).argmin(axis=1))
    return [(integers if exact else floats)[job] for job, exact in enumerate(is_integer.tolist())], best_runs.tolist()


def _runners_up(batch: Batch, job: int, answers: _LaneAnswers, best_run: int) -> list[Alternative]:
    """List the alternatives after the best one, drawn from the runs' own bests and the job's shortlist."""
    lanes = job * batch.runs + np.arange(batch.runs)
    best_lane, found = lanes[best_run], lanes[answers.are_found[lanes]]
    if not answers.are_found[best_lane]:
        return []
    problem, shortlist = batch.forms.problems[job], batch.shortlist(job)
    shortlist.offer(answers.assignments[found], answers.costs[found])
    costs, listed = map(np.array, zip(*shortlist.listed(), strict=True))
    check_answers(batch, np.full(len(costs), job), listed, costs.astype(answers.costs.dtype))
    kept = shortlist.completed(answers.assignments[best_lane], answers.costs[best_lane], batch.jobs[job].max_moves)
    assignments = [batch.forms.assignments(job, on_device) for on_device in kept[1:]]
    others = [Alternative(assignment, problem.cost(assignment)) for assignment in assignments]
    return sorted(others, key=lambda other: other.cost, reverse=problem.maximize)


def _perhaps_worse_than_the_order_given(batch: Batch, results: list[Result]) -> list[int]:
    """List the jobs for which a rough cost says that item i at location i may beat the search's answer."""
    as_given = batch.bounds.costs_as_given
    if batch.is_experiment or np.isnan(as_given).all():  # A sweep reports its runs as they are.
        return []
    costs = np.array([result.cost for result in results], float)
    return np.flatnonzero(batch.forms.signs * (as_given - costs) <= _ROUNDING * np.abs(costs)).tolist()


def _order_given_if_better(problem: Problem, found: Result, keep: int) -> Result | None:
    """Return a result with item i at location i, if that is better. The runs' own figures stay those of the search."""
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
    """Of the answers that are as good as the one `found`, return the one that moves the fewest items from the start.

    Such answers arise from twins, which are items or locations that can be exchanged at no cost.
    """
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
        had_the_answer = (found.run_assignments == found.assignment).all(axis=1)
        found.run_assignments[had_the_answer], found.run_costs[had_the_answer] = best
    return result_with_lazy_history(fields)


def _unencoded_results(searched: Searched, numbers: list[int], reason: StopReason) -> Iterator[Result]:
    """Answer the jobs that there was no time even to encode, each with its start or with any allowed assignment."""
    jobs, runs = [searched.jobs[number] for number in numbers], searched.runs
    assignments = [job.problem.locations_at(first_assignment(job.problem, job.start)) for job in jobs]
    costs = costs_of([job.problem for job in jobs], assignments)
    (no_points,) = by_job(History(np.dtype(np.int64)).points, 1)
    no_runs = RunHistories(no_points, 1, 0, 0, -np.inf, np.zeros(runs, np.int64), np.zeros(runs))
    for job, assignment, cost in zip(jobs, assignments, costs, strict=True):
        yield result_with_lazy_history(
            {
                "assignment": assignment,
                "cost": cost,
                "run_costs": np.full(runs, cost),
                "run_assignments": assignment[None].repeat(runs, axis=0),
                "iterations": 0,
                "stop_reason": reason,
                "search_seconds": searched.ending.seconds,
                "compile_seconds": 0.0,
                "alternatives": (Alternative(assignment, cost),),
                "logs": no_runs,
                "searched": False,
                "moved": None if job.start is None else np.zeros(0, np.int64),
            }
        )
