"""The problems of the sparse benchmark. Each seed numbers the nodes afresh, and removes other edges."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

import qap_jax as qap
from experiments import common

HIERARCHY, DISTANCES = (4, 32, 32), (1, 10, 100)
_CORES = math.prod(HIERARCHY)


class Case(NamedTuple):
    problem: qap.Problem
    #: A figure is the cost over this.
    reference: float
    #: In an alignment, each node's true partner.
    truth: np.ndarray | None = None

    @property
    def seconds(self) -> int:
        return 30 if self.problem.size < 2000 else 120


def read_edges(folder: Path, name: str) -> np.ndarray:
    return np.loadtxt(folder / f"{name}.csv", np.int64, delimiter=",", skiprows=1)


def mesh_edges(*shape: int) -> np.ndarray:
    nodes = np.arange(math.prod(shape)).reshape(shape)
    along = [np.moveaxis(nodes, axis, 0) for axis in range(len(shape))]
    return np.concatenate([np.column_stack([each[:-1].ravel(), each[1:].ravel()]) for each in along])


def graph(edges: np.ndarray, nodes: int) -> csr_array:
    one_way = csr_array((np.ones(len(edges), np.int64), (edges[:, 0], edges[:, 1])), (nodes, nodes))
    return csr_array(one_way + one_way.T)


def shuffled(edges: np.ndarray, nodes: int, seed: int) -> tuple[csr_array, np.ndarray]:
    """The graph under new numbers, and each new number's old one."""
    numbers = np.random.default_rng([seed, 1]).permutation(nodes)
    return graph(numbers[edges], nodes), np.argsort(numbers)


def on_a_line(name: str, folder: Path, seed: int) -> Case:
    (known,) = (row for row in common.read_csv(folder / "arrangements.csv") if row["name"] == name)
    flow, _ = shuffled(read_edges(folder, name), int(known["nodes"]), seed)
    # The symmetric problem counts each edge twice.
    return Case(qap.load(flow=flow, grid=(1, int(known["nodes"]))), 2 * int(known["best_known"]))


def on_its_grid(side: int, folder: Path, seed: int) -> Case:
    flow, _ = shuffled(mesh_edges(side, side), side**2, seed)
    return Case(qap.load(flow=flow, grid=(side, side)), flow.nnz)


def aligned(name: str, loss: float, other: str, folder: Path, seed: int) -> Case:
    edges, others = read_edges(folder, name), read_edges(folder, other)
    kept = np.random.default_rng([seed, 2]).permutation(edges)[round(loss * len(edges)) :]
    flow, truth = shuffled(kept, others.max() + 1, seed)
    return Case(qap.Problem(flow, graph(others, others.max() + 1), maximize=True), flow.nnz, truth)


def mapped(name: str | None, folder: Path, seed: int) -> Case:
    """A graph's first nodes, or else a cubic mesh, one node to a core. The figure counts each edge once."""
    edges = mesh_edges(16, 16, 16) if name is None else read_edges(folder, name)
    flow, _ = shuffled(edges[edges.max(axis=1) < _CORES], _CORES, seed)
    return Case(qap.load(flow=flow, hierarchy=HIERARCHY, hierarchy_distances=DISTANCES), 2)


Maker = Callable[[Path, int], Case]
_LINES = ["c1y", "c3y", "gd96a", "mesh33x33", "bintree10", "airfoil1", "whitaker3"]
LAYOUTS: dict[str, Maker] = {f"{name} on a line": partial(on_a_line, name) for name in _LINES} | {
    f"A {side} × {side} mesh on its grid": partial(on_its_grid, side) for side in (32, 141)
}
ALIGNMENTS: dict[str, Maker] = {
    "arenas less 5%": partial(aligned, "arenas", 0.05, "arenas"),
    "arenas less 25%": partial(aligned, "arenas", 0.25, "arenas"),
    "yeast into yeast_plus25": partial(aligned, "yeast", 0, "yeast_plus25"),
    "power less 5%": partial(aligned, "power", 0.05, "power"),
    "power less 10%": partial(aligned, "power", 0.1, "power"),
}
MAPPINGS: dict[str, Maker] = {
    "A 16 × 16 × 16 mesh": partial(mapped, None),
    "airfoil1's first 4,096 nodes": partial(mapped, "airfoil1"),
}
CASES = LAYOUTS | ALIGNMENTS | MAPPINGS
