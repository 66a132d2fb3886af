"""In lockstep, conditions and loops give what the plain ones do, and spend work only on the lanes that need it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qap_jax import xla
from qap_jax.xla import lanes

RNG = np.random.default_rng(0)
RUNS, ANTS = 3, 200
TABLES = RNG.integers(100, size=(RUNS, ANTS, 2, 2), dtype=np.int32)
MATRICES = RNG.integers(100, size=(RUNS, 2, 2), dtype=np.int32)


@pytest.fixture
def lane_passes(monkeypatch):
    """For each pass of a named loop, its name and the lanes of its last array."""
    passes, named_loop = [], lanes.named_loop

    def counting(name, running, body, state):
        def counted(state):
            jax.debug.callback(lambda: passes.append((name, jax.tree.leaves(state)[-1].size // 4)))
            return body(state)

        return named_loop(name, running, counted, state)

    monkeypatch.setattr(lanes, "named_loop", counting)
    return passes


def in_both_forms(function, shares_matrix, *ants):
    """Each run has a matrix that its ants share, or all runs share one."""
    mapped = jax.vmap(jax.vmap(function, (None, *[0] * len(ants))), (None if shares_matrix else 0, *[0] * len(ants)))
    results = []
    for form in (False, True):
        with xla.lockstep(form):
            results.append(jax.jit(mapped)(MATRICES[0] if shares_matrix else MATRICES, *ants))
    jax.effects_barrier()
    assert jax.tree.all(jax.tree.map(np.array_equal, *results))


@pytest.mark.parametrize(
    ("chance", "share", "passes"),
    [(0, 1, 0), (0.1, 1, 1), (0, xla.RARE_TASK_SHARE, 0), (0.1, xla.RARE_TASK_SHARE, 1), (1, xla.RARE_TASK_SHARE, 8)],
)
def test_a_condition_costs_as_many_passes_as_its_lanes_fill(chance, share, passes, lane_passes):
    def function(matrix, chosen, table):
        return xla.when(chosen, lambda table: table * matrix + 1, table, share=share)

    in_both_forms(function, False, np.random.default_rng(1).random((RUNS, ANTS)) < chance, TABLES)
    assert len(lane_passes) == passes


@pytest.mark.parametrize("shares_matrix", [False, True])
def test_a_lane_that_ends_gives_its_slot_to_the_next(shares_matrix, lane_passes):
    lengths = np.minimum(RNG.exponential(40, (RUNS, ANTS)), 120).astype(np.int32)

    def function(slots, matrix, length, table):
        def running(carry):
            return carry[0] < length

        def moves(carry, active):
            return carry[0] + 1, jnp.where(active, (carry[1] * 3 + matrix) % 1009, carry[1])

        def stretch(carry, _):
            return xla.repeat(running, moves, carry, yields=True)

        return xla.iterate(running, stretch, (jnp.int32(0), table), slots=slots)

    def active_share(slots):
        lane_passes.clear()
        in_both_forms(partial(function, slots), shares_matrix, lengths, TABLES)
        return lengths.sum() / (xla.loops.YIELDING_BLOCK * sum(count for name, count in lane_passes if name == "moves"))

    assert active_share(None) < 0.4
    assert active_share(30) > 0.65


def test_rotations_are_rolls():
    vector = np.arange(10) ** 2
    assert np.array_equal(xla.rotations(vector, 5), [np.roll(vector, -k - 1) for k in range(5)])
