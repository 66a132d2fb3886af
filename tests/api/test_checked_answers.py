"""No answer leaves unchecked, and a researcher's mistakes get errors that name them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.kernels import Solution, cost
from qap_jax.methods import Colony, Method
from qap_jax.parameters import traced

PROBLEM = qap.Problem(*oracles.random_problem(6).forms[:2], pins={0: 0}, forbid={2: 3})
KEY = jax.random.key(0)
SOUND, REPEATS, MOVES_PADDING, BREAKS_PIN, IS_FORBIDDEN, MISSTATES = range(6)


class Faulty(Method):
    """It makes its answer the best, whatever that is."""

    fault: int = traced(SOUND, whole=True)

    def step(self, instance, state):
        order = jnp.arange(instance.padded, dtype=jnp.int32)
        answers = [order, order.at[1].set(2)]
        answers += [order.at[r].set(s).at[s].set(r) for r, s in ((1, 11), (0, 1), (2, 3))] + [order]
        assignment = jnp.stack(answers)[self.fault]
        claimed = jnp.where(self.fault == SOUND, cost(instance, assignment), 0)
        return state._replace(best=Solution(assignment, claimed))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (REPEATS, "is no permutation"),
        (MOVES_PADDING, "moves the padding"),
        (BREAKS_PIN, "item 0 is not at its pin"),
        (IS_FORBIDDEN, "item 2 is at location 3, which is forbidden"),
        (MISSTATES, f"claims a cost of 0, but costs {PROBLEM.cost(range(6))}"),
    ],
)
def test_an_answer_that_breaks_something_is_refused_with_its_method(fault, message):
    with pytest.raises(qap.InputError, match=f"the method Faulty gave an answer that .*{message}"):
        qap.solve(PROBLEM, Faulty(fault=fault), iterations=1, chunk_size=1)
    with pytest.raises(qap.InputError, match="Faulty"):
        qap.sweep(PROBLEM, Faulty(), {"fault": [fault]}, iterations=1, chunk_size=1)


def test_search_says_which_answers_are_not_valid():
    def is_valid(fault):
        return qap.search(PROBLEM.flow, PROBLEM.distance, KEY, Faulty(fault=fault), 1, allowed=PROBLEM.allowed).valid

    assert jax.vmap(is_valid)(jnp.arange(6)).tolist() == [True] + [False] * 5


def test_a_traced_parameter_out_of_its_range_is_not_valid():
    def is_valid(rho):
        method = qap.MMAS(rho=rho, ants=1, local_search=qap.BestImprovement())
        return qap.search(PROBLEM.flow, PROBLEM.distance, KEY, method, 2).valid

    assert jax.lax.map(is_valid, jnp.array([0.8, 80, jnp.nan])).tolist() == [True, False, False]


def test_each_entry_of_the_trace_has_the_gradient_of_its_own_assignment():
    flow, distance = np.random.default_rng(0).random((2, 8, 8), np.float32)

    def total(flow):
        trace = qap.search(flow, distance, KEY, "rots", 4).trace
        return trace.sum(), trace

    gradient, trace = jax.grad(total, has_aux=True)(flow)
    assert trace[0] > trace[-1]
    # With its assignments held fixed, the sum is linear in the flow.
    assert float((gradient * flow).sum()) == pytest.approx(float(trace.sum()), rel=1e-5)


def test_a_memory_that_changes_its_type_is_named():
    class Drifting(Method):
        def remember(self, instance, first, key):
            return {"count": jnp.int32(0)}

        def step(self, instance, state):
            return state.after(instance, state.best, {"count": state.memory["count"] + jnp.float32(1)})

    for attempt in (lambda: qap.solve(PROBLEM, Drifting()), lambda: qap.search(*PROBLEM.forms[:2], KEY, Drifting())):
        with pytest.raises(qap.InputError, match=r"Drifting's state.memory\['count'\].*int32\[\] became float32"):
            attempt()


def test_a_colony_with_no_local_search_is_told_how_to_declare_one():
    class Bare(Colony):
        pass

    with pytest.raises(qap.InputError, match="Bare has no local_search; declare one"):
        Bare()


def test_solve_under_jit_points_to_search():
    for function in (lambda flow: qap.solve(qap.Problem(flow, PROBLEM.distance)), lambda _: qap.solve(PROBLEM)):
        with pytest.raises(qap.InputError, match="call search"):
            jax.jit(function)(PROBLEM.flow)
