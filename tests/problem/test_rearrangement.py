"""The bound that may end a search never passes the optimum, and is met where it should be."""

import pytest

import graphs
import oracles
import qap_jax as qap
from qap_jax.problem.stacks import stacked
from qap_jax.problem.structure.rearrangement import rearrangement_bound, rearrangement_bounds

OPTIONS = ["directed", "loops", "negative", "fractions", "maximize", "sparse linear", "dense linear", "pins"]


@pytest.mark.parametrize("kind", graphs.DISTANCES)
@pytest.mark.parametrize("sizes", ["equal", "fewer items", "more items"])
def test_no_assignment_beats_the_bound(kind, sizes):
    for seed in range(16):
        options = {sizes} | {option for bit, option in enumerate(OPTIONS) if (seed * 167) >> bit & 1}
        problem, _ = graphs.any_problem(kind, options, size=3 if sizes == "more items" else 6, seed=seed)
        sign, optimum = -1 if problem.maximize else 1, oracles.optimum(problem)
        plain, (first, second) = rearrangement_bound(problem), rearrangement_bounds(stacked([problem, problem]))
        assert sign * plain <= sign * optimum + 1e-9 * abs(optimum)
        slack = 1e-9 * max(abs(optimum), abs(first))
        assert sign * plain - slack <= sign * first == sign * second <= sign * optimum + slack


def test_it_is_met_when_every_edge_is_kept_or_has_length_one():
    graph, mesh = graphs.social(50), graphs.mesh(4, 5)
    part = graphs.thinned(graph, 0.2)
    for first, second in ((part, graph), (graph, part), (part.toarray(), graph.toarray())):
        assert rearrangement_bound(qap.Problem(first, second, maximize=True)) == part.nnz
    assert rearrangement_bound(qap.Problem(mesh, graphs.grid(4, 5))) == mesh.nnz


@pytest.mark.parametrize("maximize", [False, True])
def test_a_table_that_is_read_in_parts_gives_the_same_bound(maximize, monkeypatch):
    flow, distance, _ = graphs.any_problem("directed table", {"loops", "wide"}, size=30)[0].forms
    problem = qap.Problem(flow, distance, maximize=maximize)
    whole = rearrangement_bound(problem)
    monkeypatch.setattr("qap_jax.problem.matrices.cells._SORTED_BLOCK_CELLS", 60)
    assert rearrangement_bound(problem) == whole
