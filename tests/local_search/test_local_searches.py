"""Each local search's own mechanism, move by move."""

import inspect
import re
import textwrap
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.kernels import encode, random_assignment
from qap_jax.local_search import LocalSearch
from qap_jax.local_search.tabu_list import rewind

pytestmark = pytest.mark.building_block


@partial(jax.jit, static_argnums=2)
def _trace(search, instance, moves, key):
    def one(walk, _):
        return search.move(instance, walk, jnp.bool_(True)), walk

    return jax.lax.scan(one, search.start(instance, random_assignment(instance, key), key), length=moves + 1)[1]


def trace(search, problem, moves, seed=0):
    """The walk before each move, stacked."""
    return jax.tree.map(np.asarray, _trace(search, encode(problem).instance, moves, jax.random.key(seed)))


def moves_of(walks):
    places = walks.table.assignment
    return [tuple(np.flatnonzero(a != b).tolist()) for a, b in pairwise(places)]


def changes(problem, places):
    here = oracles.cost(problem, places)
    return {pair: oracles.cost(problem, oracles.swapped(places, *pair)) - here for pair in oracles.free_pairs(problem)}


@pytest.mark.parametrize("kind", ["symmetric", "asymmetric"])
def test_robust_tabu_makes_the_moves_of_a_plain_implementation(kind):
    n, tenure, aspiration, reasons = 12, 24, 144, set()
    for seed in range(6):
        problem = oracles.random_problem(n, kind, seed=seed)
        walks = trace(qap.RobustTabu(steps=None, tenure=2, tenure_spread=0, aspiration=1), problem, 200, seed)
        places = walks.table.assignment[0, :n]
        free_at = -1 - np.arange(n * n).reshape(n, n)
        cost = best = oracles.cost(problem, places)
        for now, made in enumerate(moves_of(walks)):
            deltas = changes(problem, places)
            time = {(r, s): min(free_at[r, places[s]], free_at[s, places[r]]) for r, s in deltas}
            aspired = [pair for pair in deltas if time[pair] < now - aspiration or cost + deltas[pair] < best]
            r, s = min(aspired or [pair for pair in deltas if time[pair] <= now], key=deltas.get)
            assert made == (r, s)
            reasons.add("tabu but best" if time[r, s] > now else "overdue" if time[r, s] < now - aspiration else "free")
            free_at[r, places[r]] = free_at[s, places[s]] = now + 1 + tenure
            places, cost = oracles.swapped(places, r, s), cost + deltas[r, s]
            best = min(best, cost)
            assert walks.best.cost[now + 1] == best
    assert reasons == {"free", "overdue", "tabu but best"}


def test_tenures_cover_their_range():
    walks = trace(qap.RobustTabu(steps=None, tenure_spread=0.2, aspiration=0.5), oracles.random_problem(10), 200)
    left, places = walks.memory.left, walks.table.assignment
    tenures = {left[now + 1, i, places[now, i]] - now - 1 for now, pair in enumerate(moves_of(walks)) for i in pair}
    assert tenures == {8, 9, 10, 11, 12}


@pytest.mark.parametrize("exchanged", [False, True])
@pytest.mark.parametrize("search", [qap.RobustTabu(steps=None, aspiration=0.5), qap.ReactiveTabu(steps=None)])
def test_no_move_swaps_equals_or_padding(search, exchanged):
    group = np.arange(12) % 3
    blocks, other = np.array([[5, 1, 0], [1, 3, 2], [0, 2, 0]])[group][:, group], oracles.random_problem(12).distance
    walks = trace(search, qap.Problem(other, blocks) if exchanged else qap.Problem(blocks, other), 200)
    made = [(pair, places) for pair, places in zip(moves_of(walks), walks.table.assignment, strict=False) if pair]
    assert len(made) > 150
    for (r, s), places in made:
        assert s < 12
        assert (group[places[r]] != group[places[s]]) if exchanged else (group[r] != group[s])


def test_rewinding_the_clock_changes_no_move():
    search, instance = qap.RobustTabu(steps=None, aspiration=0.5), encode(oracles.random_problem(10)).instance
    resume = jax.jit(lambda walk: search.resume(instance, walk, 100))
    walk = resume(search.start(instance, instance.initial, jax.random.key(0)))
    rewound = walk._replace(memory=rewind(walk.memory))
    assert (walk.memory.now, rewound.memory.now) == (100, 0)
    assert np.array_equal(resume(walk).table.assignment, resume(rewound).table.assignment)


