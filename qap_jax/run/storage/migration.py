"""Reading older checkpoints as if they had today's format."""

import math

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.history import UNKNOWN_RUN, Points
from qap_jax.run.planning.plan import MAIN, OPENING
from qap_jax.run.storage.archives import history_arrays
from qap_jax.run.storage.snapshot import lane_arrays

# Format 1 had another name for one of the arrays of `auto`'s colony.
_AUTO_NAMES_IN_1 = {"memory.room": "memory.capacity"}


def upgraded(version: int, arrays: dict[str, np.ndarray], progress: dict, batch: Batch) -> dict[str, np.ndarray]:
    """Return a saved batch's arrays in today's format, for those of its jobs that are in `batch` today."""
    if version == 1:
        return _from_1(arrays, progress, batch)
    return _from_4(arrays, batch) if version == 4 and OPENING in progress["stages"] else dict(arrays)


def _from_4(arrays: dict[str, np.ndarray], batch: Batch) -> dict[str, np.ndarray]:
    """Halve a tiny problem's opening, which had twice as many ants. Every pool has the best, so any half will do."""
    own = lane_arrays(batch.stages[OPENING])
    ants = {OPENING + name: array.shape[1] for name, array in own.items() if name.startswith("memory.")}
    return arrays | {name: arrays[name][:, :count] for name, count in ants.items()}


def _from_1(arrays: dict[str, np.ndarray], progress: dict, batch: Batch) -> dict[str, np.ndarray]:
    """Add each run's history and work. Format 1 kept a history only for each job, and counted no work.

    A run's history begins with where it stands, and its work so far is taken to be the expected work.
    """
    iterations, costs, places = arrays["iteration"], arrays["best.cost"], batch.places_of(progress["jobs"])
    work = iterations * batch.stages[MAIN].step_moves[places].repeat(batch.runs)
    rows: list[tuple] = [
        (*divmod(lane, batch.runs), iterations[lane], costs[lane], work[lane], progress["seconds"])
        for lane in np.flatnonzero(~arrays["fresh"] & (places >= 0).repeat(batch.runs))
    ]
    for job in np.flatnonzero(places >= 0).tolist():
        sign, shift = int(batch.forms.signs[places[job]]), int(batch.forms.shifts[places[job]])
        for seconds, iteration, cost in progress["history"][job]:
            scaled = cost if isinstance(cost, int) else math.ldexp(cost, shift)
            rows.append((job, UNKNOWN_RUN, iteration, sign * scaled, 0.0, seconds))
    dtypes = [column.dtype for column in batch.history.points]
    points = Points(*(np.array([row[place] for row in rows], dtype) for place, dtype in enumerate(dtypes)))
    renamed = _AUTO_NAMES_IN_1 if batch.jobs[0].is_auto else {}
    return {renamed.get(name, name): array for name, array in arrays.items()} | {"work": work} | history_arrays(points)
