"""Two searches take turns on a lone problem, when `auto` cannot tell whether the swap table or sparse moves suit it.

A wrong first guess then costs a share of the time, and not the answer. Each search has a batch of its own, whose runs
go on where their last turn ended. The one that is behind gets half of the time while it gains enough to catch up.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np

from qap_jax.methods import Method
from qap_jax.run.batches.batch import Batch
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.one_process import OneProcess
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.planning.routing import rival_search
from qap_jax.run.request import Job, Request
from qap_jax.system.interrupts import Interruption

# Nothing is searched while the rival is compiled, and a nearer deadline than this cannot spare that time.
_NEAREST_DEADLINE_SECONDS = 30.0
# The rival's starts may take this share of the time that is left. It is not begun with fewer seconds left than these.
_SHARE_FOR_STARTS, _LEAST_SECONDS_FOR_A_RIVAL = 0.3, 0.5
# A turn lasts this share of the time so far, so that changing over costs little, and at least so many seconds.
_TURN_SHARE, _SHORTEST_TURN_SECONDS = 0.2, 0.25
# The search that is behind gets the first share of the time while it may catch up, and otherwise the second.
_SHARE_WHILE_GAINING, _LEAST_SHARE = 0.5, 0.1


def rival_job(asked_for: Method, job: Job, request: Request) -> Job | None:
    """Return `job` under the search that planning did not choose, or None if there is to be no race."""
    # A checkpoint holds the runs of one search, and `iterations` and a sweep's data count those of one method.
    is_one_search = request.checkpoint is not None or request.iterations is not None or request.experiment
    if is_one_search or not request.timed or request.seconds_left < _NEAREST_DEADLINE_SECONDS:
        return None
    method = rival_search(asked_for, job)
    return None if method is None else job._replace(method=method)


def search_both(
    first: Batch, rival: Job, request: Request, clock: Clock, interruption: Interruption, bar: Bar
) -> Batch:
    """Race the planned batch against the `rival` job, and return the batch that has the better answer."""

    def plan_rival() -> Batch:
        # A swap table refines what annealing found. Annealing's own gains would be hidden behind a table's answer.
        job = rival._replace(start=best_assignment(first)) if first.forms.is_sparse else rival
        return make_batches([job], request, seconds=_SHARE_FOR_STARTS * clock.seconds_left)[0]

    def search(batch: Batch) -> bool:
        bar.begin([batch])
        Schedule([batch], request, clock, OneProcess()).run(interruption, None, bar)
        return not interruption.signal_number

    return take_turns(first, plan_rival, search, clock)


class _Contender:
    """One of the two searches, and how it has done so far. Costs are signed so that less is better."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        batch.keeps_states = True  # Its runs go on in its next turn.
        self.seconds, self.cost = 0.0, math.inf
        #: The values of those two after each of its turns.
        self._record: list[tuple[float, float]] = []

    @property
    def recent_gain(self) -> float:
        """The fall in cost during the second half of its time. It is infinite until there are two halves."""
        early_turns = bisect.bisect_right(self._record, (self.seconds / 2, math.inf))
        return self._record[early_turns - 1][1] - self.cost if early_turns else math.inf

    def note_turn(self, seconds: float) -> None:
        problem = self.batch.jobs[0].problem
        self.seconds += seconds
        self.cost = (-1 if problem.maximize else 1) * problem.cost(best_assignment(self.batch))
        self._record.append((self.seconds, self.cost))


def take_turns(first: Batch, plan_rival: Callable[[], Batch], search: Callable[[Batch], bool], clock: Clock) -> Batch:
    """Share the time between two batches, and return the one that has the better answer when it is up.

    Args:
        first: The likelier search. It has the first turn, so a problem that it solves at once never waits for a rival.
        plan_rival: Makes the other batch, which may begin from the first one's best.
        search: Searches a batch until the clock stops it, and says whether the call may go on.
        clock: The call's clock.
    """

    def take_turn(contender: _Contender, share: float) -> bool:
        began = clock.elapsed
        seconds = max(_TURN_SHARE * began, _SHORTEST_TURN_SECONDS)
        # A step that is cut short must be made again, so it may run on for its share of the time that is left.
        with clock.turn(seconds, overtime=share * clock.seconds_left):
            may_go_on = search(contender.batch)
        contender.note_turn(clock.elapsed - began)
        return may_go_on and clock.seconds_left > 0 and not contender.batch.reached.all()

    leader = _Contender(first)
    if not take_turn(leader, _SHARE_WHILE_GAINING):
        return first
    if clock.seconds_left < _LEAST_SECONDS_FOR_A_RIVAL:
        search(first)
        return first

    clock.set_running(True)  # Planning counts towards the limit.
    trailer = _Contender(plan_rival())
    clock.set_running(False)
    goes_on = True
    while goes_on:
        may_catch_up = trailer.recent_gain == math.inf or trailer.recent_gain > trailer.cost - leader.cost
        share = _SHARE_WHILE_GAINING if may_catch_up else _LEAST_SHARE
        is_trailers_turn = trailer.seconds < share * (leader.seconds + trailer.seconds)
        goes_on = take_turn(trailer, share) if is_trailers_turn else take_turn(leader, 1 - share)
        if trailer.cost < leader.cost or (trailer.cost == leader.cost and trailer.batch.reached.all()):
            leader, trailer = trailer, leader
    leader.batch.compile_seconds += trailer.batch.compile_seconds
    leader.batch.start_beats_rival = bool(trailer.batch.searched.any())
    return leader.batch


def best_assignment(batch: Batch) -> np.ndarray:
    """Return the best that any run of a batch's one job has found so far, in the user's indices."""
    lane = int(np.lexsort((batch.costs, ~batch.has_best))[0])
    found = [batch.best_assignments()[lane]]
    found += [answer.assignment for answer in (*batch.partial_bests.values(), *batch.fallback_answers.values())]
    problem, assignments = batch.jobs[0].problem, batch.forms.assignments(0, np.stack(found))
    return (max if problem.maximize else min)(assignments, key=problem.cost)
