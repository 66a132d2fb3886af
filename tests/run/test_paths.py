"""`auto` chooses its path from the matrices, and the paths for large problems get all that the driver gives."""

import shutil
import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array

import block_problems
import folders
import graphs
import oracles
import qap_jax as qap
from qap_jax.io import generate
from qap_jax.methods import get_method
from qap_jax.methods.auto import Auto
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.problem import Hierarchy
from qap_jax.problem.matrices.cells import dense
from qap_jax.run.planning import routing
from qap_jax.run.request import Job, SavedChoices

FROZEN = folders.FROZEN / "checkpoints_v1_large"
LAYOUT = graphs.of_kind("grid")


def routed(problem, method="auto"):
    (job,) = routing.routed([Job(problem, get_method(method))], SavedChoices())
    return job


def search_for(problem):
    return type(routed(problem).method)


def test_a_tiny_problem_stays_in_the_opening_unless_the_colony_is_asked_for():
    tiny = oracles.random_problem(15)
    assert not routed(tiny).has_main_stage
    assert all(job.has_main_stage for job in (routed(tiny, Auto(effort=3)), routed(tiny, Auto(ants=8))))
    assert routed(oracles.random_problem(16)).has_main_stage


def test_the_default_budget_finds_the_optimum_of_qaplibs_tiny_instances(qaplib):
    problems = [qap.load(file) for file in sorted(qaplib.glob("*[a-z]1[0-5]*.dat"))]
    problems = [problem for problem in problems if problem.size <= 15]
    assert len(problems) >= 20
    for problem, result in zip(problems, qap.solve_many(problems, runs=2, chunk_size=1), strict=True):
        assert result.run_costs.tolist() == [qap.best_known(problem)] * 2


def test_the_path_follows_from_the_matrices_and_not_from_their_form():
    flow, table = LAYOUT.flow, LAYOUT.distance
    for problem in (LAYOUT, qap.Problem(flow, table), qap.Problem(table, flow), qap.Problem(flow, 1 - flow)):
        assert search_for(problem) is qap.SparseAnnealing
    uniform = generate("uniform", 320)
    for problem in (uniform, qap.Problem(flow, uniform.distance), qap.Problem(graphs.mesh(256), graphs.grid(256))):
        assert search_for(problem) is Auto
    assert search_for(qap.Problem(*np.ones((2, 1501, 1501), int))) is LargeRelaxation
    assert search_for(qap.Problem([[0, 1], [1, 0]], graphs.grid(70, 70))) is qap.SparseAnnealing


@pytest.mark.parametrize("form", ["points", "table", "exchanged", "graph"])
def test_a_mesh_on_its_grid_is_proved_optimal_without_compiling(form):
    mesh, grid = graphs.shuffled(graphs.mesh(18, 21))[0], graphs.grid(18, 21)
    problem = {
        "points": qap.Problem(mesh, grid),
        "table": qap.Problem(mesh.toarray(), dense(grid)),
        "exchanged": qap.Problem(dense(grid), mesh.toarray()),
        "graph": qap.Problem(mesh, graphs.mesh(18, 21), maximize=True),
    }[form]
    result = qap.solve(problem)
    assert (result.cost, result.stop_reason, result.compile_seconds) == (mesh.nnz, "optimal", 0)


def test_an_alignment_stops_when_every_edge_is_kept_unless_iterations_are_asked_for():
    graph = graphs.social(320)
    copy, truth = graphs.shuffled(graphs.thinned(graph, 0.1))
    problem = qap.Problem(copy, graph, maximize=True)
    result = qap.solve(problem)
    assert (result.cost, result.stop_reason) == (copy.nnz, "optimal")
    assert (result.assignment == truth).mean() > 0.95
    assert qap.solve(problem, target=copy.nnz - 50).stop_reason == "target"
    assert qap.solve(problem, target=copy.nnz + 50).stop_reason == "optimal"
    counted = qap.solve(problem, iterations=12)
    assert (counted.iterations, counted.stop_reason) == (12, "iterations")
    assert qap.sweep(problem, "auto", {}, time_limit=0.5).results[0][0].stop_reason == "time_limit"
    for first, second in ((copy, graph), (graph.toarray(), copy.toarray())):
        assert qap.quadratic_assignment(first, second, options={"maximize": True}).fun == copy.nnz


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("directed graph", {"more items", "fractions", "negative", "directed", "loops", "dense linear"}),
        ("hierarchy", {"fewer items", "directed", "sparse linear", "pins"}),
        ("euclidean", {"maximize", "pins"}),
        ("table", {"exchanged", "fewer items", "loops", "pins"}),
    ],
)
def test_every_option_holds_through_a_search(kind, options):
    problem, start = graphs.any_problem(kind, options, size=96)
    if kind == "hierarchy":
        flow, _, linear = problem.forms
        problem = qap.Problem(flow, Hierarchy((3, 4, 8), np.array([1, 10, 100])), linear, problem.pins)
    result = qap.solve(problem, "sparse-annealing", iterations=30, start=start)
    assert result.cost == pytest.approx(oracles.cost(problem, problem.check_assignment(result.assignment)), rel=1e-12)
    assert result.run_costs[0] == result.cost
    assert result.cost > problem.cost(start) if problem.maximize else result.cost < problem.cost(start)


