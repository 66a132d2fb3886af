"""Methods as a researcher writes them: those of the manual, and parameters and memories of every kind."""

import enum
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import folders
import oracles
import qap_jax as qap
from qap_jax.kernels import Solution, cost, draws, random_assignment
from qap_jax.local_search import LocalSearch
from qap_jax.methods import Colony, Method
from qap_jax.parameters import static, traced

PROBLEM = oracles.random_problem(7, "everything")
PAGE = (folders.ROOT / "docs" / "new-methods.md").read_text(encoding="utf-8")
LISTINGS = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[:2]
MANUAL = {"__name__": "manual"}
exec("".join(LISTINGS), MANUAL)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.npz"


def test_the_manuals_methods_are_short_and_plain():
    assert [len(listing.splitlines()) < 40 and "xla" not in listing for listing in LISTINGS] == [True, True]


@pytest.mark.parametrize(("name", "grid"), [("FastAnts", {"reward": [0, 9]}), ("Kicks", {"swaps": [1, 6]})])
def test_the_manuals_methods_sweep_and_resume(name, grid, path):
    method, problems = MANUAL[name](), [oracles.random_problem(30, "everything"), PROBLEM]

    def swept(iterations, checkpoint):
        return qap.sweep(problems, method, grid, runs=3, iterations=iterations, checkpoint=checkpoint)

    early, resumed = swept(3, path), swept(25, path)
    assert early.records() != resumed.records() == swept(25, None).records()
    assert not oracles.same_runs(*early.results[0])
    assert min(result.cost for result in resumed.results[1]) == oracles.optimum(PROBLEM)
    for record in resumed.records()[:6]:
        assert record["cost"] == problems[0].cost(problems[0].check_assignment(record["assignment"]))


class Colour(enum.Enum):
    RED, BLUE = range(2)


class Sampler(Method):
    """One random assignment an iteration, drawn by a key that each parameter changes."""

    mode: str = "plain"
    flag: bool = False
    colour: Colour = Colour.RED
    sizes: tuple = static((1, 2))
    weights: np.ndarray = np.ones(2)
    scale: object = jnp.abs
    salt: object = None

    def remember(self, instance, first, key):
        return {"typed": jax.random.wrap_key_data(key), "other": jax.random.key(0, impl="rbg")}

    def step(self, instance, state):
        key, mine = jax.random.split(state.memory["typed"])
        chosen = len(self.mode) + (8 if self.flag else 0) + 16 * self.colour.value + 32 * sum(self.sizes)
        number = chosen + 256 * self.scale(self.weights.sum()).astype(jnp.int32)
        number += 0 if self.salt is None else jax.random.randint(self.salt, (), 1, 99)
        assignment = random_assignment(instance, draws.fold(mine, number))
        return state.after(instance, Solution(assignment, cost(instance, assignment)), state.memory | {"typed": key})


CHANGES = [
    {"mode": "fancier"},
    {"flag": True},
    {"colour": Colour.BLUE},
    {"sizes": (4,)},
    {"weights": np.ones(3)},
    {"weights": np.array([1.0, 3])},
    {"scale": lambda x: x * x},
    {"salt": jax.random.key(1)},
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: next(iter(change)))
def test_a_parameter_of_any_kind_takes_effect_and_is_held_against_a_checkpoint(change, path):
    problem = oracles.random_problem(16)
    usual = qap.solve(problem, Sampler(), iterations=9, checkpoint=path)
    assert not oracles.same_runs(usual, qap.solve(problem, Sampler(**change), iterations=9))
    with pytest.raises(qap.InputError, match=f"was made with {next(iter(change))}="):
        qap.solve(problem, Sampler(**change), iterations=9, checkpoint=path)


def test_typed_keys_in_a_memory_resume(path):
    problem = oracles.random_problem(16)
    qap.solve(problem, Sampler(), iterations=2, runs=3, checkpoint=path)
    resumed = qap.solve(problem, Sampler(), iterations=40, runs=3, checkpoint=path)
    assert oracles.same_runs(resumed, qap.solve(problem, Sampler(), iterations=40, runs=3))


