"""Two cores on one run whose iterations are short: each takes half of the ants, and Python never waits between them.

Both keep a copy of the colony. A core's call takes in the other's reports, updates its copy, and runs its own ants of
the next iteration. The calls of many iterations are dispatched ahead, and XLA starts each when its inputs are ready.
They are dispatched from two threads, because XLA runs one thread's calls in turn.
"""

from collections.abc import Iterator
from concurrent.futures import Executor

import jax
import numpy as np

from qap_jax.run.engine import transfers
from qap_jax.run.engine.calls import Call, Goal, Worker
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.program import programs
from qap_jax.run.program.block import CARRY_ON, NEW_ITERATION, NO_PAUSE, Status, StepRequest


def carry_out_in_a_pair(
    workers: list[Worker], helpers: Executor, state: list[jax.Array], goal: Goal, width: int, ahead: int, cutoff: Cutoff
) -> Iterator[Call]:
    """As `Worker.carry_out`, for a chunk of one lane that has begun. So many iterations are dispatched `ahead`."""
    step, last_step, quota = int(goal.first_step[0]), int(goal.last_step[0]), float(goal.quota[0])
    while step < last_step and quota > 0 and not cutoff.has_passed():
        iterations = min(ahead, last_step - step)
        calls = _dispatched(workers, helpers, state, width, iterations)
        # Waiting for the last alone keeps this thread off the two cores.
        jax.block_until_ready(calls[-1][1].iteration)
        for state, on_device in calls:
            status = transfers.to_host(on_device)
            quota -= float(status.work[0])
            yield Call(state, status, {})
        if status.iteration[0] < step + iterations:  # The run is at its target.
            return
        step += iterations


def _dispatched(
    workers: list[Worker], helpers: Executor, state: list[jax.Array], width: int, iterations: int
) -> list[tuple[list[jax.Array], Status]]:
    """The first worker's state and status after each iteration, on the device."""
    leader, helper = workers
    middle = (width + 1) // 2

    def call(worker: Worker, state: list[jax.Array], handed: list[jax.Array] | None, iterations: int) -> tuple:
        ants = (0, middle) if worker is leader else (middle, width)
        # A call that paused would leave the two copies in different iterations.
        request = StepRequest._make(
            [NEW_ITERATION if handed is None else CARRY_ON, iterations, NO_PAUSE, NO_PAUSE, *ants]
        )
        with programs.guarded():
            return worker.call(state, np.array([request], np.int64), handed)

    calls, helpers_state = [], state
    to_leader = to_helper = None
    for _ in range(iterations):
        # A call spans the end of one iteration and the beginning of the next.
        helping = helpers.submit(call, helper, helpers_state, to_helper, 2)
        calls.append(call(leader, state, to_leader, 2))
        (state, _), (helpers_state, _) = calls[-1], helping.result()
        to_leader, to_helper = helper.reports, leader.reports
    return [*calls[1:], call(leader, state, to_leader, 1)]
