"""What sets each method apart. Each test fails if that is taken away."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oracles
import qap_jax as qap
from cases import with_thorough
from qap_jax.kernels import Solution, encode
from qap_jax.kernels.sparse import encode_sparse
from qap_jax.methods import get_method
from qap_jax.methods.auto import strategy_priors
from qap_jax.methods.auto.bandit import credit, decide, new_bandit
from qap_jax.methods.auto.elite import admit_all, empty_elite
from qap_jax.methods.auto.perturbation import BY_DISTANCE, region
from qap_jax.methods.names import METHODS
from qap_jax.xla import lockstep

pytestmark = pytest.mark.building_block

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 2000)
PROBLEM = oracles.random_problem(16)


def proposals(method, instance, state, index=1):
    return np.asarray(jax.jit(jax.vmap(partial(method.propose, instance, state, jnp.int32(index))))(KEYS))


def ants(costs, seed=0):
    rng = np.random.default_rng(seed)
    return Solution(np.int32([rng.permutation(16) for _ in costs]), np.int32(costs))


def test_ant_system_gives_the_busiest_item_the_first_pick_by_distance_potential():
    instance, method = encode(PROBLEM).instance, qap.AntSystem(beta=8)
    chosen = proposals(method, instance, method.init(instance, KEY))[:, PROBLEM.flow.sum(axis=1).argmax()]
    desire = (PROBLEM.distance.sum(axis=1) / 1e4) ** -8.0
    assert desire.max() > 5 * desire.min()
    assert np.bincount(chosen, minlength=16) / len(chosen) == pytest.approx(desire / desire.sum(), abs=0.03)


def test_every_ant_of_ant_system_lays_trail():
    instance, method, found = encode(PROBLEM).instance, qap.AntSystem(ants=2), ants([100, 200])
    trails = method.update(instance, method.init(instance, KEY), found).memory
    assert np.allclose(trails, 0.9 + np.eye(16)[found.assignment[0]] + np.eye(16)[found.assignment[1]] / 2)


def test_has_qap_swaps_towards_the_trails():
    instance, method = encode(PROBLEM).instance, qap.HASQAP(ants=2, swaps=0.25, p0=1)
    found = ants([100, 200])
    state = method.update(instance, method.init(instance, KEY), found)
    changed = proposals(method, instance, state)
    assert (changed != found.assignment[1]).sum(axis=1).max() == 8
    flat = state._replace(memory=state.memory._replace(trails=jnp.ones((16, 16))))
    shared = [(p == found.assignment[0]).sum(axis=1).mean() for p in (changed, proposals(method, instance, flat))]
    assert shared[0] > shared[1] + 2


def test_has_qap_intensifies_after_a_record_and_restarts_when_idle():
    instance, method = encode(PROBLEM).instance, qap.HASQAP(ants=2, restart_after=0.25)
    state, held, fresh = method.init(instance, KEY), [], []
    for costs in ([100, 200], [300, 150], [300, 400], [300, 400], [500, 500]):
        state = method.update(instance, state, ants(costs))
        held.append(state.memory.held.cost.tolist())
        fresh.append(bool(state.memory.fresh))
    assert held == [[100, 200], [100, 150], [100, 150], [300, 400], [500, 500]]
    assert fresh == [False, False, False, False, True]
    assert np.ptp(state.memory.trails) == 0


def test_genetic_children_keep_what_their_parents_share_and_replace_the_worst():
    instance, method = encode(PROBLEM).instance, qap.GeneticHybrid(population=2)
    parents = np.int32([range(16), [*range(6), *np.roll(np.arange(6, 16), 1)]])
    state = method.update(instance, method.init(instance, KEY), Solution(parents, np.int32([100, 200])))
    children = proposals(method, instance, state)
    assert (children[:, :6] == np.arange(6)).all()
    assert min((children[:, 6:] == parent[6:]).mean() for parent in parents) > 0.25
    assert sorted(method.update(instance, state, ants([150, 900])).memory.costs.tolist()) == [100, 150]


def test_the_elite_stays_apart():
    instance, found = encode(PROBLEM).instance, ants([500, 400, 300])
    near = oracles.swapped(found.assignment[0], 0, 1)
    children = Solution(np.int32([*found.assignment, near, near]), np.int32([500, 400, 300, 600, 450]))
    elite, taken = admit_all(instance, empty_elite(Solution(near, jnp.int32(0)), 8), children, 4, 3)
    assert taken.tolist() == [True, True, True, False, True]
    assert sorted(np.asarray(elite.costs)[np.asarray(elite.filled)]) == [300, 400, 450]


def test_the_bandit_goes_by_reward_per_work_and_keeps_trying_the_rest():
    bandit, choices = new_bandit(1, 4), jnp.int32([[0], [1], [2]])
    for _ in range(40):
        bandit = credit(bandit, choices, jnp.float32([1, 0.5, 0]), jnp.float32([8, 1, 1]))
    chances = jnp.linspace(0, 1, 1000)[:, None]
    drawn = jax.vmap(partial(decide, bandit, jnp.float32([[1, 1, 1, 0]])))(chances)
    shares = np.bincount(drawn[:, 0], minlength=4) / len(chances)
    assert shares[1] > 0.8
    assert shares[0] > shares[2] > shares[3] == 0


@pytest.mark.parametrize(
    ("family", "size", "kind"),
    [
        ("uniform", 30, strategy_priors.SMALL_RANDOM),
        ("uniform", 80, strategy_priors.LARGE_RANDOM),
        ("grid", 30, strategy_priors.GRID),
        ("structured", 30, strategy_priors.SMALL_DOMINATED),
        ("structured", 80, strategy_priors.LARGE_DOMINATED),
    ],
)
def test_the_kind_of_a_problem_is_read_from_its_matrices_in_either_order(family, size, kind):
    problem = qap.io.generate(family, size, seed=3)
    with jax.enable_x64():
        for matrices in ((problem.flow, problem.distance), (problem.distance, problem.flow)):
            assert jax.jit(strategy_priors.kind_of)(encode(qap.Problem(*matrices)).instance) == kind


def test_a_region_by_distance_is_a_neighbourhood():
    line = np.abs(np.subtract.outer(np.arange(16), np.arange(16)))
    instance = encode(qap.Problem(PROBLEM.flow, line)).instance
    masks = jax.vmap(lambda key: region(instance, jnp.arange(16), jnp.int32(BY_DISTANCE), 5, key))(KEYS[:200])
    assert (masks.sum(axis=1) == 5).all()
    assert 0.35 < np.mean([np.ptp(np.flatnonzero(mask)) == 4 for mask in np.asarray(masks)]) < 0.65


@pytest.mark.parametrize("method", ["relaxation", "auto"])
def test_the_relaxation_recovers_a_shuffled_graph_that_descents_do_not(method):
    rng = np.random.default_rng(0)
    graph, order = np.triu(rng.random((56, 56)) < 0.15, 1), rng.permutation(56)
    graph |= graph.T
    problem = qap.Problem(graph, graph[order][:, order], maximize=True)
    assert qap.solve(problem, method, iterations=1).cost == graph.sum()
    assert qap.solve(problem, "md-2opt", iterations=4).cost < 0.8 * graph.sum()


@pytest.mark.parametrize(
    "name", with_thorough(["mmas-tabu", "rots", "rts", "has-qap", "annealing", "auto"], {"rts", "has-qap", "auto"})
)
def test_the_lockstep_form_for_gpus_gives_the_results_of_the_cpu_form(name):
    """Under a caller's own jit and vmap, with no x64, and with lanes that end at different moves."""
    method = get_method(name)
    until = jnp.int32([700, 5, 301] if name in ("rots", "rts") else [3, 1, 2])
    instances = [encode(oracles.random_problem(n, "everything", seed=n)).instance for n in (7, 11, 9)]

    def lane(instance, key, until):
        state = method.advance(instance, method.init(instance, key), until, jnp.int32(-(2**31)))
        return state.best, state.iteration, state.memory.table.assignment if name in ("rots", "rts") else ()

    def run():
        return jax.jit(jax.vmap(lane))(jax.tree.map(lambda *x: np.stack(x), *instances), KEYS[:3], until)

    on_cpu = run()
    with lockstep(True):
        assert jax.tree.all(jax.tree.map(np.array_equal, on_cpu, run()))
    assert np.array_equal(on_cpu[1], until)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("dtype", oracles.SCALES)
