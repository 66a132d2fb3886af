"""The package's own primitives differentiate as the plain operations do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax import xla
from qap_jax.kernels import all_deltas, cost, encode, swap, swap_table

MATRIX = np.random.default_rng(0).random((5, 5), np.float32)
ORDER = np.int32([3, 0, 0, 4, 1])
ONE, THREE = np.int32(1), np.int32(3)


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (lambda m: xla.take(m, ORDER), lambda m: m[ORDER]),
        (lambda m: xla.at(m, THREE, axis=1), lambda m: m[:, 3]),
        (lambda m: jax.vmap(xla.at)(m, ORDER), lambda m: m[np.arange(5), ORDER]),
        (lambda m: xla.map_lanes(lambda row: row * m[0], m), lambda m: m * m[:1]),
        (lambda m: xla.cpu_or_gpu(lambda: 2 * m, lambda: m + m), lambda m: 2 * m),
        (
            lambda m: xla.put_rows(m, (ONE, THREE), (m[0] ** 2, m[2]), np.True_),
            lambda m: m.at[1].set(m[0] ** 2).at[3].set(m[2]),
        ),
    ],
)
def test_against_the_plain_form(ours, plain, differentiate):
    assert np.allclose(jax.jit(differentiate(ours))(MATRIX), differentiate(plain)(jnp.asarray(MATRIX)))


def test_forward_through_a_loop():
    def power(base):
        return xla.repeat(lambda carry: carry[0] < 3, lambda carry, _: (carry[0] + 1, carry[1] * base), (0, base))[1]

    assert jax.jvp(power, (jnp.float32(2),), (jnp.float32(1),)) == (16, 32)


def test_forward_through_the_table_and_a_whole_search():
    """Costs are linear in the flow, so the derivative along the flow itself is the value."""
    with jax.enable_x64():
        instance = encode(oracles.random_problem(7, dtype="float64")).instance

        def values(flow):
            scaled = instance._replace(flow=flow)
            table = swap(scaled, swap_table(scaled, instance.initial), 1, 4)
            found = qap.BestImprovement()(scaled, table.assignment, jax.random.key(0))
            return all_deltas(table), cost(scaled, table.assignment), found.cost

        for value, derivative in zip(
            *jax.jit(lambda flow: jax.jvp(values, (flow,), (flow,)))(instance.flow), strict=True
        ):
            assert np.any(value)
            assert np.allclose(value, derivative)
