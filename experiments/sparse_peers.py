"""The solvers that large problems are raced against. Each starts again until its time is up, and keeps its best."""

import multiprocessing
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import quadratic_assignment
from scipy.sparse import csr_array

import qap_jax as qap
from experiments.sparse_cases import DISTANCES, HIERARCHY
from qap_jax.problem.matrices.cells import dense

# FAQ may overrun its time by this factor, to finish an iteration and round it.
GRACE = 1.1
_FAQ_MATRICES = 12
_FAQ_TOLERANCE = 0.03


class _Deadline:
    """Stands in for FAQ's `tol`, which is all that it consults between iterations, so that a start can end on time."""

    __array_ufunc__ = None

    def __init__(self, end: float) -> None:
        self._end, self._last = end, time.perf_counter()

    def __le__(self, zero: float) -> bool:
        return False

    def __gt__(self, change: float) -> bool:
        before, self._last = self._last, time.perf_counter()
        return change < _FAQ_TOLERANCE or 2 * self._last - before > self._end


def faq_fits(problem: qap.Problem) -> bool:
    return _FAQ_MATRICES * 8 * problem.size**2 < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def faq(problem: qap.Problem, seconds: float) -> np.ndarray | None:
    """SciPy's FAQ from the barycentre and then from random starts, or None if no start ends in time."""
    with tempfile.TemporaryDirectory() as folder:
        best, context = Path(folder) / "best.npy", multiprocessing.get_context("spawn")
        ready = context.Event()
        child = context.Process(target=_faq_starts, args=(problem, seconds, best, ready))
        child.start()
        while child.is_alive() and not ready.wait(0.1):
            pass
        child.join(GRACE * seconds)
        if child.exitcode:
            raise RuntimeError(f"FAQ failed with status {child.exitcode}")
        child.kill()
        return np.load(best) if best.exists() else None


def _faq_starts(problem: qap.Problem, seconds: float, path: Path, ready: Any) -> None:
    flow, distance = (dense(form).astype(np.float64) for form in problem.forms[:2])
    sign, best, rng = -1 if problem.maximize else 1, np.inf, np.random.default_rng(0)
    ready.set()
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        first = "barycenter" if best == np.inf else "randomized"
        options = {"maximize": problem.maximize, "P0": first, "rng": rng, "tol": _Deadline(end)}
        found = quadratic_assignment(flow, distance, "faq", options)
        if sign * found.fun < best:
            best = sign * found.fun
            np.save(path.with_stem("new"), found.col_ind)
            path.with_stem("new").replace(path)


def best_of_restarts(problem: qap.Problem, mapper: Callable[[csr_array, Path, int], np.ndarray], seconds: float) -> int:
    """The least cost. Answers that put two nodes on one core do not count."""
    end, costs = time.perf_counter() + seconds, []
    with tempfile.TemporaryDirectory() as folder:
        for seed in count():
            # Another numbering is another run, also for a program that takes no seed.
            order = np.random.default_rng(seed).permutation(problem.size)
            cores = mapper(csr_array(problem.forms.flow)[order][:, order], Path(folder), seed)[np.argsort(order)]
            if len(set(cores)) == problem.size:
                costs.append(int(problem.cost(cores)))
            if time.perf_counter() > end:
                break
    return min(costs)


def scotch(graph: csr_array, folder: Path, seed: int) -> np.ndarray:
    """`scotch_gmap` with no imbalance, with its strategies for quality and for balance in turn."""
    lines = [" ".join(map(str, [len(row), *row])) for row in np.split(graph.indices, graph.indptr[1:-1])]
    (folder / "graph.grf").write_text("\n".join(["0", f"{graph.shape[0]} {graph.nnz}", "0 000", *lines, ""]))
    # Scotch adds up the costs of the levels that a path crosses.
    levels = zip(HIERARCHY[::-1], np.diff(DISTANCES, prepend=0)[::-1], strict=True)
    (folder / "machine.tgt").write_text(f"tleaf {len(HIERARCHY)} " + " ".join(f"{n} {cost}" for n, cost in levels))
    strategy = ("-cq", "-cb")[seed % 2]
    subprocess.run(["scotch_gmap", "-b0", strategy, "graph.grf", "machine.tgt", "out.map"], cwd=folder, check=True)
    nodes, cores = np.loadtxt(folder / "out.map", np.int64, skiprows=1).T
    return cores[np.argsort(nodes)]


def kahip(kaffpa: Path, graph: csr_array, folder: Path, seed: int) -> np.ndarray:
    """KaHIP's top-down mapping: `kaffpa` cuts the graph into racks and each rack into sockets, perfectly balanced."""

    def parts(graph: csr_array, number: int) -> np.ndarray:
        lines = [" ".join(map(str, row + 1)) for row in np.split(graph.indices, graph.indptr[1:-1])]
        (folder / "graph.metis").write_text("\n".join([f"{graph.shape[0]} {graph.nnz // 2}", *lines, ""]))
        options = [f"--k={number}", f"--seed={seed}", "--imbalance=0", "--enforce_balance", "--preconfiguration=strong"]
        subprocess.check_output([kaffpa.resolve(), "graph.metis", *options, "--output_filename=parts"], cwd=folder)
        return np.loadtxt(folder / "parts", np.int64)

    _, sockets, racks = HIERARCHY
    rack_of = parts(graph, racks)
    members = [np.flatnonzero(rack_of == rack) for rack in range(racks)]
    return np.argsort(np.concatenate([nodes[np.argsort(parts(graph[nodes][:, nodes], sockets))] for nodes in members]))
