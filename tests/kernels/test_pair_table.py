"""The GPU's table and its searches, run on a CPU: against the user's own matrices, and against the CPU's form."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.kernels import SwapTable, encode, random_assignment
from qap_jax.kernels.dense.pair_table import PairTable
from qap_jax.local_search import base, tabu_list
from qap_jax.local_search.item_tabu import ItemTabu
from qap_jax.xla import lockstep

pytestmark = pytest.mark.building_block

SIZE, MOVES = 11, 60
OVERDUE_SOON = qap.RobustTabu(steps=None, aspiration=0.3)


def problem_with(option, seed):
    rng = np.random.default_rng(seed)
    if option == "ties and twins":
        group = np.arange(SIZE) % 4
        return qap.Problem(rng.integers(3, size=(4, 4))[group][:, group], abs(np.arange(SIZE)[:, None] - range(SIZE)))
    if option == "forbidden pairs":
        problem = oracles.random_problem(SIZE, "asymmetric", seed=seed)
        return qap.Problem(
            problem.flow // 10, problem.distance, allowed=(rng.random((SIZE, SIZE)) < 0.7) | np.eye(SIZE, dtype=bool)
        )
    kind, dtype = {"fractions": ("everything", "float64"), "wide": ("symmetric", "int64")}.get(
        option, (option, "int32")
    )
    return oracles.random_problem(SIZE, kind, dtype, seed)


@partial(jax.jit, static_argnums=3)
def walks(search, instance, key, moves):
    """The walk before each move, and all its changes if it has a pair table."""

    def one(walk, _):
        deltas = walk.table.all_deltas() if isinstance(walk.table, PairTable) else None
        return search.move(instance, walk, jnp.bool_(True)), (walk.table.assignment, walk.table.cost, deltas)

    return jax.lax.scan(one, search.start(instance, random_assignment(instance, key), key), length=moves)[1]


# "everything" has a linear term, pins, negative entries and spare locations.
@pytest.mark.parametrize("option", ["symmetric", "everything", "forbidden pairs", "fractions", "wide"])
def test_every_change_is_right_after_every_move(option, x64):
    for seed in range(3):
        problem = problem_with(option, seed)
        encoding, exactly = encode(problem), partial(pytest.approx, rel=0, abs=1e-10 if option == "fractions" else 0)
        with lockstep(True):
            steps = jax.tree.map(np.asarray, walks(OVERDUE_SOON, encoding.instance, jax.random.key(seed), MOVES))
        checked = 0
        for places, cost, deltas in zip(*steps, strict=True):
            here = oracles.cost(problem, places)
            assert all(places[item] == location for item, location in problem.pins.items())
            # A forbidden pair has a price that the user's matrices do not.
            if is_allowed(problem, places):
                assert encoding.cost(cost) == exactly(here)
                for r, s in oracles.free_pairs(problem):
                    if is_allowed(problem, there := oracles.swapped(places, r, s)):
                        assert encoding.cost(deltas[r, s]) == exactly(oracles.cost(problem, there) - here)
                        checked += 1
        assert checked > 10 * MOVES


def is_allowed(problem, places):
    return problem.allowed is None or problem.allowed[range(SIZE), places[:SIZE]].all()


@pytest.mark.parametrize(
    ("search", "option"),
    [
        *(
            (OVERDUE_SOON, option)
            for option in ["symmetric", "everything", "forbidden pairs", "fractions", "ties and twins"]
        ),
        (qap.ReactiveTabu(steps=None), "ties and twins"),
        (ItemTabu(), "everything"),
        (qap.BestImprovement(), "ties and twins"),
        (qap.BestImprovement(), "forbidden pairs"),
        (qap.FirstImprovement(), "everything"),
    ],
)
def test_it_picks_the_swaps_of_the_cpus_form(search, option, x64):
    for seed in range(10):
        arguments = search, encode(problem_with(option, seed)).instance, jax.random.key(seed), MOVES
        with lockstep(True):
            places, _, deltas = walks(*arguments)
        assert deltas is not None
        assert np.array_equal(places, walks(*arguments)[0])
        assert len(np.unique(places, axis=0)) > 1


def test_sixteen_bit_times_give_the_same_walk_across_refreshes(monkeypatch):
    """Tenures and the wait for an overdue swap are both longer than the window."""
    for module in (base, tabu_list):
        monkeypatch.setattr(module, "MOVES_BETWEEN_REFRESHES", 16)
    search, instance = qap.RobustTabu(steps=40, tenure=3, aspiration=1), encode(oracles.random_problem(SIZE)).instance

    def last_walk():
        return jax.jit(lambda: search.resume(instance, search.start(instance, instance.initial, jax.random.key(0))))()

    with lockstep(True):
        narrow = last_walk()
    wide = last_walk()
    assert (narrow.memory.pairs.dtype, wide.memory.pairs.dtype, narrow.moves) == (np.int16, np.int32, 40 * SIZE)
    assert np.array_equal(narrow.memory.left, wide.memory.left)


def test_a_users_search_keeps_the_released_table_on_a_gpu():
    class Mine(qap.RobustTabu):
        pass

    instance = encode(oracles.random_problem(SIZE)).instance
    with lockstep(True):
        tables = [
            jax.eval_shape(each.start, instance, instance.initial, jax.random.key(0)).table
            for each in (Mine(), qap.RobustTabu())
        ]
    assert list(map(type, tables)) == [SwapTable, PairTable]
