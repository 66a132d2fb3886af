"""Each sparse cost, and each move's change, is the dense oracle's: for every kind of distance and every option."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import csr_array

import graphs
import oracles
import qap_jax as qap
from qap_jax.kernels import loops
from qap_jax.kernels.sparse import encode_sparse
from qap_jax.kernels.sparse.hashing import hashed
from qap_jax.kernels.sparse.instance import sparse_cost
from qap_jax.kernels.sparse.moves import Swap, placed, swap_change, swapped
from qap_jax.kernels.sparse.regions import region_of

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
        assert encoding.assignment(instance.home).tolist() == start.tolist()
        cost, (changes, after) = costs_and_changes(instance, instance.home, pairs)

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
    regions = jax.vmap(lambda index: region_of(instance, instance.home, index, 3, jax.random.key(0)))
    inside = np.asarray(regions(jnp.arange(3)))
    assert inside.sum(axis=0).tolist() == [int(location != 9) for location in encoding.locations]
    assert inside.sum(axis=1).min() > 50


@pytest.mark.parametrize("kind", ["graph", "hierarchy"])
def test_the_search_runs_under_jit_and_vmap_and_the_gpus_form_agrees(kind, monkeypatch):
    encoding = encode_sparse(graphs.of_kind(kind))
    monkeypatch.setattr("qap_jax.local_search.sparse_sweeps.SWEEPS_RANGE", (2, 2))

    def run(heat, key):
        method = qap.SparseAnnealing(heat=heat)
        state = method.advance(encoding.instance, method.init(encoding.instance, key), 14, jnp.int32(-(2**31)))
        return state.best, state.memory.cycle.assignment

    def runs():
        return jax.jit(jax.vmap(run))(jnp.array([0.3, 1.0]), jax.random.split(jax.random.key(0), 2))

    on_cpu, bind = runs(), loops._bind
    best, current = on_cpu
    for assignment, cost in zip(*best, strict=True):
        assert encoding.problem.cost(encoding.assignment(assignment)) == encoding.cost(cost)
        assert cost < sparse_cost(encoding.instance, encoding.instance.home)
    assert np.array_equal(np.sort(current, axis=1), [np.arange(320)] * 2)
    monkeypatch.setattr(loops, "_bind", lambda cpu, other, *rest: bind(other, other, *rest))
    assert jax.tree.all(jax.tree.map(np.array_equal, on_cpu, runs()))


def test_costs_past_32_bits_ask_for_x64():
    with pytest.raises(qap.InputError, match="enable_x64"):
        encode_sparse(graphs.any_problem("table", {"wide"})[0])
