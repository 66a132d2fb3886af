"""Best-known costs of public instances, found by content, since files of one name differ between archives."""

import csv
import hashlib
from functools import cache
from importlib import resources

import numpy as np

from qap_jax.problem import Problem
from qap_jax.problem.limits import largest_magnitude


def best_known(problem: Problem) -> int | None:
    """Look up the best published cost of a public instance.

    Args:
        problem: any problem. It is recognised by its two matrices, in either order, and not by its name.

    Returns:
        The cost, or None if the problem is not in the catalogue or has anything beyond its two matrices.
    """
    if not is_plain_qap(problem):
        return None
    rows = [row for row in entries() if int(row["n"]) == problem.n_items]
    if not rows:
        return None
    matrices = problem.flow, problem.distance
    if not all(largest_magnitude(matrix) < 2**53 and (matrix % 1 == 0).all() for matrix in matrices):
        return None
    key = fingerprint(*matrices)
    return next((int(row["best_known"]) for row in rows if row["fingerprint"] == key), None)


def is_plain_qap(problem: Problem) -> bool:
    """Whether the problem is just two matrices of one size to minimise, as QAPLIB's instances are."""
    has_constraints = problem.pins or problem.mask or problem.capacity is not None
    has_more_terms = problem.forms.linear is not None or problem.further_layers
    return not (has_constraints or has_more_terms or problem.maximize) and problem.n_items == problem.n_locations


def fingerprint(flow: np.ndarray, distance: np.ndarray) -> str:
    """A hash of two integer matrices that does not depend on their order."""
    digests = sorted(hashlib.sha256(matrix.astype("<i8").tobytes()).digest() for matrix in (flow, distance))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:20]


@cache
def entries() -> list[dict[str, str]]:
    """The rows of the catalogue, one for each instance."""
    lines = resources.files(__package__).joinpath("best_known.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
