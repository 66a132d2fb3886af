"""Construction against equations (2) and (3), and trails against equation (4) and their limits."""

import itertools
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.test_util import check_grads
from scipy.stats import chisquare

import oracles
import qap_jax as qap
from qap_jax.colony import construct, log_probability, update_trails
from qap_jax.kernels import Solution, draws, encode, random_assignment

pytestmark = pytest.mark.building_block

SAMPLES = 20000
KEYS = jax.random.split(jax.random.key(0), SAMPLES)
build_many = jax.jit(jax.vmap(construct, in_axes=(None, None, None, 0)))


def exact_distribution(trails, p0):
    """Every order of the items, and every choice along it."""
    n, result = len(trails), Counter()
    orders = list(itertools.permutations(range(n)))
    for assignment, order in itertools.product(orders, orders):
        chance, free = 1 / len(orders), list(range(n))
        for item in order:
            row, mine = trails[item, free], trails[item, assignment[item]]
            chance *= p0 * (mine == row.max()) / (row == row.max()).sum() + (1 - p0) * mine / row.sum()
            free.remove(assignment[item])
        result[assignment] += chance
    return {assignment: chance for assignment, chance in result.items() if chance}


def fit(samples, expected):
    counts = Counter(map(tuple, np.asarray(samples).tolist()))
    assert set(counts) <= set(expected)
    return chisquare([counts[key] for key in expected], [SAMPLES * chance for chance in expected.values()]).pvalue


