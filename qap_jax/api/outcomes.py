"""From a batch that has run to its jobs' results."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qap_jax.api.result import Alternative, Improvement, Result, StopReason
from qap_jax.api.run_histories import RunHistories
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.history import by_job
from qap_jax.run.planning.limits import Limits
from qap_jax.run.planning.request import Job


def results_of(batch: Batch, limits: Limits, interrupted: bool) -> Iterator[Result]:
    def by_run(values: np.ndarray) -> Any:
        return values.reshape(len(batch.jobs), batch.runs, *values.shape[1:])

    at_target = by_run(batch.at_target(np.arange(batch.size)))
    finished = (by_run(batch.iterations >= limits.iterations) | at_target).all(axis=1).tolist()
    reached = (at_target.all(axis=1) if limits.runs_stop_alone else batch.reached).tolist()
    cut: StopReason = "interrupted" if interrupted else "deadline" if limits.by_deadline else "time_limit"

    placed, costs, unanswered = batch.state.best.assignment.copy(), batch.costs.copy(), batch.fresh.copy()
    scouted = [(job * batch.runs, best) for job, best in batch.scouted.items() if not finished[job]]
    leftovers: dict[int, list[tuple]] = {}
    for lane, leftover in [*batch.leftovers.items(), *scouted]:
        # An experiment's run is what so many whole iterations found, if there were any.
        counts = not limits.runs_stop_alone or batch.iterations[lane] == 0
        if counts and (unanswered[lane] or leftover.cost < costs[lane]):
            (placed[lane], costs[lane]), unanswered[lane] = leftover, False
            job, run = divmod(lane, batch.runs)
            point = run, int(batch.iterations[lane]), costs[lane].item(), batch.work[lane], batch.search_seconds
            leftovers.setdefault(job, []).append(point)
    any_fresh, most_iterations = by_run(unanswered).any(axis=1).tolist(), by_run(batch.iterations).max(axis=1).tolist()

    for job, points in enumerate(by_job(batch.history.points, len(batch.jobs))):
        encoding, lanes = batch.encodings[job], slice(job * batch.runs, (job + 1) * batch.runs)
        problem, fresh = encoding.problem, unanswered[lanes]
        if any_fresh[job]:
            placed[lanes][fresh] = encoding.instance.initial
        assignments = encoding.assignment(placed[lanes])
        # A float cost is summed afresh from the user's matrices, and may differ in its last digits from the device's.
        exact, offset = problem.is_integer, encoding.cost(0)
        run_costs = encoding.sign * costs[lanes] + offset if exact else np.array(list(map(problem.cost, assignments)))
        if any_fresh[job]:
            run_costs[fresh] = problem.cost(assignments[fresh.argmax()])
        winner = int(run_costs.argmax() if problem.maximize else run_costs.argmin())
        cost = run_costs[winner].item()

        if job in leftovers:
            points = sorted(points + leftovers[job], key=lambda point: point[1:3])
        alternatives = [Alternative(assignments[winner].copy(), cost)]
        if batch.keep > 1 and not fresh[winner]:
            alternatives += _others(
                batch, job, placed[lanes][~fresh], costs[lanes][~fresh], int((~fresh)[:winner].sum())
            )
        target = encoding.target(batch.jobs[job].target).item() if batch.jobs[job].target is not None else -np.inf
        yield Result(
            assignment=alternatives[0].assignment,
            cost=cost,
            run_costs=run_costs,
            run_assignments=assignments,
            history=_history(points, encoding, cost, batch.search_seconds),
            iterations=most_iterations[job],
            stop_reason=_goal_met(batch.jobs[job]) if reached[job] else "iterations" if finished[job] else cut,
            search_seconds=batch.search_seconds,
            compile_seconds=batch.compile_seconds,
            alternatives=tuple(alternatives),
            stories=RunHistories(
                points, encoding.sign, encoding.shift, offset, target, batch.iterations[lanes], batch.work[lanes]
            ),
            searched=reached[job] or most_iterations[job] > 0 or (job in leftovers and not limits.runs_stop_alone),
        )


def _others(batch: Batch, job: int, placed: np.ndarray, costs: np.ndarray, winner: int) -> list[Alternative]:
    """The alternatives after the winner's, among the runs' own bests and the job's shortlist."""
    encoding, shortlist = batch.encodings[job], batch.shortlist(job)
    shortlist.offer(placed, costs)
    assignments = map(encoding.assignment, shortlist.completed(placed[winner], costs[winner])[1:])
    others = [Alternative(assignment, encoding.problem.cost(assignment)) for assignment in assignments]
    return sorted(others, key=lambda other: encoding.sign * other.cost)


def _history(points: list[tuple], encoding: Any, final_cost: float, final_seconds: float) -> tuple[Improvement, ...]:
    """The best over all runs after each iteration in which it changed. Iterations and seconds never go back."""
    records, best, seconds = [], np.inf, 0.0
    for _, iteration, cost, _, seen in points:
        if cost < best:
            best, seconds = cost, max(seconds, seen)
            records.append((seconds, iteration, cost))
    last_seconds, last_iteration, _ = records.pop() if records else (final_seconds, 0, None)
    # A best of iteration 0 is the first assignment, which no search found.
    earlier = [
        Improvement(seconds, iteration, encoding.cost(cost)) for seconds, iteration, cost in records if iteration
    ]
    worse = [point for point in earlier if encoding.sign * point.cost > encoding.sign * final_cost]
    return (*worse, Improvement(last_seconds, last_iteration, final_cost))


def _goal_met(job: Job) -> StopReason:
    """Which of its two goals a job reached. If both, it is the user's own."""
    if job.bound is None or job.target is None:
        return "target" if job.bound is None else "optimal"
    target_is_easier = job.target <= job.bound if job.problem.maximize else job.target >= job.bound
    return "target" if target_is_easier else "optimal"
