"""Sparse matrices, points and hierarchies, held to the dense matrices that they stand for."""

import hashlib
import itertools
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from qap_jax.errors import InputError
from qap_jax.problem import Hierarchy, Points, Problem, digest
from qap_jax.problem.limits import MAX_ENTRIES

DISTANCES = ["dense", "graph", "manhattan", "euclidean", "hierarchy"]
SIZES = (2, 1, 3, 2)
N = math.prod(SIZES)


def random_table(rng, shape, fractions):
    """Directed, with self-loops and negative weights."""
    values = rng.integers(-9, 10, shape) * (rng.random(shape) < 0.3)
    return values / 7 if fractions else values


def random_distance(rng, kind, fractions):
    """A form, and its cells worked out one by one."""
    if kind in ("dense", "graph"):
        cells = random_table(rng, (N, N), fractions)
        return (cells if kind == "dense" else sp.coo_array(cells)), cells
    if kind == "hierarchy":
        levels = rng.integers(1, 99, len(SIZES)) / 4 if fractions else rng.integers(1, 99, len(SIZES))
        addresses = list(itertools.product(*map(range, reversed(SIZES))))

        def apart(a, b):
            return next((level for level, x, y in zip(levels[::-1], a, b, strict=True) if x != y), 0)

        return Hierarchy(SIZES, levels), np.array([[apart(a, b) for b in addresses] for a in addresses])
    points = rng.integers(-20, 20, (N, 3)) / 4 if fractions else rng.integers(-20, 20, (N, 3))
    offsets = np.abs(points[:, None] - points)
    return Points(points, kind), offsets.sum(axis=2) if kind == "manhattan" else np.sqrt((offsets**2).sum(axis=2))


def stored_digest(problem):
    """What released checkpoints hold."""
    state = hashlib.sha256(repr((sorted(problem.pins.items()), problem.maximize)).encode())
    for matrix in (problem.flow, problem.distance, problem.linear):
        state.update(b"none" if matrix is None else f"{matrix.shape}{matrix.dtype}".encode() + matrix.tobytes())
    return state.hexdigest()


@pytest.mark.parametrize("kind", DISTANCES)
@pytest.mark.parametrize("items", [N - 3, N, N + 3])
def test_every_form_costs_what_its_cells_do(kind, items):
    rng = np.random.default_rng([items, DISTANCES.index(kind)])
    containers = itertools.product([np.array, sp.csc_matrix], [None, np.array, sp.dok_array])
    for (flow_as, linear_as), fractional in itertools.product(containers, ["nothing", "flow", "distance", "linear"]):
        flow = random_table(rng, (items, items), fractional == "flow")
        linear = random_table(rng, (items, N), fractional == "linear") if linear_as else np.zeros((items, N), int)
        form, distance = random_distance(rng, kind, fractional == "distance")
        problem = Problem(flow_as(flow), form, linear_as and linear_as(linear), {1: 2}, maximize=items > N)
        places = rng.permutation(max(items, N))[:items]
        places[places >= N] = -1
        placed = [(item, at) for item, at in enumerate(places) if at >= 0]
        expected = sum(flow[i, j] * distance[a, b] for i, a in placed for j, b in placed)
        expected += sum(linear[cell] for cell in placed)

        for twin in (problem, pickle.loads(pickle.dumps(problem))):
            assert twin.cost(places) == pytest.approx(expected, rel=1e-12, abs=1e-9)
            assert type(twin.cost(places)) is type(expected.item())
            assert type(twin.forms.distance) is type(problem.forms.distance)
            assert digest(twin) == stored_digest(problem)
        assert len({form.dtype for form in problem.forms if form is not None}) == 1
        assert np.array_equal(problem.flow, flow)
        assert np.allclose(problem.distance, distance, rtol=1e-14)
        assert problem.distance is problem.distance
        assert not problem.distance.flags.writeable


