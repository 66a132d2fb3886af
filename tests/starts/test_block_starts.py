"""Nested blocks and hidden meshes are found from the matrices, in any order of their rows."""

import itertools

import numpy as np
import pytest

import block_problems
import qap_jax as qap
from experiments.changes import CHANGES
from qap_jax.io import generate
from qap_jax.starts.blocks.detection import has_modules, nestings
from qap_jax.starts.blocks.nested import block_starts
from qap_jax.starts.blocks.small_problems import SmallProblems, solve_small
from qap_jax.starts.for_tables import table_start


def never():
    return False


def together(labels):
    return labels[:, None] == labels


@pytest.mark.parametrize("zero_where", [None, np.equal, np.not_equal])
@pytest.mark.parametrize("seed", range(3))
def test_the_blocks_are_those_that_the_matrix_was_made_of(zero_where, seed):
    matrix, leaves = block_problems.nested_matrix((5, 5, 7), np.random.default_rng(seed), zero_where)
    assert has_modules(matrix.astype(float))
    blocks = nestings(matrix.astype(float), len(matrix))[zero_where is not None].blocks
    assert (together(blocks[25]) == together(leaves)).all()
    assert (together(blocks[5]) == together(leaves // 5)).all()


def test_small_problems_end_at_their_optimum():
    rng = np.random.default_rng(0)
    flow, distance = rng.normal(size=(2, 20, 2, 6, 6)) * (1 - np.eye(6))
    linear = rng.normal(size=(20, 6, 6))
    assignments, costs = solve_small(SmallProblems(flow, distance, linear), rng)

    def cost(number, order):
        return (flow[number] * distance[number][:, order][:, :, order]).sum() + linear[number][range(6), order].sum()

    for number, assignment in enumerate(assignments):
        assert costs[number] == pytest.approx(cost(number, assignment))
        assert costs[number] == pytest.approx(min(cost(number, list(o)) for o in itertools.permutations(range(6))))


def test_the_start_is_the_best_of_all_assignments_that_keep_the_blocks():
    rng, blocks = np.random.default_rng(1), np.arange(18) // 3
    inside, apart = rng.integers(1, 10, (2, 18, 18)), rng.integers(100, 400, (2, 6, 6))
    flow, distance = np.where(together(blocks), inside, apart[:, blocks][:, :, blocks]).astype(float)
    linear = rng.integers(0, 3000, (18, 18)).astype(float)

    def inner_cost(guest, host):
        items = np.arange(3) + 3 * guest
        seatings = map(list, itertools.permutations(np.arange(3) + 3 * host))
        return min((flow[items][:, items] * distance[s][:, s]).sum() + linear[items, s].sum() for s in seatings)

    inner, between = np.array([[inner_cost(g, h) for h in range(6)] for g in range(6)]), apart * (1 - np.eye(6))
    orders = map(list, itertools.permutations(range(6)))
    best = min(inner[range(6), order].sum() + 9 * (between[0] * between[1][order][:, order]).sum() for order in orders)
    problem = qap.Problem(flow, distance, linear=linear)
    assert min(map(problem.cost, block_starts(problem, rng, never))) == best


def test_two_sides_are_matched_whichever_way_the_problem_is_put():
    problem = block_problems.two_sided((5, 5, 5))
    cost = problem.cost(table_start(problem, never))
    # One item on the wrong side would cost a third as much again.
    assert cost < problem.cost(np.arange(125)) / 30
    exchanged = qap.Problem(problem.distance, problem.flow)
    negated = qap.Problem(problem.flow * -1e150, problem.distance, maximize=True)
    for same in (exchanged, negated):
        start = table_start(same, never)
        assert problem.cost(np.argsort(start) if same is exchanged else start) == pytest.approx(cost, rel=0.005)


@pytest.mark.parametrize("shape", [(6, 7), (9, 10), (11, 12)])
def test_a_mesh_is_laid_on_the_mesh_that_hides_in_random_distances(shape):
    problem = block_problems.hidden_mesh(*shape)
    for same in (problem, qap.Problem(problem.distance, problem.flow)):
        assert same.cost(table_start(same, never)) == problem.flow.sum()


def test_no_start_is_made_without_structure_or_time():
    nested = block_problems.two_sided((5, 5, 5))
    assert table_start(generate("uniform", 120), never) is None
    assert table_start(qap.Problem(np.zeros((120, 120)), np.ones((120, 120))), never) is None
    assert table_start(nested, lambda: True) is None


@pytest.mark.parametrize("is_exchanged", [False, True])
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_small_change_to_nested_blocks_makes_a_small_change_to_the_start(change, is_exchanged):
    problem = block_problems.two_sided((5, 5, 5), seed=3)
    problem = qap.Problem(problem.distance, problem.flow) if is_exchanged else problem
    changed, clean_answer = change(problem, table_start(problem, never), np.random.default_rng(0))
    assert changed.cost(changed.check_assignment(table_start(changed, never))) < 1.02 * changed.cost(clean_answer)