def test_best_improvement_takes_the_steepest_swap_and_stops_at_the_bottom():
    problem = oracles.random_problem(12)
    walks = trace(qap.BestImprovement(), problem, 30)
    for now, made in enumerate(moves_of(walks)):
        deltas = changes(problem, walks.table.assignment[now])
        assert made == (min(deltas, key=deltas.get) if min(deltas.values()) < 0 else ())
        assert walks.done[now + 1] == (made == ())
    assert walks.done[-1]


def test_first_improvement_scans_in_order_and_skips_items_marked_dont_look():
    skipped = 0
    for seed in range(8):
        problem = oracles.random_problem(14, seed=seed)
        walks = trace(qap.FirstImprovement(), problem, 80, seed)
        order = [item for item in np.argsort(walks.memory.turn[0]).tolist() if item < 14]
        assert order != sorted(order)
        asleep = set()
        for now, made in enumerate(filter(None, moves_of(walks))):
            deltas = changes(problem, walks.table.assignment[now])
            partners = {r: [s for s in order if deltas.get((min(r, s), max(r, s)), 0) < 0] for r in order}
            asleep = asleep if any(partners[r] for r in order if r not in asleep) else set()
            r = next(r for r in order if partners[r] and r not in asleep)
            skipped += any(partners[passed] for passed in order[: order.index(r)])
            assert made == tuple(sorted((r, partners[r][0])))
            asleep = (asleep | set(order[: order.index(r)])) - {partners[r][0]}
            order = order[order.index(r) + 1 :] + order[: order.index(r) + 1]
        assert walks.done[-1]
        assert oracles.is_local_optimum(problem, walks.best.assignment[-1, :14])
    assert skipped


@pytest.mark.parametrize("kind", ["symmetric", "asymmetric"])
def test_reactive_tabu_lengthens_its_tenure_on_cycles_and_escapes(kind):
    problem = oracles.random_problem(7, kind)
    walks = trace(qap.ReactiveTabu(steps=None), problem, 1500)
    state, last_seen = walks.memory, {}
    for now, places in enumerate(map(tuple, walks.table.assignment[:-1])):
        if state.escapes[now + 1]:
            break
        cycled = now - last_seen.get(places, -100) < 50
        all_tabu = places == tuple(walks.table.assignment[now + 1])
        assert (state.tenure[now + 1] > state.tenure[now]) == (cycled and not all_tabu)
        last_seen[places] = now
    assert (np.diff(state.tenure) < 0).any()
    assert state.escapes[-1] >= 1
    assert state.escaping[now + 1] >= 1

    def visited(**changes):
        return len(set(map(tuple, trace(qap.ReactiveTabu(steps=None, **changes), problem, 1500).table.assignment)))

    assert visited() > 2 * visited(increase=1, chaos=10**6)


def test_annealing_cools_by_connollys_schedule_and_then_holds_the_best_temperature():
    problem = oracles.random_problem(12)
    walks = trace(qap.Annealing(sweeps=60), problem, 1500)
    uphill = [delta for delta in changes(problem, walks.table.assignment[0]).values() if delta > 0]
    state, first = walks.memory, min(uphill) + (max(uphill) - min(uphill)) / 10
    assert 1 / state.coldness[0] == pytest.approx(first, rel=1e-5)
    assert state.coldness[0] + state.rise[0] * 60 * 66 == pytest.approx(1 / min(uphill), rel=1e-4)
    frozen = (state.rise == 0).argmax()
    assert frozen > 0
    assert state.refused[frozen - 1] >= 66
    assert walks.table.cost[frozen] > walks.table.cost[frozen - 1]
    assert (state.coldness[frozen:] == state.at_best[frozen]).all()
    assert (np.diff(walks.table.cost[frozen:]) > 0).any()
    assert walks.done[-1]
    assert oracles.is_local_optimum(problem, walks.table.assignment[-1, :12])


def test_the_example_in_the_docstring_of_local_search_is_a_working_search():
    example = re.search(r"```python\n(.*?)```", inspect.getdoc(LocalSearch), re.DOTALL)[1]
    names = {"__name__": __name__}
    exec(textwrap.dedent(example), names)
    problem = oracles.random_problem(10)
    result = qap.solve(problem, qap.MMAS(local_search=names["Wander"]()), iterations=5)
    assert result.cost == problem.cost(result.assignment) < problem.cost(np.arange(10))
