"""A batch: jobs that share their compiled programs, and what the host knows of their runs."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from qap_jax.errors import InputError
from qap_jax.kernels import Solution
from qap_jax.kernels.dense.forbidden import is_permitted
from qap_jax.run.batches.alternatives import Shortlist
from qap_jax.run.batches.device_forms import DeviceForms
from qap_jax.run.batches.history import History, Points
from qap_jax.run.batches.stage import Stage
from qap_jax.run.program.block import Status, has_ants
from qap_jax.run.request import Job, Request

_SHOWN_ITEMS = 20


class KnownCosts(NamedTuple):
    """What is known of the jobs' costs before any search."""

    #: For each job, a cost that no assignment beats, if its search is to stop there.
    costs: list[int | float | None]
    #: Whether its instance's first assignment has that cost, so that it needs no search and no compiling.
    are_met_at_once: np.ndarray
    #: About what it costs to leave each item at its own index, if the job's answer is to be no worse, or else NaN.
    costs_as_given: np.ndarray


class Batch:
    """How far some jobs' runs have come, in device form. Lane `job * runs + k` is run k of `job`."""

    def __init__(
        self,
        jobs: list[Job],
        numbers: np.ndarray,
        forms: DeviceForms,
        targets: np.ndarray,
        stages: dict[str, Stage],
        iteration_limits: np.ndarray,
        request: Request,
        bounds: KnownCosts | None = None,
        *,
        may_end_early: bool = False,
        first_run: int = 0,
    ) -> None:
        """Make a batch in which no run has begun.

        Args:
            jobs: The jobs. An executor's worker has none, because it needs only their device forms.
            numbers: The jobs' places in the call, in rising order.
            forms: The jobs' device forms.
            targets: For each job, the cost at which it stops.
            stages: The stages in the order in which a run passes through them, by their prefixes in a checkpoint.
            iteration_limits: For each job, the most iterations that a run makes.
            request: The call's settings.
            bounds: What is known of the jobs' costs.
            may_end_early: Whether the jobs are likely to meet their targets or bounds.
            first_run: A worker may have only some of each job's runs, from this one on.
        """
        self.jobs, self.numbers, self.forms, self.targets = jobs, numbers, forms, targets
        self.stages, self.first_stage = stages, next(iter(stages.values()))
        self.processor = self.first_stage.processor
        self.runs, self.keep, self.size = request.runs, request.keep, len(numbers) * request.runs
        self.may_end_early, self.first_run = may_end_early, first_run
        #: In a sweep or an experiment, a run that reaches the target leaves the job's other runs going.
        self.is_experiment = request.experiment
        #: Whether the runs' whole states are needed after the search: by a checkpoint, or for a worker's next turn.
        self.keeps_states = request.checkpoint is not None or not jobs
        self.iteration_limits = iteration_limits.repeat(self.runs)
        count = len(numbers)
        self.bounds = bounds or KnownCosts([None] * count, np.zeros(count, bool), np.full(count, np.nan))

        #: Whether each lane has a best, and its cost.
        self.has_best, self.costs = np.zeros(self.size, bool), np.zeros(self.size, targets.dtype)
        self.history = History(targets.dtype)
        #: Whether some run of each job has reached its target.
        self.reached = np.zeros(count, bool)
        #: By lane, the best of a step that was cut short. It counts for the result, but is not resumed from.
        self.partial_bests: dict[int, Solution] = {}
        #: By job, what the fallback search found while a program was compiled. It is never saved.
        self.fallback_answers: dict[int, Solution] = {}
        self.compile_seconds = 0.0
        #: Whether a rival method searched the batch's one job, and found nothing as good as this batch's start.
        self.start_beats_rival = False
        #: By job, its best distinct assignments, if several are kept.
        self.shortlists: dict[int, Shortlist] = {}

    @property
    def work(self) -> np.ndarray:
        """Each lane's work in moves."""
        return np.sum([stage.work for stage in self.stages.values()], axis=0)

    @property
    def iterations(self) -> np.ndarray:
        """Each lane's whole iterations. One that reached the target counts as whole, since the run ended there."""
        iterations, at_target = np.zeros(self.size, np.int64), self.at_target(np.arange(self.size))
        for stage in self.stages.values():
            own = np.where(at_target, stage.count.containing(stage.steps), stage.count.completed_by(stage.steps))
            iterations = np.where(stage.fresh, iterations, own)
        return iterations

    @property
    def searched(self) -> np.ndarray:
        """Whether each job has an answer that is more than its first assignment, or needs none."""
        has_moved = np.any([stage.steps > 0 for stage in self.stages.values()], axis=0)
        if not self.is_experiment:  # An experiment counts only whole steps.
            has_moved[list(self.partial_bests)] = True
        searched = self.reached | self.start_beats_rival | has_moved.reshape(-1, self.runs).any(axis=1)
        searched[list(self.fallback_answers)] = True
        return searched

    def places_of(self, numbers: ArrayLike) -> np.ndarray:
        """Return where the call's jobs of these numbers are in the batch, or -1 for one that is not in it."""
        places = np.minimum(np.searchsorted(self.numbers, numbers), len(self.numbers) - 1)
        return np.where(self.numbers[places] == numbers, places, -1)

    def best_assignments(self) -> np.ndarray:
        """Return each lane's best from the states on the host, or its instance's first assignment if it has none."""
        assignments = np.empty((self.size, self.forms.padded), np.int32)
        assignments[~self.has_best] = self.forms.first_assignments(np.flatnonzero(~self.has_best) // self.runs)
        for stage in self.stages.values():
            if stage.has_begun:
                assignments[~stage.fresh] = stage.state.best.assignment[~stage.fresh, : self.forms.padded]
        return assignments

    def at_target(self, lanes: np.ndarray) -> np.ndarray:
        return self.has_best[lanes] & (self.costs[lanes] <= self.targets[lanes // self.runs])

    def step_limits(self, stage: Stage, lanes: np.ndarray) -> np.ndarray:
        """Return the step at which each lane leaves the stage. A lane that has met its goal leaves where it stands."""
        has_stopped = self.at_target(lanes) if self.is_experiment else self.reached[lanes // self.runs]
        return np.where(has_stopped, stage.steps[lanes], stage.count.needed_for(self.iteration_limits[lanes]))

    def unfinished(self, stage: Stage, lanes: np.ndarray) -> np.ndarray:
        return stage.steps[lanes] < self.step_limits(stage, lanes)

    def has_work(self, lanes: np.ndarray) -> np.ndarray:
        """Whether each lane is unfinished in any stage."""
        return np.any([self.unfinished(stage, lanes) for stage in self.stages.values()], axis=0)

    def runs_done(self, lanes: np.ndarray) -> float:
        """Count the finished ones among these lanes. Each other one counts as its share of the iterations."""
        shares = self.iterations[lanes] / self.iteration_limits[lanes]
        return float(np.where(self.has_work(lanes), shares, 1).sum())

    def hand_over(self, stage: Stage, lanes: np.ndarray) -> None:
        """Let those of these lanes that have a best from an earlier stage begin `stage` with it."""
        lanes = lanes[stage.fresh[lanes] & self.has_best[lanes]]
        if len(lanes):
            stage.state.best.assignment[lanes] = self.best_assignments()[lanes]
            stage.state.best.cost[lanes], stage.takes_over[lanes] = self.costs[lanes], True

    def note(self, stage: Stage, lanes: np.ndarray, status: Status, seconds: float) -> None:
        """Take in what one call did in these lanes, at `seconds` into the search. `status` may have spare rows too."""
        log, jobs, count = jax.tree.map(np.asarray, status.log), lanes // self.runs, len(lanes)
        # Each new best is an entry in some lane's row of the log.
        lengths = log.length[:count]
        rows, entries = np.nonzero(np.arange(lengths.max()) < lengths[:, None])
        steps = log.iterations[rows, entries]
        # A colony counts its work. Another method is taken to have done the work that it expected.
        if has_ants(stage.method):
            work = stage.work[lanes[rows]] + log.work[rows, entries]
            stage.work[lanes] += status.work[:count]
        else:
            work = steps * stage.step_moves[jobs[rows]]
            stage.work[lanes] = status.iteration[:count] * stage.step_moves[jobs]
        stage.fresh[lanes], stage.steps[lanes], self.has_best[lanes] = False, status.iteration[:count], True
        if not len(rows):
            return

        work += sum(other.work[lanes[rows]] for other in self.stages.values() if other is not stage)
        iterations, costs = stage.count.containing(steps), log.costs[rows, entries].astype(self.costs.dtype)
        runs = lanes[rows] % self.runs
        self.history.add(Points(jobs[rows], runs, iterations, costs, work, np.full(len(rows), seconds)))
        is_last = entries == lengths[rows] - 1
        self.costs[lanes[rows[is_last]]] = costs[is_last]
        self.reached[jobs[self.at_target(lanes)]] = True

    def note_partial_best(self, lane: int, solution: Solution) -> None:
        """Keep the best of a step that was cut short, if it is allowed and better than all that the lane has."""
        solution, earlier, job = self.in_batch_form(solution), self.partial_bests.get(lane), lane // self.runs
        improves = solution.cost < self.costs[lane] and (earlier is None or solution.cost < earlier.cost)
        if improves and is_permitted(self.forms.instance(job), solution.assignment):
            self.partial_bests[lane] = solution
            self.reached[job] |= solution.cost <= self.targets[job]

    def note_fallback_answer(self, job: int, solution: Solution) -> None:
        if job not in self.fallback_answers or solution.cost < self.fallback_answers[job].cost:
            self.fallback_answers[job] = solution

    def in_batch_form(self, solutions: Solution) -> Solution:
        """Check one solution of a stage, or a stack of them, and give it the batch's padded size and type of cost."""
        assignments = np.reshape(solutions.assignment, (-1, solutions.assignment.shape[-1]))
        self.check_permutations(assignments, np.zeros(len(assignments), np.int64))
        costs = np.asarray(solutions.cost).astype(self.costs.dtype)[()]
        return Solution._make([solutions.assignment[..., : self.forms.padded], costs])

    def check_permutations(self, assignments: np.ndarray, jobs: np.ndarray) -> None:
        """Raise an `InputError` unless each row is a permutation. A user's method may give anything."""
        is_a_permutation = (np.sort(assignments) == np.arange(assignments.shape[1])).all(axis=1)
        for row in np.flatnonzero(~is_a_permutation)[:1].tolist():
            shown = np.array2string(assignments[row], threshold=_SHOWN_ITEMS)
            raise self.refusal(int(jobs[row]), f"is no permutation of 0 to {assignments.shape[1] - 1}: {shown}")

    def refusal(self, job: int, fault: str) -> InputError:
        """Return the error for an answer that the job's method should not have given."""
        method = [*self.stages.values()][-1].job_methods[job]
        return InputError(f"the method {type(method).__name__} gave an answer that {fault}")

    def shortlist(self, job: int) -> Shortlist:
        if job not in self.shortlists:
            self.shortlists[job] = Shortlist(self.forms.instance(job), self.keep)
        return self.shortlists[job]

    def refresh_bests(self, lanes: np.ndarray) -> None:
        """Update the bests and the goals of these lanes, after their states have come from a snapshot."""
        for stage in self.stages.values():
            if len(begun := lanes[~stage.fresh[lanes]]):
                self.has_best[begun], self.costs[begun] = True, stage.state.best.cost[begun]
        self.reached[lanes[self.at_target(lanes)] // self.runs] = True


def jobs_in_order(batches: list[Batch]) -> list[Job]:
    """Return all the batches' jobs in the order in which the user gave them."""
    by_number: dict[int, Job] = {}
    for batch in batches:
        by_number.update(zip(batch.numbers.tolist(), batch.jobs, strict=True))
    return [by_number[number] for number in sorted(by_number)]
