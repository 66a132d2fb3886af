"""Other solvers on a list of problems, on one core. Each problem gets the same seconds, and gives its best cost.

A solver's first pass over a problem may always finish, however long it takes, so no peer leaves a problem unsearched.
"""

import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import quadratic_assignment

import qap_jax as qap
from experiments.peers import ACOQAP_SEARCHES
from qap_jax.io import write_qaplib

# ACOQAP reads integers, so each matrix of fractions is scaled until its largest entry is this, and rounded.
_LARGEST_ROUNDED = 100_000
# pygmtools takes an n² × n² affinity matrix for each problem. A batch has about so many cells, or one problem.
_AFFINITY_CELLS = 2**24


class Raced(NamedTuple):
    costs: list[float]
    #: What the searches took, without starting a process or writing a file.
    seconds: float


Peer = Callable[[Sequence[qap.Problem], float, int], Raced]


def scipy_solver(method: str, problems: Sequence[qap.Problem], seconds: float, seed: int) -> Raced:
    """Restarts until the time is up. FAQ's first start is the barycentre."""
    rng, costs, began = np.random.default_rng(seed), [], time.perf_counter()
    for problem in problems:
        flow, distance = problem.flow.astype(float), problem.distance.astype(float)
        end = time.perf_counter() + seconds
        found: list[float] = []
        while not found or time.perf_counter() < end:
            options = {"rng": rng} | ({"P0": "randomized"} if found and method == "faq" else {})
            found.append(problem.cost(quadratic_assignment(flow, distance, method, options).col_ind))
        costs.append(min(found))
    return Raced(costs, time.perf_counter() - began)


def pygmtools_solver(method: str, problems: Sequence[qap.Problem], seconds: float, seed: int) -> Raced:
    """Its NumPy back end, on batches of one size: from the barycentre, and then from random starts while time lasts."""
    import pygmtools

    rng, costs, began = np.random.default_rng(seed), np.full(len(problems), np.inf), time.perf_counter()
    sizes = np.array([problem.size for problem in problems])
    for size in np.unique(sizes).tolist():
        places = np.flatnonzero(sizes == size)
        for batch in np.array_split(places, min(-(-len(places) * size**4 // _AFFINITY_CELLS), len(places))):
            end = time.perf_counter() + seconds * len(batch)
            affinities = np.array([_affinity(problems[place]) for place in batch])
            start, nodes = None, np.full(len(batch), size)
            while start is None or time.perf_counter() < end:
                soft = getattr(pygmtools, method)(affinities, nodes, nodes, x0=start, backend="numpy")
                assignments = pygmtools.hungarian(soft, backend="numpy").argmax(axis=2)
                found = [problems[place].cost(each) for place, each in zip(batch, assignments, strict=True)]
                costs[batch] = np.minimum(costs[batch], found)
                start = rng.dirichlet(np.ones(size), (len(batch), size)).astype(np.float32)
    return Raced(costs.tolist(), time.perf_counter() - began)


def _affinity(problem: qap.Problem) -> np.ndarray:
    """Its solvers maximise a sum of affinities that are not negative, so distances become closenesses."""
    flow, closeness = problem.flow / problem.flow.max(), 1 - problem.distance / problem.distance.max()
    return np.kron(closeness.astype(np.float32), flow.astype(np.float32))


def acoqap(binary: Path, search: str, problems: Sequence[qap.Problem], seconds: float, seed: int) -> Raced:
    """Its MMAS with 5 ants, by its own clock. It is asked for five assignments at least, which is one iteration.

    It prints no assignment, so the cost of a problem of fractions is that of its rounded copy, scaled back.
    """
    costs, used = [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        for problem in problems:
            (flow, flow_scale), (distance, distance_scale) = _whole(problem.flow), _whole(problem.distance)
            write_qaplib(Path(folder) / "problem.dat", qap.Problem(flow, distance))
            options = {"-i": "problem.dat", "-l": ACOQAP_SEARCHES[search], "-t": seconds, "-r": 1, "-s": 5}
            words = [str(word) for pair in (options | {"--seed": seed + 1}).items() for word in pair]
            text = subprocess.check_output([binary.resolve(), "--mmas", *words], cwd=folder, text=True)
            costs.append(int(re.findall(r"^try 0, Best (\d+)", text, re.M)[0]) / flow_scale / distance_scale)
            used += float(re.findall(r"t_avgtotal = (\S+)", text)[0])
    return Raced(costs, used)


def _whole(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The matrix in integers, and what it was multiplied by."""
    scale = 1 if (matrix == np.rint(matrix)).all() else _LARGEST_ROUNDED / matrix.max()
    return np.rint(matrix * scale).astype(np.int64), scale
