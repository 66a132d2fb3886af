"""How far some runs have come, as plain arrays that can be stored, sent, and merged into a batch.

A run's course is fixed, so of two states of one run the later one is right. Snapshots can therefore be merged in any
order and any number of times.
"""

import enum
from typing import NamedTuple

import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.history import UNKNOWN_RUN, History, Points
from qap_jax.run.batches.stage import Stage
from qap_jax.run.storage.stored_names import stored_arrays

# All that a result needs of a run. The other arrays are needed only to go on with it.
_ARRAYS_OF_A_RESULT = ("fresh", "work", "iteration", "best.assignment", "best.cost")


class Detail(enum.Enum):
    """Whether a snapshot has the whole states of no stage, of the unfinished ones, or of all. A result needs none."""

    RESULT = enum.auto()
    UNFINISHED = enum.auto()
    ALL = enum.auto()


class Snapshot(NamedTuple):
    """Some runs' states and findings. A job is given by its number in the call, and a run by its number in the job."""

    #: The job and the run that each row of the arrays belongs to.
    jobs: np.ndarray
    runs: np.ndarray
    #: The states' arrays, by their names in a checkpoint. A stage that none of these runs has begun has none.
    arrays: dict[str, np.ndarray]
    points: Points
    #: The best of each step that was cut short, as [job, run, cost, assignment].
    partial_bests: list[list]
    #: The shortlists of alternatives, as [job, cost, assignment].
    kept: list[list]


def lane_arrays(stage: Stage) -> dict[str, np.ndarray]:
    """Return the stage's arrays that have a row for each lane, by their stored names."""
    return {"fresh": stage.fresh, "work": stage.work, **dict(stored_arrays(stage.state))}


def states_of(batch: Batch, lanes: np.ndarray, detail: Detail) -> Snapshot:
    """Return the states of those lanes that have begun, without their histories or other answers."""
    lanes = lanes[batch.has_best[lanes]]
    arrays: dict[str, np.ndarray] = {}
    for prefix, stage in batch.stages.items():
        if not stage.fresh[lanes].all():
            own = lane_arrays(stage)
            is_whole = detail is Detail.ALL or (detail is Detail.UNFINISHED and batch.unfinished(stage, lanes).any())
            arrays |= {prefix + name: own[name][lanes] for name in (own if is_whole else _ARRAYS_OF_A_RESULT)}
            # The host's copy of the state is up to date only in its best, unless the batch keeps states.
            arrays[prefix + "iteration"] = stage.steps[lanes].astype(own["iteration"].dtype)
    jobs, runs = np.divmod(lanes, batch.runs)
    return Snapshot(batch.numbers[jobs], batch.first_run + runs, arrays, History(batch.costs.dtype).points, [], [])


def snapshot_of(batch: Batch, lanes: np.ndarray, detail: Detail) -> Snapshot:
    """Return the states of these lanes, with their histories and the answers that they found beside their bests."""
    is_chosen = np.zeros(batch.size, bool)
    is_chosen[lanes] = True
    points, numbers = batch.history.points, batch.numbers.tolist()
    points = points.where((points.run != UNKNOWN_RUN) & is_chosen[points.job * batch.runs + points.run])
    partial_bests = [
        [numbers[lane // batch.runs], batch.first_run + lane % batch.runs, best.cost.item(), best.assignment.tolist()]
        for lane, best in batch.partial_bests.items()
        if is_chosen[lane]
    ]
    return states_of(batch, lanes, detail)._replace(
        points=points._replace(job=batch.numbers[points.job], run=batch.first_run + points.run),
        partial_bests=partial_bests,
        kept=[[numbers[job], *entry] for job, shortlist in batch.shortlists.items() for entry in shortlist.listed()],
    )


def merge(batch: Batch, snapshot: Snapshot, *, is_busy: np.ndarray | None = None) -> None:
    """Take in what the snapshot has of this batch's runs. Lanes that `is_busy` marks keep their states.

    Points that the batch's history has already are added again, until `History.drop_repeats`.

    Raises:
        KeyError, ValueError: If an array is missing or does not fit.
    """
    jobs = batch.places_of(snapshot.jobs)
    rows = np.flatnonzero(jobs >= 0)
    lanes = jobs[rows] * batch.runs + snapshot.runs[rows] - batch.first_run
    if is_busy is not None:
        rows, lanes = rows[~is_busy[lanes]], lanes[~is_busy[lanes]]
    for prefix, stage in batch.stages.items():
        if len(rows) and prefix + "fresh" in snapshot.arrays:
            _merge_states(stage, prefix, snapshot, rows, lanes)
    batch.refresh_bests(lanes)

    points = snapshot.points._replace(job=batch.places_of(snapshot.points.job))
    points = points.where(points.job >= 0)
    batch.history.add(points._replace(run=points.run - batch.first_run, cost=points.cost.astype(batch.costs.dtype)))
    for number, run, cost, assignment in snapshot.partial_bests:
        if (job := int(batch.places_of(number))) >= 0:
            best = Solution._make([np.array(assignment, np.int32), batch.costs.dtype.type(cost)])
            batch.note_partial_best(job * batch.runs + run - batch.first_run, best)
    for number, cost, assignment in snapshot.kept:
        if (job := int(batch.places_of(number))) >= 0:
            batch.shortlist(job).offer([np.array(assignment, np.int32)], [cost])


def _merge_states(stage: Stage, prefix: str, snapshot: Snapshot, rows: np.ndarray, lanes: np.ndarray) -> None:
    """Copy each of the snapshot's `rows` to the lane at the same place in `lanes`, if it is further on."""
    own = lane_arrays(stage)
    is_whole = any(prefix + name in snapshot.arrays for name in own if name not in _ARRAYS_OF_A_RESULT)
    given = {name: snapshot.arrays[prefix + name] for name in (own if is_whole else _ARRAYS_OF_A_RESULT)}
    for name, array in given.items():
        if (array.shape, array.dtype) != ((len(snapshot.jobs), *own[name].shape[1:]), own[name].dtype):
            raise ValueError(f"its array {prefix}{name} has the wrong shape or type")
    is_later = ~given["fresh"][rows] & (stage.fresh[lanes] | (given["iteration"][rows] > stage.steps[lanes]))
    rows, lanes = rows[is_later], lanes[is_later]
    for name, array in given.items():
        own[name][lanes] = array[rows]
    stage.steps[lanes] = given["iteration"][rows]