def test_strings_bools_and_arrays_can_be_swept_and_searched():
    problem = oracles.random_problem(16)
    table = qap.sweep(problem, Sampler(), {"flag": [False, True], "weights": [np.ones(2), np.ones(3)]}, iterations=9)
    assert len({result.cost for result in table.results[0]}) == 4
    key = np.random.SeedSequence(0, spawn_key=(0,)).generate_state(2)
    best = qap.search(problem.flow, problem.distance, key, Sampler(flag=True), 9)
    assert best.cost == table.results[0][2].cost


def test_equal_schedules_share_a_program_and_others_do_not(compilations):
    def costs(schedule):
        method = qap.MMAS(ants=5, p0=schedule, local_search=qap.BestImprovement())
        return qap.solve(oracles.random_problem(16), method, iterations=4, runs=6).run_costs.tolist()

    first, before = costs(optax.linear_schedule(0.9, 1, 3)), len(compilations)
    assert costs(optax.linear_schedule(0.9, 1, 3)) == first
    assert len(compilations) == before
    assert costs(optax.linear_schedule(0.1, 0.2, 3)) != first


def test_a_schedule_that_reads_a_changed_variable_is_another_schedule():
    def schedule(iteration):
        return level + 0 * iteration

    level = 0.1
    first = jax.tree.structure(qap.MMAS(p0=schedule))
    level = 0.2
    assert jax.tree.structure(qap.MMAS(p0=schedule)) != first


class Restarts(Colony):
    """As the first release's manual has it, and with a parameter named as one of its local search's."""

    steps: float = traced(1.0, 0)
    local_search: LocalSearch = qap.RobustTabu(steps=2)

    @property
    def width(self):
        return 3

    def propose(self, instance, state, index, key):
        return random_assignment(instance, key)

    def learn(self, instance, state, ants, best):
        return state.memory


def test_a_name_shared_with_the_local_search_hides_neither_parameter(path):
    assert qap.solve(PROBLEM, Restarts(), iterations=9, checkpoint=path).cost == oracles.optimum(PROBLEM)
    inner = Restarts().replace(**{"local_search.steps": 3})
    assert inner == Restarts(local_search=qap.RobustTabu(steps=3))
    for other, reason in ((inner, "with local_search.steps=2.0, not 3.0"), (Restarts(steps=3), "with steps=1.0, not")):
        with pytest.raises(qap.InputError, match=reason):
            qap.solve(PROBLEM, other, iterations=9, checkpoint=path)


@pytest.mark.parametrize("base", [qap.SingleSearch, qap.MMAS, qap.Relaxation])
def test_a_subclass_of_any_method_checks_its_parameters(base):
    class Mine(base):
        heat: float = traced(0.5, 0, 1)

    with pytest.raises(qap.InputError, match="heat must be a number from 0 to 1"):
        Mine(heat=2)
    with pytest.raises(qap.InputError, match="must be a local search"):
        Mine(local_search="tabu")


def test_what_cannot_work_is_named():
    class Unsized(Restarts):
        width: int = 3

    with pytest.raises(qap.InputError, match=r"number of ants.*static"):
        qap.solve(PROBLEM, Unsized(), iterations=1)
    with pytest.raises(qap.InputError, match=r"holds .*Path.*static"):
        qap.solve(PROBLEM, Sampler(salt=Path("x")))
    with pytest.raises(qap.InputError, match=r"sizes is static, so it must be hashable"):
        Sampler(sizes=[1])
    with pytest.raises(qap.InputError, match="has to end"):
        qap.Relaxation(local_search=qap.RobustTabu(steps=None))


def test_a_step_that_forgets_to_count_still_ends():
    class Idle(Method):
        def step(self, instance, state):
            return state

    assert qap.solve(PROBLEM, Idle(), iterations=5).iterations == 5


def test_a_colony_that_overrides_step_is_run_by_it():
    class Lazy(Restarts):
        def step(self, instance, state):
            return state._replace(iteration=state.iteration + 1)

    assert qap.solve(PROBLEM, Lazy(), iterations=9).cost > oracles.optimum(PROBLEM)


def test_a_local_search_that_is_given_as_the_method_is_told_where_it_belongs():
    with pytest.raises(qap.InputError, match=r"RobustTabu is a local search.*MMAS\(local_search="):
        qap.solve(oracles.random_problem(5), qap.RobustTabu())
