"""Spreads the ants of one run over several cores of a CPU.

A `Team` deals out the ants of a long iteration to whichever core is free. That is too slow for short iterations, which
`carry_out_in_a_pair` splits between two cores. `Sharing` decides whether either is faster than one core.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import jax
import numpy as np

from qap_jax.run.engine.calls import Caller, CallResult, Goal
from qap_jax.run.engine.chunks import to_host
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.program import programs
from qap_jax.run.program.block import CARRY_ON, MORE_ANTS, NEW_ITERATION, NO_PAUSE, Status
from qap_jax.run.program.compiling import Leaves

# An iteration shorter than the first is never shared, and one longer than the second always is.
_NEVER_SHARED_SECONDS, _ALWAYS_SHARED_SECONDS = 0.0012, 0.004
# Until anything has been measured, an iteration longer than this is expected to gain.
_LIKELY_SECONDS = 0.002
# A block shorter than this does not repay starting a second thread and making its arrays.
_SHORTEST_SHARED_BLOCK = 0.01
# One block in so many goes the way that seems slower, in case that has changed.
_BLOCKS_PER_TRIAL = 10
# A way's speed is a moving average, in which the earlier measurements have this weight.
_EARLIER_WEIGHT = 0.6

# A program call costs about half a millisecond, so a core of a team takes at least this much work at a time.
_PORTION_SECONDS = 0.004
# It takes this part of its share of the ants that are left. The last portions are small, so the cores finish together.
_PORTION_SHARE = 0.6
_NO_ANTS = range(0)


class Sharing:
    """Measures a run on one core and on two, since waking a thread takes from 50 µs to 1 ms on different machines."""

    def __init__(self) -> None:
        #: A way of running a block is True for two cores, and False for one.
        self._moves_per_second: dict[bool, float] = {}
        self._tried_ways: set[bool] = set()
        self._blocks = 0

    def pays(self, iteration_seconds: float, iterations: int) -> bool:
        """Whether to share the next block, which has so many iterations that each take so long on one core."""
        if iteration_seconds * iterations < _SHORTEST_SHARED_BLOCK:
            return False
        if not _NEVER_SHARED_SECONDS < iteration_seconds < _ALWAYS_SHARED_SECONDS:
            return iteration_seconds >= _ALWAYS_SHARED_SECONDS
        self._blocks += 1
        speeds = self._moves_per_second
        if not speeds:
            return iteration_seconds > _LIKELY_SECONDS
        if len(speeds) == 1:  # The other way is tried next.
            return True not in speeds
        is_a_trial = self._blocks % _BLOCKS_PER_TRIAL == 0
        return (speeds[True] > speeds[False]) != is_a_trial

    def note(self, shared: bool, moves: float, seconds: float) -> None:
        """Note that a block made so many `moves` in so many `seconds` by the wall clock."""
        # A way's first block also starts threads and makes their arrays, so it is not counted.
        if shared in self._tried_ways:
            speed = moves / seconds
            earlier = self._moves_per_second.get(shared, speed)
            self._moves_per_second[shared] = _EARLIER_WEIGHT * earlier + (1 - _EARLIER_WEIGHT) * speed
        self._tried_ways.add(shared)


class Team:
    """Several cores on one run. Each takes portions of an iteration's ants until none is left."""

    def __init__(
        self, callers: list[Caller], helpers: Executor, width: int, iteration_seconds: float, cutoff: Cutoff
    ) -> None:
        """This thread uses the first of the `callers`, and the `helpers` use the rest."""
        self._callers, self._helpers, self._cutoff = callers, helpers, cutoff
        self._portions = _portions(width, len(callers), iteration_seconds)
        #: The callers that hold reports of an iteration which is not complete.
        self.with_reports: list[Caller] = []

    def carry_out(self, state: Leaves, goal: Goal) -> Iterator[CallResult]:
        """Do what `Caller.carry_out` does, for a chunk of one lane."""
        step, quota = goal.first_step, float(goal.quota[0])
        if goal.entry[0] < NEW_ITERATION:  # One core makes the run's first state for all.
            (first,) = self._callers[0].carry_out(state, goal._replace(last_step=step), _NO_ANTS, self._cutoff)
            yield first
            state = first.state
        while step[0] < goal.last_step[0] and quota > 0 and (call := self._iteration(state, step)):
            yield call
            state, step, quota = call.state, step + 1, quota - float(call.status.work[0])

    def _iteration(self, state: Leaves, step: np.ndarray) -> CallResult | None:
        """Return the call that completes an iteration, or None if the run was stopped or is at its target."""
        # The threads share one iterator without a lock, since taking from a list's iterator is atomic.
        waiting, cutoff = iter(self._portions), self._cutoff
        new, more = (Goal(np.array([entry]), step, step + 1, np.ones(1)) for entry in (NEW_ITERATION, MORE_ANTS))

        def run_ants(caller: Caller) -> CallResult | None:
            call = None
            with programs.guarded():  # JAX's settings hold for one thread.
                while not cutoff.has_passed() and (ants := next(waiting, None)):
                    if call is None:
                        self.with_reports.append(caller)
                    *_, call = caller.carry_out(state, new if call is None else more, ants, cutoff)
            return call

        helping = [self._helpers.submit(run_ants, caller) for caller in self._callers[1:]]
        calls = [run_ants(self._callers[0]), *(helper.result() for helper in helping)]
        # The call that receives the last reports updates the colony. A caller that ran every ant has done so itself.
        last = next(filter(None, calls), None)
        for other in self.with_reports[1:]:
            (last,) = self.with_reports[0].carry_out(state, more, _NO_ANTS, cutoff, handed=other.reports)
        if last is None or last.status.iteration[0] == step[0]:
            return None
        self.with_reports.clear()
        return last


