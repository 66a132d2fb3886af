"""The starts find the overall shapes that single swaps cannot."""

import numpy as np
import pytest
from scipy.sparse import block_diag, csgraph, csr_array

import graphs
import qap_jax as qap
from qap_jax.problem import Hierarchy
from qap_jax.problem.matrices.cells import dense
from qap_jax.starts.alignment.signatures import signatures_of
from qap_jax.starts.alignment.sparse_matching import SparseMatcher
from qap_jax.starts.for_tables import totals_start
from qap_jax.starts.graphs import hops_from
from qap_jax.starts.layout.bisection import Placer
from qap_jax.starts.layout.coordinates import averaging_matrix, diffused
from qap_jax.starts.layout.layouts import multilevel_layout, spectral_layout, unfolded_layout
from qap_jax.starts.layout.sites import sites_of


def never():
    return False


def cost_of(start, graph, distance, *more):
    rng = np.random.default_rng(0)
    placer = Placer(sites_of(distance, rng), graph.shape[0])
    return qap.Problem(graph, distance).cost(start(graph.astype(float), placer, rng, *more))


@pytest.mark.parametrize("shape", [(300,), (20, 20), (60, 9), (23, 17), (7, 7, 7)])
@pytest.mark.parametrize("as_table", [False, True])
def test_a_mesh_is_laid_exactly_on_its_grid_even_if_that_is_a_shuffled_table(shape, as_table):
    mesh, distance = graphs.shuffled(graphs.mesh(*shape))[0], graphs.grid(*shape)
    distance = graphs.shuffled(dense(distance), 1)[0] if as_table else distance
    assert cost_of(unfolded_layout, mesh, distance, never) == mesh.nnz


def test_the_fiedler_order_straightens_a_path():
    path = graphs.shuffled(graphs.mesh(60))[0]
    assert cost_of(spectral_layout, path, graphs.grid(60)) == path.nnz


def test_merging_keeps_a_trees_branches_together():
    tree = graphs.shuffled(graphs.undirected([(node, (node - 1) // 2) for node in range(1, 511)], 511))[0]
    line = graphs.grid(511)
    assert cost_of(multilevel_layout, tree, line, never) < 0.5 * cost_of(spectral_layout, tree, line)


def test_components_get_stretches_of_their_own():
    paths = graphs.shuffled(csr_array(block_diag([graphs.mesh(40)] * 5)))[0]
    assert cost_of(multilevel_layout, paths, graphs.grid(200), never) < 3 * paths.nnz


def test_a_shuffled_table_is_known_for_a_hierarchy():
    machine = Hierarchy((2, 3, 4), np.array([1, 5, 20]))
    table = graphs.shuffled(dense(machine))[0]
    sites = sites_of(table, np.random.default_rng(0))
    assert sites.hierarchy.sizes == machine.sizes
    assert np.array_equal(table[np.ix_(sites.cores, sites.cores)], dense(machine))
    assert sites_of(dense(graphs.grid(24)), np.random.default_rng(0)).hierarchy is None


def test_hops_are_shortest_paths():
    graph = graphs.thinned(graphs.mesh(15, 15), 0.4)
    expected = csgraph.shortest_path(graph, indices=112)
    assert np.isinf(expected).any()
    assert np.array_equal(hops_from(graph, 112), np.where(np.isinf(expected), -1, expected))


def test_diffusion_is_the_heat_kernel():
    from scipy.linalg import expm

    average, points = averaging_matrix(graphs.social(50).astype(float)), np.random.default_rng(0).random((50, 2))
    assert diffused(points, average, 3) == pytest.approx(expm(9 * (average.toarray() - np.eye(50))) @ points, abs=1e-4)


@pytest.mark.parametrize("match", [SparseMatcher.by_percolation, SparseMatcher.by_graduated_assignment])
def test_a_thinned_copy_is_aligned_and_pins_are_kept(match):
    graph = graphs.social(600).astype(float)
    copy, truth = graphs.shuffled(graphs.thinned(graph, 0.15).astype(float))
    signatures, pins = signatures_of([copy], [graph], np.random.default_rng(0)), np.full(600, -1)
    pins[3] = truth[4]
    found = match(SparseMatcher([copy], [graph], signatures, pins), never)
    assert found[3] == truth[4]
    assert len(set(found[found >= 0])) == np.count_nonzero(found >= 0)
    assert (signatures.candidates[:, 0] == truth).mean() < 0.7 < 0.95 < (found == truth).mean()


def test_totals_match_a_weighted_copy_and_keep_the_pins():
    weights = np.random.default_rng(0).random((40, 40))
    copy, truth = graphs.shuffled(weights)
    assert np.array_equal(totals_start(qap.Problem(copy, weights, maximize=True)), truth)
    for problem in (
        qap.Problem(copy[:9, :9], weights, pins={2: 7}),
        qap.Problem(copy, weights[:9, :9], None, {2: 7}, True),
    ):
        assert problem.check_assignment(totals_start(problem))[2] == 7
