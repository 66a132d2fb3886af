"""Jobs that share their compiled programs, and what the host knows of their runs. A lane is one run of one job."""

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


class Bounds(NamedTuple):
    #: For each job, a cost that no assignment beats, if its search is to stop there.
    costs: list[int | float | None]
    #: Whether its instance's first assignment has that cost, so that it needs no search and no compiling.
    are_met_at_once: np.ndarray
    #: About what the order given costs, if the job's answer is to be no worse, or else NaN.
    costs_as_given: np.ndarray


class Batch:
    """Lane `job * runs + k` is run k of `job`. Its costs and assignments are in the device form of `forms`."""

    def __init__(
        self,
        jobs: list[Job],
        numbers: np.ndarray,
        forms: DeviceForms,
        targets: np.ndarray,
        stages: dict[str, Stage],
        iteration_limits: np.ndarray,
        request: Request,
        bounds: Bounds | None = None,
        *,
        may_end_early: bool = False,
        first_run: int = 0,
    ) -> None:
        """There is a target and an iteration limit for each job.

        Args:
            jobs: Empty on an executor's worker, which needs only their device forms.
            numbers: The jobs' places in the call, in rising order.
            may_end_early: Whether its jobs are likely to meet their targets or bounds.
            first_run: A worker may have only some of each job's runs, from this one on.
        """
        self.jobs, self.numbers, self.forms, self.targets = jobs, numbers, forms, targets
        #: In the order in which a run passes through them, by the prefix of their arrays' names in a checkpoint.
        self.stages, self.first_stage = stages, next(iter(stages.values()))
        self.processor = self.first_stage.processor
        self.runs, self.keep, self.size = request.runs, request.keep, len(numbers) * request.runs
        self.may_end_early, self.first_run = may_end_early, first_run
        #: Whether a run that reaches the target leaves the job's other runs going.
        self.runs_stop_alone = request.experiment
        #: Whether the runs' whole states are needed after the search: by a checkpoint, or for a worker's next turn.
        self.keeps_states = request.checkpoint is not None or not jobs
        self.iteration_limits = iteration_limits.repeat(self.runs)
        self.bounds = bounds or Bounds(
            [None] * len(numbers), np.zeros(len(numbers), bool), np.full(len(numbers), np.nan)
        )

        #: Whether each lane has a best, and its cost.
        self.has_best, self.costs = np.zeros(self.size, bool), np.zeros(self.size, targets.dtype)
        self.history = History(targets.dtype)
        #: Whether some run of each job has reached its target.
        self.reached = np.zeros(len(numbers), bool)
        #: By lane, the best of a step that was cut short. It counts for the result, but is not resumed from.
        self.leftovers: dict[int, Solution] = {}
        #: By job, what the fallback search found while a program was compiled. It is never saved.
        self.fallback_answers: dict[int, Solution] = {}
        self.compile_seconds = 0.0
        #: Whether another path searched its one job, and found nothing as good as this one's start.
        self.has_outdone_a_search = False
        #: By job, if several of its best assignments are kept.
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
        # An experiment's data are whole steps.
        has_moved[[] if self.runs_stop_alone else list(self.leftovers)] = True
        searched = self.reached | self.has_outdone_a_search | has_moved.reshape(-1, self.runs).any(axis=1)
        searched[list(self.fallback_answers)] = True
        return searched

    def places_of(self, numbers: ArrayLike) -> np.ndarray:
        """Where the call's jobs of these numbers are in the batch, or -1 for one that is not in it."""
        places = np.minimum(np.searchsorted(self.numbers, numbers), len(self.numbers) - 1)
        return np.where(self.numbers[places] == numbers, places, -1)

    def best_assignments(self) -> np.ndarray:
        """Each lane's, from the states on the host. A lane that has no best has its instance's first assignment."""
        assignments = np.empty((self.size, self.forms.padded), np.int32)
        assignments[~self.has_best] = self.forms.first_assignments(np.flatnonzero(~self.has_best) // self.runs)
        for stage in self.stages.values():
            if stage.has_begun:
                assignments[~stage.fresh] = stage.state.best.assignment[~stage.fresh, : self.forms.padded]
        return assignments

    def at_target(self, lanes: np.ndarray) -> np.ndarray:
        return self.has_best[lanes] & (self.costs[lanes] <= self.targets[lanes // self.runs])

    def step_limits(self, stage: Stage, lanes: np.ndarray) -> np.ndarray:
        """The step at which each lane leaves the stage. That of a lane which has met its goal is where it stands."""
        has_stopped = self.at_target(lanes) if self.runs_stop_alone else self.reached[lanes // self.runs]
        return np.where(has_stopped, stage.steps[lanes], stage.count.needed_for(self.iteration_limits[lanes]))

    def unfinished(self, stage: Stage, lanes: np.ndarray) -> np.ndarray:
        return stage.steps[lanes] < self.step_limits(stage, lanes)

    def has_work(self, lanes: np.ndarray) -> np.ndarray:
        """Whether each lane is unfinished in any stage."""
        return np.any([self.unfinished(stage, lanes) for stage in self.stages.values()], axis=0)

    def runs_done(self, lanes: np.ndarray) -> float:
        """How many of these lanes have finished. One that has not counts with its share of its iterations."""
        shares = self.iterations[lanes] / self.iteration_limits[lanes]
        return float(np.where(self.has_work(lanes), shares, 1).sum())

    def hand_over(self, stage: Stage, lanes: np.ndarray) -> None:
        """Let those of these lanes that have a best from an earlier stage begin `stage` with it."""
        lanes = lanes[stage.fresh[lanes] & self.has_best[lanes]]
        if len(lanes):
            stage.state.best.assignment[lanes] = self.best_assignments()[lanes]
            stage.state.best.cost[lanes], stage.takes_over[lanes] = self.costs[lanes], True

    def note(self, stage: Stage, lanes: np.ndarray, status: Status, seconds: float) -> None:
        """Take in what one call did. Its spare lanes come after these."""
        log, jobs, count = jax.tree.map(np.asarray, status.log), lanes // self.runs, len(lanes)
        lengths = log.length[:count]
        rows, entries = np.nonzero(np.arange(lengths.max()) < lengths[:, None])
        steps = log.iterations[rows, entries]
        if has_ants(stage.method):
            work_at_entries = stage.work[lanes[rows]] + log.work[rows, entries]
            stage.work[lanes] += status.work[:count]
        else:
            work_at_entries = steps * stage.step_moves[jobs[rows]]
            stage.work[lanes] = status.iteration[:count] * stage.step_moves[jobs]
        stage.fresh[lanes], stage.steps[lanes], self.has_best[lanes] = False, status.iteration[:count], True
        if len(rows):
            for other in self.stages.values():
                work_at_entries += 0 if other is stage else other.work[lanes[rows]]
            costs = log.costs[rows, entries].astype(self.costs.dtype)
            found = stage.count.containing(steps), costs, work_at_entries, np.full(len(rows), seconds)
            self.history.add(Points(jobs[rows], lanes[rows] % self.runs, *found))
            is_last = entries == lengths[rows] - 1
            self.costs[lanes[rows[is_last]]] = costs[is_last]
            self.reached[jobs[self.at_target(lanes)]] = True

    def note_leftover(self, lane: int, solution: Solution) -> None:
        solution, earlier, job = self.in_own_form(solution), self.leftovers.get(lane), lane // self.runs
        improves = solution.cost < self.costs[lane] and (earlier is None or solution.cost < earlier.cost)
        if improves and is_permitted(self.forms.instance(job), solution.assignment):
            self.leftovers[lane] = solution
            self.reached[job] |= solution.cost <= self.targets[job]

    def note_fallback_answer(self, job: int, solution: Solution) -> None:
        if job not in self.fallback_answers or solution.cost < self.fallback_answers[job].cost:
            self.fallback_answers[job] = solution

    def in_own_form(self, solutions: Solution) -> Solution:
        """One solution of a stage, or a stack of them, without the stage's further padding and in the batch's type."""
        assignments = np.reshape(solutions.assignment, (-1, solutions.assignment.shape[-1]))
        self.check_permutations(assignments, np.zeros(len(assignments), np.int64))
        costs = np.asarray(solutions.cost).astype(self.costs.dtype)[()]
        return Solution._make([solutions.assignment[..., : self.forms.padded], costs])

    def check_permutations(self, assignments: np.ndarray, jobs: np.ndarray) -> None:
        is_a_permutation = (np.sort(assignments) == np.arange(assignments.shape[1])).all(axis=1)
        for row in np.flatnonzero(~is_a_permutation)[:1].tolist():
            shown = np.array2string(assignments[row], threshold=_SHOWN_ITEMS)
            raise self.refusal(int(jobs[row]), f"is no permutation of 0 to {assignments.shape[1] - 1}: {shown}")

    def refusal(self, job: int, fault: str) -> InputError:
        """That of an answer which the job's method should not have given."""
        stage = [*self.stages.values()][-1]
        return InputError(
            f"the method {type(stage.methods[stage.method_of[job]]).__name__} gave an answer that {fault}"
        )

    def shortlist(self, job: int) -> Shortlist:
        if job not in self.shortlists:
            self.shortlists[job] = Shortlist(self.forms.instance(job), self.keep)
        return self.shortlists[job]

    def take_stock(self, lanes: np.ndarray) -> None:
        """Read what follows from these lanes' states, which have come from a snapshot."""
        for stage in self.stages.values():
            if len(begun := lanes[~stage.fresh[lanes]]):
                self.has_best[begun], self.costs[begun] = True, stage.state.best.cost[begun]
        self.reached[lanes[self.at_target(lanes)] // self.runs] = True


def jobs_in_order(batches: list[Batch]) -> list[Job]:
    """As they were given, but with their methods made definite."""
    by_number: dict[int, Job] = {}
    for batch in batches:
        by_number.update(zip(batch.numbers.tolist(), batch.jobs, strict=True))
    return [by_number[number] for number in sorted(by_number)]
