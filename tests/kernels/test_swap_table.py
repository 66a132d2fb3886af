"""The swap table and the device form, against costs recomputed from the user's own matrices."""

import jax
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.kernels import all_deltas, best_swap, deltas_of, encode, random_assignment, swap, swap_table
from qap_jax.kernels.dense.padding import padded_size

pytestmark = pytest.mark.building_block


@jax.jit
def walk(instance, key, moves):
    table = swap_table(instance, random_assignment(instance, key))
    table, _ = jax.lax.scan(lambda table, move: (swap(instance, table, *move), None), table, moves)
    return table, all_deltas(table), deltas_of(table, moves[0, 0]), best_swap(instance, table)


@pytest.mark.parametrize("dtype", oracles.SCALES)
@pytest.mark.parametrize("kind", oracles.KINDS)
def test_the_table_is_right_after_a_long_random_walk(kind, dtype, x64):
    problem = oracles.random_problem(13, kind, dtype)
    encoding = encode(problem)
    assert encoding.instance.flow.dtype == dtype
    assert len(encoding.instance.flow) == (2 if kind in ("asymmetric", "everything") else 1)
    free = [item for item in range(13) if item not in problem.pins]
    moves = np.random.default_rng(1).choice(free, (5000, 2)).astype(np.int32)  # r = s occurs too
    table, deltas, row, best = jax.tree.map(np.asarray, walk(encoding.instance, jax.random.key(0), moves))

    def expect(value):
        return pytest.approx(value, abs=1e-10) if dtype == "float64" else value

    here = oracles.cost(problem, table.assignment)
    assert sorted(table.assignment) == list(range(16))
    assert all(table.assignment[item] == location for item, location in problem.pins.items())
    assert encoding.cost(table.cost) == expect(here)
    changes = {
        p: oracles.cost(problem, oracles.swapped(table.assignment, *p)) - here for p in oracles.free_pairs(problem)
    }
    for (r, s), change in changes.items():
        assert encoding.cost(deltas[r, s]) == encoding.cost(deltas[s, r]) == expect(change)
    assert np.array_equal(row, deltas[moves[0, 0]])
    assert changes[tuple(sorted(map(int, best)))] == min(changes.values())


def test_batch_members_do_not_affect_each_other():
    instances = [encode(oracles.random_problem(n, seed=n)).instance for n in (5, 9, 12)]
    moves = np.random.default_rng(0).integers(0, 5, (3, 50, 2), np.int32)
    keys = jax.random.split(jax.random.key(0), 3)
    together = jax.vmap(walk)(jax.tree.map(lambda *x: np.stack(x), *instances), keys, moves)
    for lane, instance in enumerate(instances):
        assert np.array_equal(together[1][lane], walk(instance, keys[lane], moves[lane])[1])


def test_wide_costs_are_refused_without_x64_rather_than_cut():
    with pytest.raises(qap.InputError, match="enable_x64"):
        encode(oracles.random_problem(6, dtype="int64"))


def test_floats_that_are_whole_numbers_take_the_exact_path():
    problem = oracles.random_problem(6)
    assert encode(qap.Problem(problem.flow * 1.0, problem.distance)).instance.exact


@pytest.mark.parametrize("seed", range(30))
def test_classes_hold_only_items_whose_swap_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    group = rng.integers(0, 3, 8)
    flow = rng.integers(1, 50, (3, 3))[group][:, group]
    flow[0, 1] += seed % 2  # spoils the twins of items 0 and 1
    problem = qap.Problem(flow, rng.integers(0, 1000, (8, 8)))
    classes, places = encode(problem).instance.item_class, [rng.permutation(8) for _ in range(3)]
    for r, s in oracles.free_pairs(problem):
        equal = all(oracles.cost(problem, oracles.swapped(p, r, s)) == oracles.cost(problem, p) for p in places)
        assert (classes[r] == classes[s]) == equal


@pytest.mark.parametrize(("name", "count"), [("tai64c", 2), ("tai256c", 2), ("esc128", 21)])
def test_the_equal_items_of_qaplib_are_found_in_either_matrix(name, count, qaplib, x64):
    problem = qap.load(qaplib / f"{name}.dat")
    classes = encode(problem).instance.item_class
    assert len(set(classes)) == count
    for item, first in enumerate(classes):
        order = oracles.swapped(range(problem.size), item, first)
        assert np.array_equal(problem.flow[order][:, order], problem.flow)
    assert len(set(encode(qap.Problem(problem.distance, problem.flow)).instance.location_class)) == count


def test_all_sizes_fit_a_few_programs_with_little_waste():
    sizes = np.arange(1, 4097)
    padded = np.array([padded_size(size) for size in sizes])
    assert ((padded >= sizes) & (padded <= np.maximum(1.2 * sizes, 56)) & (padded <= 4096)).all()
    assert len(set(padded[:100])) == 9
