"""Best-known costs of public instances, found by content, since files of one name differ between archives."""

import csv
import hashlib
from functools import cache
from importlib import resources

import numpy as np

from qap_jax.problem import Problem
from qap_jax.problem.limits import largest_magnitude


def best_known(problem: Problem) -> int | None:
    """The best published cost for these two matrices, in either order, or None for any other problem."""
    if problem.pins or problem.mask or problem.forms.linear is not None or problem.maximize:
        return None
    if problem.further_layers or problem.capacity is not None:
        return None
    rows = [row for row in entries() if int(row["n"]) == problem.n_items == problem.n_locations]
    if not rows:
        return None
    matrices = problem.flow, problem.distance
    if not all(largest_magnitude(matrix) < 2**53 and (matrix % 1 == 0).all() for matrix in matrices):
        return None
    key = fingerprint(*matrices)
    return next((int(row["best_known"]) for row in rows if row["fingerprint"] == key), None)


def fingerprint(flow: np.ndarray, distance: np.ndarray) -> str:
    digests = sorted(hashlib.sha256(matrix.astype("<i8").tobytes()).digest() for matrix in (flow, distance))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:20]


@cache
def entries() -> list[dict[str, str]]:
    lines = resources.files(__package__).joinpath("best_known.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
