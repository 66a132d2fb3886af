"""The caller's loop: hand out shards for turns, and merge the reports.

Time is shared as in one process. The shard whose lanes have had the least time goes first, and under a time limit all
lanes end with about the same.
"""

import math
import time
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from qap_jax.errors import ProcessLost
from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.executor.preparing import encode_with, workers_machine
from qap_jax.run.cluster.executor.shards import Pace, ShardQueue
from qap_jax.run.cluster.executor.turns import Report, Shard, Timing, Turn
from qap_jax.run.cluster.executor.workers import Task, Workers
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.progress import Bar
from qap_jax.run.hardware import Machine
from qap_jax.run.request import Request
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.system.interrupts import Interruption

_POLL_SECONDS = 0.05
# A turn is all that a loss costs, and the delay with which a target or Ctrl-C takes effect, but each costs a message.
# So it grows with the square root of the time so far, within these bounds. Near the end it is this share of the rest.
_SHORTEST_TURN, _LONGEST_TURN, _SHARE_OF_THE_REST = 0.5, 20.0, 0.25
# A shard that is meant to finish in its turn gets this many times its expected time, so its states need not travel.
_ROOM_TO_FINISH = 2
# Under a time limit, a lane's first turn is this share of its due, so that all have an answer early. A later one is
# half of what is left, so that lanes which finish can leave their time to others, unless sending it would take longer.
_FIRST_SHARE, _SHORTEST_HALVED_SECONDS = 0.25, 0.002
# A turn is not worth sending for less time than this.
_SHORTEST_SENT = 0.02
# A turn is overdue after twice its expected time and this slack, or this share of a time limit if that is less.
_SLACK_SECONDS, _SLACK_SHARE = 3.0, 0.25
# How long the reports that are still out are waited for: after a signal, the deadline, and the time limit.
_GRACE_AFTER_SIGNAL, _GRACE_AFTER_DEADLINE, _GRACE_AFTER_LIMIT = 1.0, 0.3, 1.5


@dataclass(eq=False)
class ShardedCall:
    """A call's batches on their way through the workers. `solve_each` has two calls under way."""

    queues: list[ShardQueue]
    clock: Clock
    checkpoint: Checkpoint | None
    has_searched: bool = False
    out: dict[Task, "_Out"] = field(default_factory=dict)

    @property
    def is_done(self) -> bool:
        return all(queue.is_done for queue in self.queues)

    @property
    def has_time_for_a_turn(self) -> bool:
        """However short the limit, it buys one turn."""
        is_first = not (self.has_searched or self.out)
        return self.clock.seconds_left > (0 if is_first else _SHORTEST_SENT)

    def share_done(self) -> float:
        lanes = sum(queue.batch.size for queue in self.queues)
        return max(sum(queue.runs_done for queue in self.queues) / lanes, self.clock.share_spent)


class _Out(NamedTuple):
    queue: ShardQueue
    shard: Shard
    timing: Timing


