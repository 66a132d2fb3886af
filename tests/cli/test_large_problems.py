"""The commands, the pictures and SciPy's call on sparse problems. The search is replaced, so nothing is compiled."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from qap_jax import InputError, Result, io, plots
from qap_jax.api import scipy_call
from qap_jax.api.result import Improvement
from qap_jax.cli.output import terminal
from qap_jax.plots.style import render

SIZE = 6000
MACHINE = "--hierarchy 10:600 --hierarchy-distances 1:11"
# A ring in the order of the cores crosses between sockets once in ten edges.
RING_COST = 2 * SIZE


def ring(size):
    return sp.eye_array(size, k=1, dtype=int) + sp.eye_array(size, k=1 - size, dtype=int)


@pytest.fixture
def searched(monkeypatch):
    """The problems that reached the search, which answers with its start, or else puts item i at location i."""
    problems = []

    def solve(problem, *_, start=None, **__):
        problems.append(problem)
        places = np.arange(problem.n_items) if start is None else start
        cost = problem.cost(places)
        return Result(places, cost, np.array([cost]), places[None], (Improvement(0.1, 1, cost),), 1, "optimal", 1, 0)

    monkeypatch.setattr("qap_jax.api.solve.solve_many", lambda listed, *_, **__: list(map(solve, listed)))
    monkeypatch.setattr(scipy_call, "solve", solve)
    return problems


@pytest.fixture
def ring_file(folder):
    Path("ring.csv").write_text("from,to\n" + "".join(f"n{node},n{(node + 1) % SIZE}\n" for node in range(SIZE)))


def test_info_counts_entries_and_says_why_there_is_no_bound(run, ring_file):
    (record,) = run(f"info --flow ring.csv {MACHINE} --json").records
    expected = {"size": SIZE, "flow_entries": SIZE, "distance_entries": None, "linear_entries": None}
    expected |= {"flow_symmetric": False, "distance_symmetric": True, "lower_bound": None, "upper_bound": None}
    assert record.items() >= expected.items()
    text = run(f"info --flow ring.csv --grid 1x{SIZE}").out
    assert "dominance about 70." in text
    assert "not computed above a size of 4096" in text


def test_a_long_answer_is_printed_above_its_summary_unless_it_is_saved(run, ring_file, searched):
    lines = run(f"solve --flow ring.csv {MACHINE}").out.splitlines()
    assert lines[SIZE].split() == [f"n{SIZE - 1}", str(SIZE - 1)]
    assert "proved optimal" in lines[-2]

    saved = run(f"solve --flow ring.csv {MACHINE} --output answer.csv --plot answer.png")
    assert saved.out.splitlines()[-1] == f"the assignment of {SIZE} items is in answer.csv"
    assert "a hierarchy has no positions" in saved.err
    checked = run(f"check --flow ring.csv {MACHINE} answer.csv")
    assert (checked.status, checked.out.splitlines()[1].split()) == (0, ["cost", str(RING_COST)])


def test_a_long_table_looks_like_a_short_one(capsys):
    cells = [("旋盤", 5, "pinned"), ("a\tb", None, ""), ("Büro", 123456, "")]
    rows = [dict(zip(["item", "cost", ""], row, strict=True)) for row in cells]
    terminal.table(rows, ["cost"])
    short = capsys.readouterr().out.splitlines()
    assert short == ["item    cost", "旋盤       5  pinned", "a\\tb       -", "Büro  123456"]
    terminal.table(rows * 500, ["cost"])
    assert capsys.readouterr().out.splitlines()[:4] == short


@pytest.mark.parametrize(("grid", "longest"), [("60x100", np.hypot(59, 99)), ("1x6000", 5999), ("6000x1", 5999)])
def test_a_large_layout_shows_every_flow_with_its_length(grid, longest):
    figure = plots.layout(io.load(flow=ring(SIZE), grid=grid), np.arange(SIZE))
    lengths = figure.axes[0].collections[0].get_array()
    assert (len(lengths), lengths.min(), lengths.max()) == (SIZE, 1, pytest.approx(longest))
    assert figure.axes[0].get_xlabel() == "all 6,000 flows"
    assert render(figure, "png").startswith(b"\x89PNG")


@pytest.mark.parametrize("grid", ["30x30", "1x900"])
def test_a_large_layout_may_have_no_flows(grid):
    figure = plots.layout(io.load(flow=[[1]], grid=grid), [3])
    assert figure.axes[0].get_xlabel() == "all 0 flows"
    assert render(figure, "png").startswith(b"\x89PNG")


def test_a_hierarchy_has_a_layout_only_with_coordinates():
    machine = {"flow": ring(4), "hierarchy": "2:2", "hierarchy_distances": "1:10"}
    with pytest.raises(InputError, match="a hierarchy has none"):
        plots.layout(io.load(**machine), range(4))
    figure = plots.layout(io.load(**machine, coordinates=[[0], [1], [3], [4]]), range(4))
    assert figure.axes[0].get_title("left") == "Layout with cost 22"


@pytest.mark.parametrize(
    ("A", "B"),
    [(ring(SIZE), ring(SIZE - 9)), (ring(30).toarray(), ring(SIZE)), (ring(SIZE), ring(30).toarray())],
    ids=["sparse", "small dense A", "small dense B"],
)
def test_scipys_call_keeps_sparse_graphs_sparse(A, B, searched):
    shared = min(A.shape[0], B.shape[0])
    options = {"maximize": True, "partial_match": [[0, 0]], "partial_guess": [[node, node] for node in range(shared)]}
    tracemalloc.start()
    try:
        found = scipy_call.quadratic_assignment(A, B, options=options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < SIZE**2
    assert (searched[0].size, searched[0].pins) == (SIZE, {0: 0})
    assert found.col_ind.tolist() == [*range(shared), *[-1] * (A.shape[0] - shared)]
    assert (found.fun, found.fun.dtype) == (shared - 1, np.int64)


def test_p0_covers_only_the_nodes_that_are_not_pinned(searched):
    pins = [[node, node] for node in range(SIZE) if node not in (3, 50, 700)]
    options = {"partial_match": pins, "P0": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}
    found = scipy_call.quadratic_assignment(ring(SIZE), ring(SIZE), options=options)
    assert found.col_ind[[3, 50, 700]].tolist() == [50, 700, 3]
