"""Each sparse cost, and each move's change, is the dense oracle's: for every kind of distance and every option."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import csr_array

import graphs
import oracles
import qap_jax as qap
from qap_jax.kernels.sparse import encode_sparse
from qap_jax.kernels.sparse.instance import sparse_cost
from qap_jax.kernels.sparse.matrix_encoding import hashed
from qap_jax.kernels.sparse.moves import Swap, placed, swap_change, swapped
from qap_jax.kernels.sparse.regions import region_of
from qap_jax.local_search.sparse.sweeps import _Turn
from qap_jax.problem import Hierarchy, Points
from qap_jax.xla import lockstep

pytestmark = pytest.mark.building_block

# Between them they turn every option on, and every kind of distance meets them all.
OPTIONS = [
    {"fewer items", "directed", "loops", "sparse linear", "pins"},
    {"more items", "fractions", "negative", "directed", "loops", "dense linear"},
    {"maximize", "wide", "negative", "pins"},
]
EXCHANGED = [{"exchanged"} | options for options in OPTIONS]
CASES = [(kind, options) for kind in graphs.DISTANCES for options in OPTIONS]
CASES += [("directed graph", options) for options in EXCHANGED]


@jax.jit
def costs_and_changes(instance, assignment, pairs):
    placement = placed(assignment)

    def one(pair):
        swap = Swap(pair[0], pair[1], placement.location_of(pair[0]), placement.location_of(pair[1]))
        return swap_change(instance, placement, swap), swapped(placement, swap, jnp.bool_(True))

    return sparse_cost(instance, assignment), jax.lax.map(one, pairs)


@pytest.mark.parametrize(("kind", "options"), CASES, ids=lambda x: x if isinstance(x, str) else "-".join(sorted(x)))
def test_costs_and_changes_are_the_oracles(kind, options, x64):
    for seed in range(2):
        problem, start = graphs.any_problem(kind, options, seed=seed)
        encoding = encode_sparse(problem, start)
        instance, pairs = encoding.instance, np.transpose(np.triu_indices(problem.size, 1)).astype(np.int32)
        assert encoding.exchanged == ("exchanged" in options)
        assert encoding.assignment(instance.initial).tolist() == start.tolist()
        cost, (changes, after) = costs_and_changes(instance, instance.initial, pairs)

        before = oracles.cost(problem, start)
        expected = [oracles.cost(problem, each) - before for each in encoding.assignment(after.locations[:, 0])]
        found = [encoding.cost(change) for change in np.asarray(changes)]
        assert np.array_equal(np.argsort(after.locations[:, 0], axis=1), after.items[:, 0])
        assert any(expected)
        if problem.is_integer:
            assert (encoding.cost(cost), found) == (before, expected)
        else:
            slack = 1e-11 * max(map(abs, [before, *expected]))
            assert [encoding.cost(cost), *found] == pytest.approx([before, *expected], abs=slack)
        for each in encoding.assignment(instance.guide.starts):
            problem.check_assignment(each)


def test_a_hash_table_holds_every_entry_and_no_other():
    rng = np.random.default_rng(0)
    matrix = rng.integers(1, 99, (300, 300), np.int32) * (rng.random((300, 300)) < rng.random((300, 1)) ** 4)
    rows, columns = np.indices((320, 320), np.int32)
    assert np.array_equal(hashed(csr_array(matrix), 320).entries(rows, columns), np.pad(matrix, (0, 20)))


@pytest.mark.parametrize("kind", ["graph", "hierarchy", "grid"])
def test_regions_share_out_the_locations_that_no_pin_holds(kind):
    problem = qap.Problem(*graphs.of_kind(kind).forms[:2], pins={5: 9}, maximize=kind == "graph")
    encoding = encode_sparse(problem)
    instance = encoding.instance
    regions = jax.vmap(lambda index: region_of(instance, instance.initial, index, 3, jax.random.key(0)))
    inside = np.asarray(regions(jnp.arange(3)))
    assert inside.sum(axis=0).tolist() == [int(location != 9) for location in encoding.locations]
    assert inside.sum(axis=1).min() > 50


@pytest.mark.parametrize("kind", ["graph", "hierarchy"])
def test_the_search_runs_under_jit_and_vmap_and_the_gpus_form_agrees(kind, monkeypatch):
    encoding = encode_sparse(graphs.of_kind(kind))
    monkeypatch.setattr("qap_jax.local_search.sparse.sweeps.SWEEPS_RANGE", (2, 2))

    def run(heat, key):
        method = qap.SparseAnnealing(heat=heat)
        state = method.advance(encoding.instance, method.init(encoding.instance, key), 14, jnp.int32(-(2**31)))
        return state.best, state.memory.cycle.assignment

    def runs():
        return jax.jit(jax.vmap(run))(jnp.array([0.3, 1.0]), jax.random.split(jax.random.key(0), 2))

    on_cpu = runs()
    best, current = on_cpu
    for assignment, cost in zip(*best, strict=True):
        assert encoding.problem.cost(encoding.assignment(assignment)) == encoding.cost(cost)
        assert cost < sparse_cost(encoding.instance, encoding.instance.initial)
    assert np.array_equal(np.sort(current, axis=1), [np.arange(320)] * 2)
    with lockstep(True):
        assert jax.tree.all(jax.tree.map(np.array_equal, on_cpu, runs()))


def test_costs_past_32_bits_ask_for_x64():
    with pytest.raises(qap.InputError, match="enable_x64"):
        encode_sparse(graphs.any_problem("table", {"wide"})[0])


def odd_graphs(size):
    ring = [(node, (node + 1) % size) for node in range(size)]
    steep = graphs.social(size).astype(float)
    steep.data = 10.0 ** np.random.default_rng(0).uniform(-100, 100, steep.nnz)
    return {
        "empty": csr_array((size, size), dtype=int),
        "one edge": graphs.undirected([(0, 1)], size),
        "star": graphs.undirected([(0, node) for node in range(1, size)], size),
        "pairs": graphs.undirected(ring[:-1:2], size),
        "ring": graphs.undirected(ring, size),
        "clique": csr_array(np.ones((size, size), int)),
        "repelling": -graphs.social(size),
        "steep": steep,
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", odd_graphs(8))
def test_odd_graphs_on_odd_locations_get_valid_starts_and_no_warning(name, x64):
    flow = odd_graphs(40)[name]
    distances = [graphs.grid(40), graphs.grid(2, 2, 2, 2, 3), graphs.grid(1), graphs.grid(3, 11), np.ones((50, 50))]
    distances += [Points(np.zeros((40, 2), int), "manhattan"), Hierarchy((40,), np.array([3]))]
    distances += [Hierarchy((8, 1, 6), np.array([5, 0, 2])), np.array([[0, 1], [2, 0]]), *odd_graphs(44).values()]
    for distance in distances:
        size = distance.shape[0]
        for maximize, pins in ((True, {}), (size < 40, {item: item for item in range(min(size, 40))})):
            problem = qap.Problem(flow, distance, pins=pins, maximize=maximize)
            encoding = encode_sparse(problem)
            for start in encoding.assignment(encoding.instance.guide.starts):
                assert np.array_equal(problem.check_assignment(start), start)


@pytest.mark.parametrize("members", [7, 9])
def test_stretches_give_each_item_its_turns(members):
    zero, places = jnp.int32(0), []
    turn = _Turn(jnp.int32(5), jnp.int32(5), zero, zero)
    for _ in range(18):
        places.append(int(turn.place))
        turn = turn.following(jnp.int32(members), jnp.int32(3), jnp.int32(2))
    assert places == [(5 + 3 * stretch + k) % members for stretch in range(3) for _ in range(2) for k in range(3)]