class ShardSchedule:
    def __init__(self, request: Request) -> None:
        assert request.executor is not None
        self.workers, self._request = Workers(request.executor), request
        #: In place of `encode_jobs`.
        self.encode = partial(encode_with, self.workers)
        self._calls: list[ShardedCall] = []
        #: By program, so that a later call begins with shards of the right size.
        self._paces: dict[Hashable, Pace] = defaultdict(Pace)
        self._began = time.perf_counter()
        self._has_had_a_report = False

    @cached_property
    def machine(self) -> Machine:
        return workers_machine(self.workers, self._request.seconds_left)

    def add(self, batches: list[Batch], clock: Clock, checkpoint: Checkpoint | None) -> ShardedCall:
        """Its shards go to the workers that earlier calls leave idle, even before it is `run`."""
        paces = [self._paces[batch.first_stage.signature] for batch in batches]
        queues = [
            ShardQueue(batch, self._request, self.workers.capacity, pace)
            for batch, pace in zip(batches, paces, strict=True)
        ]
        self._calls.append(ShardedCall(queues, clock, checkpoint))
        return self._calls[-1]

    def run(self, call: ShardedCall, interruption: Interruption, bar: Bar) -> ProcessLost | None:
        """Until the call is done or must stop. Gives the executor's failure, if that ended it."""
        call.clock.run(self._has_had_a_report)
        stopped_at = math.inf
        try:
            while not call.is_done:
                if interruption.signal_number or not call.has_time_for_a_turn:
                    stopped_at = min(stopped_at, time.perf_counter())
                    if not call.out or time.perf_counter() > stopped_at + self._grace(call, interruption):
                        break
                else:
                    # A report may have given back the time that its worker waited for the compiler.
                    stopped_at = math.inf
                    self._hand_out()
                try:
                    self.workers.wait(_POLL_SECONDS)
                finally:
                    self._collect(call)
                bar.show(call.share_done, not call.has_searched)
            self._calls.remove(call)
            if not interruption.signal_number:
                self._hand_out()
        except ProcessLost as loss:
            # Ctrl-C also ends the idle workers of a process pool.
            return None if interruption.signal_number or call.is_done else loss
        finally:
            self._calls = [other for other in self._calls if other is not call]
            call.clock.run(False)
        return None

    def close(self) -> None:
        self.workers.close()

    def _hand_out(self) -> None:
        self.workers.repeat_overdue([task for call in self._calls for task in call.out])
        for call in self._calls:
            while self.workers.has_room and call.has_time_for_a_turn:
                if not (queues := [queue for queue in call.queues if queue.has_waiting]):
                    break
                queue = min(queues, key=lambda queue: queue.least_served_seconds)
                shard, timing = self._next_turn(call, queue)
                turn = Turn(queue.batch, shard, queue.methods, self._request, timing, queue.usual_lanes)
                out = _Out(queue, queue.note_sent(shard, timing.seconds), timing)
                call.out[self.workers.submit(turn, partial(self._patience, out))] = out

    def _next_turn(self, call: ShardedCall, queue: ShardQueue) -> tuple[Shard, Timing]:
        clock, run_seconds = call.clock, queue.pace.run_seconds
        unfinished = [shard for each in call.queues for shard in each.shards]
        lanes = sum(shard.size for shard in unfinished)
        length = self._turn_length(min(clock.seconds_left, lanes * run_seconds / self.workers.count))
        most_for_balance = -(-lanes // self.workers.capacity)
        if not self._request.timed:
            shard = queue.take(length / run_seconds, most_for_balance)
            return shard, Timing(clock.elapsed, _ROOM_TO_FINISH * length, math.inf)

        is_first = queue.least_served_seconds == 0
        lanes_due = max(self._final_level(call, unfinished) - queue.least_served_seconds, _SHORTEST_SENT / lanes)
        share = _FIRST_SHARE if is_first else 1 / 2 if lanes_due > _SHORTEST_HALVED_SECONDS else 1
        shard = queue.take(length / min(share * lanes_due, run_seconds), most_for_balance)
        shards_due = min(max(lanes_due * shard.size, _SHORTEST_SENT), clock.seconds_left)
        # A turn that is cut below the shortest gains nothing, unless other lanes wait for their first answer.
        others_wait = is_first and shard.size < most_for_balance
        least = _SHORTEST_SENT if others_wait else min(shards_due, _SHORTEST_TURN)
        seconds = max(min(share * shards_due, _ROOM_TO_FINISH * length), least, _SHORTEST_SENT)
        longest = min(max(shards_due, _SHORTEST_TURN), clock.seconds_left)
        return shard, Timing(clock.elapsed, seconds, max(longest - seconds, 0))

    def _turn_length(self, seconds_left: float) -> float:
        """Turns shorten towards the end, so that the workers finish together."""
        grown = math.sqrt(_SHORTEST_TURN * (time.perf_counter() - self._began))
        return max(min(grown, _SHARE_OF_THE_REST * seconds_left, _LONGEST_TURN), _SHORTEST_TURN)

    def _final_level(self, call: ShardedCall, unfinished: list[Shard]) -> float:
        """The worker's time that each unfinished lane will have had at the end, if all get the same."""
        clock = call.clock
        served = sum(shard.served_seconds * shard.size for shard in unfinished)
        in_advance = sum(max(out.timing.spent + out.timing.seconds - clock.elapsed, 0) for out in call.out.values())
        to_come = clock.seconds_left * self.workers.count
        return (served - in_advance + to_come) / sum(shard.size for shard in unfinished)

    def _collect(self, running: ShardedCall) -> None:
        """A later call's error is raised only when that call is run."""
        for call in self._calls:
            for task in [task for task in call.out if task.is_done and (call is running or task.error is None)]:
                queue, shard, timing = call.out.pop(task)
                report: Report = task.result()
                queue.note_report(shard, timing.seconds, report)
                self._note_times(call.clock, timing, report, len(call.out) + 1)
                call.has_searched = True
                if call.checkpoint is not None:
                    _save(call.checkpoint, report, call.clock.elapsed)

    def _note_times(self, clock: Clock, timing: Timing, report: Report, busy_workers: int) -> None:
        """The clock stands until the first report, and is then set back by each worker's wait for the compiler."""
        if not self._has_had_a_report:
            clock.add(report.seconds)
            clock.run(True)
        else:
            counted_wait = min(report.compile_seconds, max(clock.elapsed - timing.spent - report.seconds, 0))
            clock.add(-counted_wait / busy_workers)
        self._has_had_a_report = True

    def _patience(self, out: _Out) -> float:
        expected = out.timing.seconds + min(out.queue.step_seconds, out.timing.overtime)
        slack = min(_SLACK_SECONDS, _SLACK_SHARE * (self._request.time_limit or self._request.deadline or math.inf))
        return 2 * expected + slack + out.queue.pace.feared_compile_seconds

    def _grace(self, call: ShardedCall, interruption: Interruption) -> float:
        if interruption.signal_number:
            return _GRACE_AFTER_SIGNAL
        if self._request.seconds_left == 0 or call.clock.ends_at_deadline:
            return _GRACE_AFTER_DEADLINE
        return _GRACE_AFTER_LIMIT + max(out.queue.pace.feared_compile_seconds for out in call.out.values())


def _save(checkpoint: Checkpoint, report: Report, search_seconds: float) -> None:
    """Each report is on disk before the next shard goes out. Rewriting all the others with it is seldom due."""
    is_whole = checkpoint.due or not checkpoint.exists
    with checkpoint.saving(sets_next_time=is_whole):
        if is_whole:
            checkpoint.write(search_seconds)
        else:
            checkpoint.write_part([report.snapshot], search_seconds)
