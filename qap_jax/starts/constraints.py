"""Turns a start into an assignment that its problem allows."""

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.feasibility import nearest_allowed


def allowed_start(problem: Problem, wanted: np.ndarray) -> np.ndarray:
    """The assignment that keeps the pins, the mask, and as much as it can of `wanted`, which may leave items out."""
    wanted = np.where(wanted < problem.n_locations, wanted, UNPLACED)[: problem.n_items]
    if problem.mask is not None:
        return nearest_allowed(problem.mask, problem.pins, wanted)
    wanted[np.isin(wanted, list(problem.pins.values()))] = UNPLACED
    wanted[list(problem.pins)] = list(problem.pins.values())
    left_out, vacant = np.flatnonzero(wanted == UNPLACED), np.setdiff1d(np.arange(problem.n_locations), wanted)
    wanted[left_out[: len(vacant)]] = vacant[: len(left_out)]
    return wanted