def test_regrouping_finds_the_racks_that_were_planted():
    """Ten racks' worth of nodes, each tightly knit, with no shape that an embedding could show."""
    rng = np.random.default_rng(0)
    inside = (rng.integers(32, size=(900, 2)) + 32 * rng.integers(10, size=(900, 1))).tolist()
    edges = {
        (min(pair), max(pair)) for pair in inside + rng.integers(320, size=(200, 2)).tolist() if len(set(pair)) > 1
    }
    graph, order = graphs.shuffled(graphs.undirected(sorted(edges), 320))
    problem = qap.Problem(graph, Hierarchy((32, 10), np.array([0, 1])))
    assert qap.solve(problem, iterations=120).cost <= problem.cost(order)


def test_runs_batches_and_sweeps_give_what_solve_gives():
    alone = qap.solve(LAYOUT, "sparse-annealing", iterations=14, runs=2)
    assert alone.run_costs[0] != alone.run_costs[1]
    assert oracles.same_runs(alone, qap.solve(LAYOUT, iterations=14, runs=2, chunk_size=2))
    small = oracles.random_problem(9)
    batch = qap.solve_many(
        [LAYOUT, small, qap.Problem(2 * LAYOUT.forms.flow, LAYOUT.forms.distance)], iterations=14, runs=2
    )
    assert oracles.same_runs(alone, batch[0])
    assert batch[1].cost == qap.solve(small, "mmas-tabu", iterations=50).cost
    table = qap.sweep(LAYOUT, "sparse-annealing", {"heat": [0.3, 0.01]}, iterations=14, runs=2)
    assert [oracles.same_runs(alone, cell) for cell in table.results[0]] == [True, False]


def test_a_resumed_sparse_search_ends_in_the_state_of_an_unbroken_one(tmp_path):
    for iterations, name in ((11, "parts.npz"), (25, "parts.npz"), (25, "whole.npz")):
        qap.solve(LAYOUT, iterations=iterations, checkpoint=tmp_path / name)
    assert oracles.same_checkpoints(tmp_path / "parts.npz", tmp_path / "whole.npz")


def frozen_problem(name):
    """Made without random numbers, since these must be the very matrices that the frozen checkpoints were made for."""
    nodes = np.arange(260)
    flow = csr_array((nodes % 5 + 1, (nodes, (nodes**2 + 7 * nodes + 3) % 260)), (260, 260))
    if name == "sparse-alignment":
        return qap.Problem(flow, csr_array((nodes % 3 + 1, (nodes, (nodes**3 + 5) % 260)), (260, 260)), maximize=True)
    return qap.Problem(flow, graphs.grid(13, 20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "done"), [("sparse-annealing", 12), ("sparse-alignment", 12), ("large-relaxation", 1), ("swap-table", 1)]
)
def test_format_1_resumes_on_the_path_that_it_began_on(name, done, tmp_path):
    """Never write these files again. The last is from before `auto` had other paths."""
    path, problem = shutil.copy(FROZEN / f"{name}.npz", tmp_path), frozen_problem(name)
    with np.load(path) as saved:
        cost = abs(saved["0.best.cost"][0])
    opened = qap.solve(problem, iterations=done, checkpoint=path)
    assert (opened.iterations, opened.compile_seconds, opened.cost) == (done, 0, cost)
    further = qap.solve(problem, iterations=done + 1, checkpoint=path)
    assert further.iterations == done + 1
    assert further.cost >= cost if problem.maximize else further.cost <= cost


def test_a_table_method_on_a_large_problem_says_which_to_use():
    with pytest.raises(qap.InputError, match=r"5000 is over the limit of 4096.*'sparse-annealing'"):
        qap.solve(qap.Problem(graphs.mesh(5000), graphs.grid(5000)), "mmas-tabu")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["line", "graph"])
def test_nothing_as_large_as_a_bit_for_each_pair_is_built(kind):
    size = 40_000
    graph = graphs.shuffled(graphs.undirected([(node, node // 2) for node in range(1, size)], size))[0]
    tracemalloc.start()
    try:
        distance = graphs.grid(size) if kind == "line" else graph[::-1][:, ::-1]
        problem = qap.Problem(graph, distance, maximize=kind == "graph")
        result = qap.solve(problem, iterations=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.cost == problem.cost(result.assignment) == result.run_costs[0]
    assert peak < size**2 / 8


def test_a_limit_that_ends_during_the_starts_still_gives_an_answer():
    result = qap.solve(LAYOUT, time_limit=1e-6)
    assert (result.stop_reason, result.iterations, result.compile_seconds) == ("time_limit", 0, 0)
    assert result.cost < LAYOUT.cost(np.arange(320))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "dtype"), [("everything", "int32"), ("symmetric", "float64")])
def test_the_large_relaxation_keeps_the_pins_and_improves_with_each_doubling(kind, dtype):
    problem = oracles.random_problem(60, kind, dtype)
    short, long = (qap.solve(problem, LargeRelaxation(), iterations=count) for count in (1, 6))
    assert long.cost == pytest.approx(oracles.cost(problem, problem.check_assignment(long.assignment)), rel=1e-12)
    assert long.run_costs[0] == long.cost < short.cost
    assert long.cost < qap.solve(problem, "md-2opt", iterations=1).cost


def test_auto_begins_from_a_hidden_mesh():
    problem = block_problems.hidden_mesh(6, 8)
    assert qap.solve(problem, iterations=1).cost == problem.flow.sum()