@pytest.mark.parametrize("format", ["coo", "csr", "csc", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("container", ["array", "matrix"])
def test_all_of_scipys_formats_become_a_canonical_copy(format, container):
    cells = np.abs(random_table(np.random.default_rng(0), (6, 6), False))
    for dtype in (bool, np.uint8, np.uint64, np.int64, np.float32, np.longdouble):
        given = getattr(sp, f"{format}_{container}")(cells.astype(dtype))
        kept = Problem(given, cells).forms.flow
        assert isinstance(kept, sp.csr_array)
        assert np.array_equal(kept.toarray(), cells.astype(dtype))
        assert kept.data.all()
        assert not any(array.flags.writeable for array in (kept.data, kept.indices, kept.indptr))
        assert format in ("dok", "lil") or not np.shares_memory(kept.data, given.data)


def test_repeated_entries_add_up_wide_and_the_callers_matrix_stays():
    given = sp.csr_array((np.array([100, 5, 100, -5, 0], np.int8), [1, 0, 1, 0, 1], [0, 4, 5]), shape=(2, 2))
    for matrix in (given, given.tocoo()):
        kept = Problem(matrix, [[0, 1], [1, 0]]).forms.flow
        assert (kept.data.tolist(), kept.indices.tolist()) == ([200], [1])
        assert matrix.data.tolist() == [100, 5, 100, -5, 0]
        assert matrix.data.flags.writeable
    assert Problem(sp.coo_array(([True, True], ([0, 0], [0, 0]))), [[3]]).cost([0]) == 3


def twice(value):
    return sp.coo_array(([value, value], ([1, 1], [0, 0])), shape=(2, 2))


@pytest.mark.parametrize(
    ("flow", "distance", "message"),
    [
        (twice(np.nan), np.eye(2), r"flow\[1, 0\] is nan"),
        (np.eye(2), twice(-np.inf), r"distance\[1, 0\] is -inf"),
        (twice(1e308), np.eye(2), r"flow\[1, 0\] is inf"),
        (twice(2**62), np.eye(2), r"flow\[1, 0\] is listed more than once"),
        (twice(np.uint64(2**63)), np.eye(2), "too large for 64-bit"),
        (twice(2**53 + 1), np.eye(2), r"flow\[1, 0\] is \d+, which would be rounded"),
        (twice(1j), np.eye(2), "real numbers"),
        (sp.coo_array((2, 3)), np.eye(3), "square"),
        (sp.coo_array((0, 0)), np.eye(2), "empty"),
        (sp.coo_array([1, 2]), np.eye(2), "rows and columns"),
        (Points([[0], [1]], "manhattan"), np.eye(2), "only distances"),
        (np.eye(2), Points([[0], [np.nan]], "manhattan"), r"coordinates\[1, 0\] is nan"),
        (np.eye(2), Points([[0], [1]], "chebyshev"), "metric must be"),
        (np.eye(2), Points([[0], [2**53 + 1]], "manhattan"), "would be rounded"),
        (np.eye(2), Hierarchy((2, 2), [1]), "2 sizes and 1 distances"),
        (np.eye(2), Hierarchy((2, 0), [1, 2]), "at least 1"),
        (np.eye(2), Hierarchy((10**4,) * 9, [1] * 9), "limit of 1,000,000"),
        (sp.coo_array((10**6 + 1,) * 2), np.eye(2), "limit of 1,000,000"),
        (sp.dia_array((np.broadcast_to(1, (21, 10**6)), range(21)), (10**6,) * 2), [[0]], f"limit of {MAX_ENTRIES:,}"),
        (np.eye(2), np.broadcast_to(0, (4097, 4097)), "limit of 4096"),
        (twice(1), np.broadcast_to(0, (20_001, 20_001)), "limit of 20,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_forms_are_refused_with_the_cause(flow, distance, message):
    with pytest.raises(InputError, match=message):
        Problem(flow, distance)


@pytest.mark.parametrize("kind", ["dense", "graph", "manhattan", "hierarchy"])
def test_a_form_is_refused_for_its_cost_range_just_when_its_cells_are(kind):
    rng = np.random.default_rng(1)
    verdicts = set()
    for _ in range(10):
        form, distance = random_distance(rng, kind, False)
        flow, linear = random_table(rng, (N - 1, N - 1), False), random_table(rng, (N - 1, N), False)
        diagonal = np.eye(N, dtype=bool)
        ranked = [
            [np.sort(np.abs(np.pad(cells, (0, N - len(cells))))[part]) for cells in (flow, distance)]
            for part in (diagonal, ~diagonal)
        ]
        worst = int(sum(left @ right for left, right in ranked) + np.abs(linear).max(axis=1).sum())
        scale = (2**63 - 1) // worst
        verdicts.add(Problem(sp.csr_array(flow * scale), form, sp.csr_array(linear * scale)).is_integer)
        with pytest.raises(InputError, match="costs could reach"):
            Problem(sp.csr_array(flow * (scale + 1)), form, sp.csr_array(linear * (scale + 1)))
    assert verdicts == {True}


def test_labelled_points_are_matched_by_name():
    points = Points(pd.DataFrame({"x": [0, 10, 11]}, index=list("abc")), "manhattan")
    problem = Problem(sp.csr_array([[0, 1], [0, 0]]), points, locations=list("cab"))
    assert problem.distance[0].tolist() == [0, 11, 1]
    assert problem.coordinates.tolist() == [[11], [0], [10]]


def test_dense_distances_may_be_larger_beside_a_sparse_flow():
    problem = Problem(twice(1), np.broadcast_to(np.arange(4100), (4100, 4100)))
    assert problem.cost([4099, 7]) == 2 * 4099
    assert problem.distance is problem.forms.distance


def test_a_dense_problem_does_not_import_scipys_sparse_matrices():
    script = (
        "import sys, qap_jax as qap; from qap_jax.problem import digest;"
        "problem = qap.load(flow=[[0, 1], [1, 0]], grid='2x2');"
        "problem.cost([0, 1]), problem.distance, digest(problem);"
        "print('scipy.sparse' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_a_large_dense_cost_is_summed_in_blocks_to_the_same_total():
    rng = np.random.default_rng(0)
    flow, distance, places = rng.integers(9, size=(600, 600)), rng.integers(9, size=(610, 610)), rng.permutation(610)
    assert Problem(flow, distance).cost(places[:600]) == (flow * distance[np.ix_(places[:600], places[:600])]).sum()