def _portions(width: int, cores: int, iteration_seconds: float) -> list[range]:
    """Cut an iteration's ants into the portions that a team's cores take."""
    fewest = min(math.ceil(width * _PORTION_SECONDS / iteration_seconds), math.ceil(width / cores))
    portions, first = [], 0
    while first < width:
        count = max(round(_PORTION_SHARE * (width - first) / cores), fewest)
        portions.append(range(first, min(first + count, width)))
        first += count
    return portions


def carry_out_in_a_pair(
    callers: list[Caller], helpers: Executor, state: Leaves, goal: Goal, width: int, ahead: int, cutoff: Cutoff
) -> Iterator[CallResult]:
    """Do what `Caller.carry_out` does, for one lane that has begun. So many iterations are dispatched `ahead`."""
    step, last_step, quota = int(goal.first_step[0]), int(goal.last_step[0]), float(goal.quota[0])
    while step < last_step and quota > 0 and not cutoff.has_passed():
        iterations = min(ahead, last_step - step)
        calls = _dispatch_pair(callers, helpers, state, width, iterations)
        # Waiting only for the last call keeps this thread off the two cores.
        jax.block_until_ready(calls[-1][1].iteration)
        for state, status_on_device in calls:
            status = to_host(status_on_device)
            quota -= float(status.work[0])
            yield CallResult(state, status, {})
        if status.iteration[0] < step + iterations:  # The run is at its target.
            return
        step += iterations


def _dispatch_pair(
    callers: list[Caller], helpers: Executor, state: Leaves, width: int, iterations: int
) -> list[tuple[Leaves, Status]]:
    """Dispatch so many iterations without waiting, and return the state and the status that each will give.

    Both cores keep a copy of the colony. A core's call takes in the other's reports, updates its copy, and runs its
    half of the next iteration's ants. XLA starts each call when its inputs are ready, so Python never stands between
    two. They are dispatched from two threads, because XLA runs one thread's calls in turn.
    """
    leader, helper = callers
    middle = (width + 1) // 2

    def call(caller: Caller, state: Leaves, handed: Leaves | None, iterations: int) -> tuple[Leaves, Status]:
        ants = (0, middle) if caller is leader else (middle, width)
        # This is a `StepRequest`. A call that paused would leave the two copies in different iterations.
        request = NEW_ITERATION if handed is None else CARRY_ON, iterations, NO_PAUSE, NO_PAUSE, *ants
        with programs.guarded():
            return caller.call(state, np.array([request], np.int64), handed)

    calls, helpers_state = [], state
    to_leader = to_helper = None
    for _ in range(iterations):
        # Each call is allowed two iterations, since it ends one and begins the next.
        helping = helpers.submit(call, helper, helpers_state, to_helper, 2)
        calls.append(call(leader, state, to_leader, 2))
        (state, _), (helpers_state, _) = calls[-1], helping.result()
        to_leader, to_helper = helper.reports, leader.reports
    # The first call has ended no iteration, and one more must end the last.
    return [*calls[1:], call(leader, state, to_leader, 1)]