def test_a_step_keeps_the_states_types(name, dtype, x64):
    encoder = encode_sparse if name == "sparse-annealing" else encode
    method, instance = get_method(name), encoder(oracles.random_problem(7, "everything", dtype)).instance
    state = jax.eval_shape(method.init, instance, KEY)
    after = jax.eval_shape(method.step, instance, state)
    assert jax.tree.all(jax.tree.map(lambda a, b: (a.shape, a.dtype) == (b.shape, b.dtype), state, after))


def test_only_widths_that_the_user_left_alone_grow_on_a_gpu():
    assert qap.MMAS().ants == 5
    assert qap.MMAS().replace(rho=0.5).widened(104).ants == 387
    assert get_method("auto").widened(104).ants == 387
    assert qap.MMAS(ants=5).widened(104).ants == get_method("mmas-tabu").widened(104).ants == 5


def test_only_auto_has_stand_ins_at_other_sizes():
    auto = get_method("auto")
    names = [type(auto.for_size(size)).__name__ for size in (15, 16, 1500, 1501)]
    assert names == ["MultipleDescent", "Auto", "Auto", "LargeRelaxation"]
    assert type(auto.replace(ants=8).for_size(15)) is type(auto)
    assert all(method.for_size(15) is method for method in METHODS.values() if method is not auto)
