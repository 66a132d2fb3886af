"""Reading older checkpoints as if they had today's format."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qap_jax.methods.auto import Auto
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.history import UNKNOWN_RUN, Points
from qap_jax.run.planning.plan import MAIN

#: One of a batch's arrays, by its name.
Member = Callable[[str], np.ndarray]

_AUTO_NAMES_IN_1 = {"memory.capacity": "memory.room"}


def saved_part(member: Member, progress: dict[str, Any], batch: Batch) -> tuple[Member, dict[str, Any]]:
    """`batch`'s part of a saved batch, whose jobs shared one program when they were saved, but need not today."""
    if progress["jobs"] == batch.numbers:
        return member, progress
    saved_places = {number: place for place, number in enumerate(progress["jobs"])}
    jobs = [saved_places[number] for number in batch.numbers]
    lanes = [job * batch.runs + run for job in jobs for run in range(batch.runs)]

    def own_member(name: str) -> np.ndarray:
        if not name.startswith("history."):
            return member(name)[lanes]
        own_points = member(name)[np.isin(member("history.job"), jobs)]
        return np.searchsorted(jobs, own_points) if name == "history.job" else own_points

    def renumbered(entries: list[list[Any]], own: list[int]) -> list[list[Any]]:
        places = {saved: place for place, saved in enumerate(own)}
        return [[places[saved], *rest] for saved, *rest in entries if saved in places]

    own_progress = {
        "seconds": progress["seconds"] * len(jobs) / len(saved_places),
        "leftovers": renumbered(progress.get("leftovers", []), lanes),
        "kept": renumbered(progress.get("kept", []), jobs),
        "history": [progress["history"][job] for job in jobs] if "history" in progress else None,
    }
    return own_member, own_progress


def upgraded_from_1(member: Member, batch: Batch, progress: dict[str, Any]) -> Member:
    """Format 1 kept a history for each job, but none for each run, and it counted no work.

    Each run's history begins with where it stands, and its work so far is taken to be the expected work.
    """
    iterations, costs, lanes = member("iteration"), member("best.cost"), np.flatnonzero(~member("fresh"))
    work = iterations * batch.stages[MAIN].step_moves.repeat(batch.runs)
    rows: list[tuple] = [
        (*divmod(lane, batch.runs), iterations[lane], costs[lane], work[lane], progress["seconds"]) for lane in lanes
    ]
    signs, shifts = batch.forms.signs.tolist(), batch.forms.shifts.tolist()
    for job, (sign, shift, history) in enumerate(zip(signs, shifts, progress["history"], strict=True)):
        for seconds, iteration, cost in history:
            scaled = cost if isinstance(cost, int) else math.ldexp(cost, shift)
            rows.append((job, UNKNOWN_RUN, iteration, sign * scaled, 0.0, seconds))
    columns = batch.history.points
    added = {"work": work} | {
        f"history.{name}": np.array([row[place] for row in rows], columns[place].dtype)
        for place, name in enumerate(Points._fields)
    }
    renamed = _AUTO_NAMES_IN_1 if isinstance(batch.jobs[0].method, Auto) else {}
    return lambda name: added[name] if name in added else member(renamed.get(name, name))
