"""Two paths for one problem, which take turns. A wrong first guess then costs a share of the time, and not the answer.

Each path is a batch of its own, whose runs go on where their last turn ended. So the clock decides how far each path
gets, and never what it does. The path that is behind gets half of the time for as long as it gains enough to catch up.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.engine.clock import Clock

# A turn lasts this share of the time so far, so that changing paths costs little, and at least so many seconds.
_TURN_SHARE, _SHORTEST_TURN_SECONDS = 0.2, 0.25
# The time of the path that is behind, as a share of both paths' time.
_SHARE_WHILE_GAINING, _LEAST_SHARE = 0.5, 0.1
# With less time left, a second path could not even compute its starts.
_LEAST_SECONDS_FOR_A_RIVAL = 0.5


class _Path:
    def __init__(self, batch: Batch) -> None:
        self.batch, batch.keeps_states = batch, True
        #: After each of its turns, the seconds that it has had and its best cost. Costs are signed, so less is better.
        self._seconds: list[float] = []
        self._costs: list[float] = []

    @property
    def seconds(self) -> float:
        return self._seconds[-1] if self._seconds else 0

    @property
    def cost(self) -> float:
        return self._costs[-1] if self._costs else math.inf

    @property
    def recent_gain(self) -> float:
        """What the second half of its time has gained. It is infinite until there are two halves to compare."""
        earlier = bisect.bisect_right(self._seconds, self.seconds / 2)
        return self._costs[earlier - 1] - self.cost if earlier else math.inf

    def note_turn(self, seconds: float) -> None:
        problem = self.batch.jobs[0].problem
        self._seconds.append(self.seconds + seconds)
        self._costs.append((-1 if problem.maximize else 1) * problem.cost(best_assignment(self.batch)))


def raced(first: Batch, rival_of: Callable[[Batch], Batch], search: Callable[[Batch], bool], clock: Clock) -> Batch:
    """The batch that has the better answer when the time is up. Each has the one job of the call.

    Args:
        first: The likelier path. It has the first turn, so a problem that it solves at once never waits for a rival.
        rival_of: Plans the other path, which may begin from the first one's best.
        search: Searches a batch until the clock stops it, and says whether the call may go on.
    """

    def take_turn(path: _Path, share: float) -> bool:
        began = clock.elapsed
        seconds = max(_TURN_SHARE * began, _SHORTEST_TURN_SECONDS)
        # A step that is cut short must be made again, so it may run on for its path's share of the time that is left.
        with clock.turn(seconds, overtime=share * clock.seconds_left):
            may_go_on = search(path.batch)
        path.note_turn(clock.elapsed - began)
        return may_go_on and clock.seconds_left > 0 and not path.batch.reached.all()

    leader = _Path(first)
    if not take_turn(leader, _SHARE_WHILE_GAINING):
        return first
    if clock.seconds_left < _LEAST_SECONDS_FOR_A_RIVAL:
        search(first)
        return first

    with clock.counting():
        trailer = _Path(rival_of(first))
    goes_on = True
    while goes_on:
        may_catch_up = trailer.recent_gain == math.inf or trailer.recent_gain > trailer.cost - leader.cost
        share = _SHARE_WHILE_GAINING if may_catch_up else _LEAST_SHARE
        is_trailers_turn = trailer.seconds < share * (leader.seconds + trailer.seconds)
        goes_on = take_turn(trailer, share) if is_trailers_turn else take_turn(leader, 1 - share)
        if trailer.cost < leader.cost or (trailer.cost == leader.cost and trailer.batch.reached.all()):
            leader, trailer = trailer, leader
    leader.batch.compile_seconds += trailer.batch.compile_seconds
    leader.batch.has_outdone_a_search = bool(trailer.batch.searched.any())
    return leader.batch


def best_assignment(batch: Batch) -> np.ndarray:
    """The best that any run of a batch's one job has found so far, in the user's indices."""
    lane = int(np.lexsort((batch.costs, ~batch.has_best))[0])
    found = [batch.best_assignments()[lane]]
    found += [answer.assignment for answer in (*batch.leftovers.values(), *batch.fallback_answers.values())]
    problem, assignments = batch.jobs[0].problem, batch.forms.assignments(0, np.stack(found))
    return (max if problem.maximize else min)(assignments, key=problem.cost)