@pytest.mark.parametrize("p0", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("tied", [False, True])
def test_ants_choose_with_the_papers_probabilities(p0, tied):
    trails = np.ones((4, 4)) if tied else np.random.default_rng(0).choice([0.2, 0.5, 1.0], (4, 4))
    padded = np.pad(trails, (0, 12), constant_values=1).astype(np.float32)
    samples = build_many(encode(oracles.random_problem(4)).instance, padded, p0, KEYS)[:, :4]
    assert fit(samples, exact_distribution(trails, p0)) > 1e-3
    if not tied:
        assert fit(samples, dict.fromkeys(itertools.permutations(range(4)), 1 / 24)) < 1e-9


@pytest.mark.parametrize("p0", [0.0, 0.6])
@pytest.mark.parametrize("pins", [{}, {2: 0}])
def test_the_probabilities_of_a_construction_sum_to_1_and_match_its_frequencies(p0, pins):
    rng, size = np.random.default_rng(0), 4 + len(pins)
    prior = rng.choice([0.25, 0.5, 1.0], (size, size))
    instance = encode(qap.Problem(*np.ones((2, size, size), int), pins=pins), prior=prior).instance
    trails, order = np.float32(rng.choice([0.5, 1], (16, 16))), np.int32(rng.permutation(16))
    assignments = [p for p in itertools.permutations(range(size)) if all(p[item] == at for item, at in pins.items())]
    padded = np.int32([[*assignment, *range(size, 16)] for assignment in assignments])

    def chances(order):
        weights = trails * instance.prior
        logs = jax.vmap(lambda each: log_probability(weights, each, order, p0=p0, movable=instance.movable))(padded)
        return np.exp(np.float64(logs))

    assert chances(order).sum() == pytest.approx(1, rel=1e-5)
    samples = jax.jit(jax.vmap(lambda key: construct(instance, trails, p0, key, order)))(KEYS)[:, :size]
    assert fit(samples, dict(zip(assignments, chances(order) / chances(order).sum(), strict=True))) > 1e-3
    if not pins:
        in_any_order = np.mean([chances(np.int32([*each, *range(4, 16)])) for each in assignments], axis=0)
        exact = exact_distribution(np.float64(trails * instance.prior)[:4, :4], p0)
        assert in_any_order == pytest.approx([exact[each] for each in assignments], rel=1e-4)


def test_the_log_probability_differentiates(x64):
    weights = np.random.default_rng(0).uniform(0.1, 1, (4, 4))
    check_grads(lambda weights: log_probability(weights, np.array([2, 0, 3, 1]), p0=0.3), (weights,), order=1)


def test_random_assignments_are_uniform_around_the_pins():
    instance = encode(qap.Problem(np.ones((5, 5), int), np.ones((5, 5), int), pins={1: 3})).instance
    samples = jax.jit(jax.vmap(random_assignment, in_axes=(None, 0)))(instance, KEYS)[:, :5]
    assert fit(samples, {p: 1 / 24 for p in itertools.permutations(range(5)) if p[1] == 3}) > 1e-3


def test_neighbouring_keys_and_counters_give_unrelated_draws():
    keys = jax.vmap(lambda number: draws.fold(np.zeros(2, np.uint32), number))(jnp.arange(SAMPLES))
    values = np.asarray(jax.vmap(lambda key: draws.below(key, jnp.arange(2), 4))(keys))
    uniform = dict.fromkeys(itertools.product(range(4), repeat=2), 1 / 16)
    assert fit(values, uniform) > 1e-3
    assert fit(np.stack([values[:, 0], np.roll(values[:, 0], 1)], axis=1), uniform) > 1e-3


def test_trails_evaporate_gain_and_stay_within_their_limits():
    trails = np.float32([[1, 0.5, 0.2], [0.22, 1, 0.6], [0.3, 0.4, 1]])
    expected = [[0.8, 0.4 + 0.1, 0.2], [0.176 + 0.1, 0.8, 0.48], [0.24, 0.32, 0.9]]
    assert np.allclose(update_trails(trails, jnp.int32([1, 0, 2]), 0.8, 5, quality=0.5), expected)
    assert update_trails(trails, jnp.int32([0, 1, 2]), 0.8, 5, quality=3).max() == 1


def scripted_run(method, costs):
    """The states of MMAS when its one ant finds a new random assignment at each of these costs."""
    instance = encode(oracles.random_problem(16)).instance
    state, rng = method.init(instance, jax.random.key(0)), np.random.default_rng(0)
    update = jax.jit(lambda state, ants: method.update(instance, state, ants))
    for cost in costs:
        assignment = rng.permutation(16).astype(np.int32)
        state = update(state, Solution(assignment[None], np.int32([cost])))
        yield assignment, cost, state


@pytest.mark.parametrize("search", [qap.BestImprovement(), qap.RobustTabu()])
def test_mmas_follows_the_papers_unscaled_trails_through_resets(search):
    costs = [900, 800, 850, 700, *range(710, 750)]
    tau, best, record, idle, since_reset, resets = None, None, None, 0, None, 0
    for iteration, (assignment, cost, state) in enumerate(
        scripted_run(qap.MMAS(local_search=search, reset_after=7), costs)
    ):
        best = (cost, assignment) if best is None or cost < best[0] else best
        tau_max = 1 / (0.2 * best[0])
        tau = np.full((16, 16), tau_max) if tau is None else tau
        alternate = isinstance(search, qap.RobustTabu) and iteration % 2 == 1
        guide = (cost, assignment) if alternate or (since_reset is not None and since_reset < 5) else best
        tau = np.clip(0.8 * tau + np.eye(16)[guide[1]] / guide[0], tau_max / 5, tau_max)
        record, idle = (cost, 0) if record is None or cost < record else (record, idle + 1)
        since_reset = None if since_reset is None else since_reset + 1
        if idle == 7:
            tau, record, idle, since_reset, resets = np.full((16, 16), tau_max), None, 0, 0, resets + 1
        assert np.allclose(state.memory.trails, tau / tau_max, rtol=1e-5)
    assert resets == 5


def test_trails_stay_finite_with_zero_and_negative_costs():
    for *_, state in scripted_run(qap.MMAS(), [5, 0, 0, -3, -1, 4]):
        assert ((state.memory.trails >= 0.2) & (state.memory.trails <= 1)).all()


def test_rho_follows_its_schedule():
    method = qap.MMAS(rho=optax.linear_schedule(0.9, 0.5, 2), trail_ratio=100)
    weakest = [float(state.memory.trails.min()) for *_, state in scripted_run(method, [7, 7, 7, 7])]
    assert weakest == pytest.approx(np.cumprod([0.9, 0.7, 0.5, 0.5]))
