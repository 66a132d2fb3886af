"""Reading older checkpoints as if they had today's format."""

import math
from typing import Any

import numpy as np

from qap_jax.methods.auto import Auto
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.history import UNKNOWN_RUN, Points
from qap_jax.run.planning.plan import MAIN, OPENING
from qap_jax.run.storage.archives import history_arrays
from qap_jax.run.storage.snapshot import lane_arrays

_AUTO_NAMES_IN_1 = {"memory.room": "memory.capacity"}


def upgraded(
    version: int, arrays: dict[str, np.ndarray], progress: dict[str, Any], batch: Batch
) -> dict[str, np.ndarray]:
    """A saved batch's arrays in today's format, for those of its jobs that are in `batch` today."""
    if version == 1:
        return _from_1(arrays, progress, batch)
    return _from_4(arrays, batch) if version == 4 and OPENING in progress["stages"] else dict(arrays)


def _from_4(arrays: dict[str, np.ndarray], batch: Batch) -> dict[str, np.ndarray]:
    """A tiny problem's opening had twice as many ants. Every pool has the best assignment, so any half will do."""
    pools = {
        OPENING + name: own for name, own in lane_arrays(batch.stages[OPENING]).items() if name.startswith("memory.")
    }
    return arrays | {name: arrays[name][:, : own.shape[1]] for name, own in pools.items()}


def _from_1(arrays: dict[str, np.ndarray], progress: dict[str, Any], batch: Batch) -> dict[str, np.ndarray]:
    """Format 1 kept a history for each job, but none for each run, and it counted no work.

    Each run's history begins with where it stands, and its work so far is taken to be the expected work.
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
    renamed = _AUTO_NAMES_IN_1 if isinstance(batch.jobs[0].method, Auto) else {}
    return {renamed.get(name, name): array for name, array in arrays.items()} | {"work": work} | history_arrays(points)
