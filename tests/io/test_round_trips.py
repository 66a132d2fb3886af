"""Random problems, written in every format and spelling, are read back as they were."""

import gzip
import os

import numpy as np
import pytest

import file_writers
from file_writers import BINARY_FILES, NAMELESS, TABLES, TEXT_FILES
from qap_jax.io import load

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

NAMES = [
    ["Saw", "Büro", "Paint shop", "Dock", "Lathe", "Goods in", "Store", "QA", "Öfen"],
    list("ABCDEIOUX"),
    [f"Cell {number}" for number in range(1, 10)],
    ["Saw", "#jax", "Mill", "%tmp", "Dock", "#1", "a,b", "Oven", "x;y"],
]
PACKINGS = [
    str.encode,
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.replace("\n", "\r\n").encode(),
    lambda text: text.rstrip("\n").encode(),
    lambda text: gzip.compress(text.encode()),
]
ROUNDS = int(os.environ.get("ROUND_TRIPS", 30))


def random_matrix(rng, *, symmetric):
    """Every node has an edge, but it may have none that leaves it, or none that enters."""
    size = rng.integers(4, 10)
    matrix = rng.integers(1, 900, (size, size)) * (rng.random((size, size)) < rng.choice([0.3, 1]))
    matrix[np.arange(size - 1), np.arange(1, size)] = rng.integers(1, 900, size - 1)
    matrix[rng.integers(size, size=rng.integers(2))] = 0
    matrix[0, 1:] += matrix.sum(axis=0)[1:] == 0
    matrix[0, 1] += 1
    np.fill_diagonal(matrix, 0)
    matrix = matrix + matrix.T if symmetric else matrix
    return matrix / 4 if rng.integers(2) else matrix


def content_of(kind, matrix, names, rng):
    if kind in BINARY_FILES:
        return rng.choice([bytes, gzip.compress])(BINARY_FILES[kind](matrix, names))
    if kind in TEXT_FILES:
        text = TEXT_FILES[kind](matrix, names)
    else:
        make, index = TABLES[kind]
        separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("|", "."), (None, None)][rng.integers(5)]
        if separator is None:
            return file_writers.saved(make(matrix, names).to_excel, engine="openpyxl", index=index)
        title = rng.choice(["", "Trips per week\n\n", "# made by a script\n"])
        text = title + make(matrix, names).to_csv(sep=separator, decimal=decimal, index=index)
    return rng.choice(PACKINGS)(text.decode() if isinstance(text, bytes) else text)


@pytest.mark.parametrize("kind", [*TABLES, *TEXT_FILES, *BINARY_FILES])
def test_both_graphs_of_a_matching_are_read_back(kind, tmp_path):
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, symmetric=kind == "metis" or (kind != "networkx" and rng.integers(3) == 0))
        names = rng.permutation(NAMES[rng.integers(len(NAMES))])[: len(matrix)].tolist()
        (tmp_path / "file").write_bytes(content_of(kind, matrix, names, rng))
        problem = load(flow=tmp_path / "file", distance=tmp_path / "file", maximize=True, mirror=False)
        order = range(len(matrix)) if kind in NAMELESS else [problem.items.index(name) for name in names]
        assert problem.n_items == len(matrix), seed
        assert problem.flow[np.ix_(order, order)].tolist() == matrix.tolist(), seed
        assert np.array_equal(problem.distance, problem.flow), seed
        assert kind in BINARY_FILES or problem.is_integer == (matrix % 1 == 0).all(), seed


@pytest.mark.parametrize("kind", [*TABLES, *TEXT_FILES, *BINARY_FILES])
def test_distances_and_links_are_read_back(kind, tmp_path):
    rng = np.random.default_rng(0)
    positions = np.cumsum(rng.integers(1, 9, 6))
    distances, names = abs(positions[:, None] - positions), NAMES[0][:6]
    links = distances * (np.eye(6, k=1, dtype=int) + np.eye(6, k=-1, dtype=int))
    for role, matrix in (("distance", distances), ("topology", links)):
        (tmp_path / "file").write_bytes(content_of(kind, matrix, names, rng))
        problem = load(flow=[[1]], **{role: tmp_path / "file"})
        order = range(6) if kind in NAMELESS else [problem.locations.index(name) for name in names]
        assert problem.distance[np.ix_(order, order)].tolist() == distances.tolist()
