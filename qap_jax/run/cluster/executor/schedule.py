"""The caller's loop: it hands shards to the workers for turns, and merges their reports.

Time is shared as in one process. The shard whose lanes have had the least time goes first, and under a time limit all
lanes end with about the same.
"""

import math
import time
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial

from qap_jax.errors import ProcessLost
from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.executor.preparing import encode_with, workers_machine
from qap_jax.run.cluster.executor.shards import ProgramPace, SentShard, ShardQueue
from qap_jax.run.cluster.executor.turns import Report, Shard, Timing, Turn
from qap_jax.run.cluster.executor.workers import Task, Workers
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.rounds import share_for_a_turn
from qap_jax.run.hardware import Machine
from qap_jax.run.request import Request
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.system.interrupts import Interruption

# A long turn loses more work with its worker, and delays a target or Ctrl-C, but each turn costs a message. So turns
# grow with the square root of the time so far, between these numbers of seconds.
_SHORTEST_TURN, _LONGEST_TURN = 0.5, 20.0
# A turn is at most this share of the time that is left, so that the workers finish together.
_SHARE_OF_THE_REST = 0.25
# A shard that is meant to finish in its turn gets this many times its expected time, so its states need not travel.
_ROOM_TO_FINISH = 2
# If less than this is due to a lane, sending its state for a further turn would take longer than the search.
_SHORTEST_HALVED_SECONDS = 0.002
# A turn is not worth sending for less time than this.
_SHORTEST_SENT = 0.02
# A turn is overdue after twice its expected time and this slack, or this share of a time limit if that is less.
_SLACK_SECONDS, _SLACK_SHARE = 3.0, 0.25
# The reports that are still out are awaited for so long after a signal, after the deadline and after the time limit.
_GRACE_AFTER_SIGNAL, _GRACE_AFTER_DEADLINE, _GRACE_AFTER_LIMIT = 1.0, 0.3, 1.5


@dataclass(eq=False)
class ShardedCall:
    """A call's batches on their way through the workers. `solve_each` has two calls under way at a time."""

    queues: list[ShardQueue]
    clock: Clock
    checkpoint: Checkpoint | None
    has_searched: bool = False

    @property
    def out(self) -> dict[Task[Report], SentShard]:
        """The shards that are with workers."""
        return {task: sent for queue in self.queues for task, sent in queue.out.items()}

    @property
    def is_done(self) -> bool:
        return all(queue.is_done for queue in self.queues)

    @property
    def has_time_for_a_turn(self) -> bool:
        """However short the limit is, it buys one turn."""
        is_first = not (self.has_searched or self.out)
        return self.clock.seconds_left > (0 if is_first else _SHORTEST_SENT)

    def share_done(self) -> float:
        lanes = sum(queue.batch.size for queue in self.queues)
        return max(sum(queue.runs_done for queue in self.queues) / lanes, self.clock.share_spent)


class ShardSchedule:
    """Searches the batches of one or more calls on the workers of the request's executor."""

    def __init__(self, request: Request) -> None:
        assert request.executor is not None
        self.workers, self._request = Workers(request.executor), request
        #: Planning uses this in the place of `encode_jobs`.
        self.encode = partial(encode_with, self.workers)
        self._calls: list[ShardedCall] = []
        #: These are kept by the program's signature, so that a later call begins with shards of the right size.
        self._paces: dict[Hashable, ProgramPace] = defaultdict(ProgramPace)
        self._began = time.perf_counter()
        self._has_had_a_report = False

    @cached_property
    def machine(self) -> Machine:
        """The workers' hardware, for which the call is planned."""
        return workers_machine(self.workers, self._request.seconds_left)

    def add(self, batches: list[Batch], clock: Clock, checkpoint: Checkpoint | None) -> ShardedCall:
        """Add a call. Its shards go to the workers that earlier calls leave idle, even before it is `run`."""
        queues = [
            ShardQueue(batch, self._request, self.workers.capacity, self._paces[batch.first_stage.signature])
            for batch in batches
        ]
        self._calls.append(ShardedCall(queues, clock, checkpoint))
        return self._calls[-1]

    def run(self, call: ShardedCall, interruption: Interruption, bar: Bar) -> ProcessLost | None:
        """Search until the call is done or must stop. Return the executor's failure, if that ended it."""
        call.clock.set_running(self._has_had_a_report)
        stopped_at = math.inf
        try:
            while not call.is_done:
                if interruption.signal_number or not call.has_time_for_a_turn:
                    stopped_at = min(stopped_at, time.perf_counter())
                    if not call.out or time.perf_counter() > stopped_at + self._grace(call, interruption):
                        break
                else:
                    # A call that had stopped goes on if a report has given back a worker's wait for the compiler.
                    stopped_at = math.inf
                    self._hand_out()
                try:
                    self.workers.poll()
                finally:  # The reports that came before a failure are kept.
                    self._collect(call)
                bar.show(call.share_done, not call.has_searched)
            # The workers go on with the next call while this one's results are made.
            self._calls.remove(call)
            if not interruption.signal_number:
                self._hand_out()
        except ProcessLost as loss:
            # Ctrl-C also ends the idle workers of a process pool, and that is no loss to report.
            return None if interruption.signal_number or call.is_done else loss
        finally:
            self._calls = [other for other in self._calls if other is not call]
            call.clock.set_running(False)
        return None

    def close(self) -> None:
        self.workers.close()

    def _hand_out(self) -> None:
        """Send the overdue turns again, and then new ones for as long as the workers have room."""
        self.workers.repeat_overdue(task for call in self._calls for task in call.out)
        for call in self._calls:
            while self.workers.has_room and call.has_time_for_a_turn:
                if not (queues := [queue for queue in call.queues if queue.has_waiting]):
                    break
                queue = min(queues, key=lambda queue: queue.least_served_seconds)
                shard, timing = self._next_turn(call, queue)
                turn = Turn(queue.batch, shard, queue.methods, self._request, timing, queue.usual_lanes)
                task = Task(turn, partial(self._patience, queue, timing))
                # The shard is noted first. If the sending failed, its queue would otherwise seem to be done.
                queue.out[task] = SentShard(shard.charged(timing.seconds), timing)
                self.workers.send(task)

    def _next_turn(self, call: ShardedCall, queue: ShardQueue) -> tuple[Shard, Timing]:
        """Choose a turn's length, and take a shard that has about so much to do."""
        clock, run_seconds = call.clock, queue.pace.seconds_each(guess=math.inf)
        unfinished = [shard for each in call.queues for shard in each.unfinished]
        lanes = sum(shard.size for shard in unfinished)
        seconds_left = min(clock.seconds_left, lanes * run_seconds / self.workers.count)
        grown = math.sqrt(_SHORTEST_TURN * (time.perf_counter() - self._began))
        length = max(min(grown, _SHARE_OF_THE_REST * seconds_left, _LONGEST_TURN), _SHORTEST_TURN)
        even_share = math.ceil(lanes / self.workers.capacity)
        if not self._request.timed:
            shard = queue.take(length / run_seconds, even_share)
            return shard, Timing(clock.elapsed, _ROOM_TO_FINISH * length, math.inf)

        is_first = queue.least_served_seconds == 0
        due_to_a_lane = max(self._fair_seconds(call, unfinished) - queue.least_served_seconds, _SHORTEST_SENT / lanes)
        share = share_for_a_turn(is_first, is_worth_halving=due_to_a_lane > _SHORTEST_HALVED_SECONDS)
        shard = queue.take(length / min(share * due_to_a_lane, run_seconds), even_share)
        due_to_the_shard = min(max(due_to_a_lane * shard.size, _SHORTEST_SENT), clock.seconds_left)
        # A turn that is cut below the shortest gains nothing, unless other lanes wait for their first answer.
        others_wait = is_first and shard.size < even_share
        least = _SHORTEST_SENT if others_wait else min(due_to_the_shard, _SHORTEST_TURN)
        seconds = max(min(share * due_to_the_shard, _ROOM_TO_FINISH * length), least, _SHORTEST_SENT)
        with_overtime = min(max(due_to_the_shard, _SHORTEST_TURN), clock.seconds_left)
        return shard, Timing(clock.elapsed, seconds, max(with_overtime - seconds, 0))

    def _fair_seconds(self, call: ShardedCall, unfinished: list[Shard]) -> float:
        """Return the time that each unfinished lane will have had at the end, if all get the same."""
        clock = call.clock
        served = sum(shard.served_seconds * shard.size for shard in unfinished)
        in_advance = sum(max(timing.spent + timing.seconds - clock.elapsed, 0) for _, timing in call.out.values())
        to_come = clock.seconds_left * self.workers.count
        return (served - in_advance + to_come) / sum(shard.size for shard in unfinished)

    def _collect(self, running: ShardedCall) -> None:
        """Take in the reports of all calls. An error in a later call is raised only when that call is `running`."""
        for call in self._calls:
            answered = [(queue, task) for queue in call.queues for task in queue.out if task.done()]
            for queue, task in answered:
                if call is not running and task.exception() is not None:
                    continue
                sent, report = queue.out.pop(task), task.result()
                queue.note_report(sent, report)
                self._correct_clock(call.clock, sent.timing, report, busy_workers=len(call.out) + 1)
                call.has_searched = True
                if call.checkpoint is not None:
                    _save(call.checkpoint, report, call.clock.elapsed)

    def _correct_clock(self, clock: Clock, timing: Timing, report: Report, busy_workers: int) -> None:
        """The clock stands until the first report, and is then set back by each worker's wait for the compiler."""
        if not self._has_had_a_report:
            clock.add(report.seconds)
            clock.set_running(True)
        else:
            counted_wait = min(report.compile_seconds, max(clock.elapsed - timing.spent - report.seconds, 0))
            clock.add(-counted_wait / busy_workers)
        self._has_had_a_report = True

    def _patience(self, queue: ShardQueue, timing: Timing) -> float:
        """Return the seconds after which a turn is overdue."""
        expected = timing.seconds + min(queue.step_seconds, timing.overtime)
        slack = min(_SLACK_SECONDS, _SLACK_SHARE * (self._request.time_limit or self._request.deadline or math.inf))
        return 2 * expected + slack + queue.pace.allowance_for_compiling

    def _grace(self, call: ShardedCall, interruption: Interruption) -> float:
        """Return how long a call that has stopped waits for its last reports."""
        if interruption.signal_number:
            return _GRACE_AFTER_SIGNAL
        if self._request.seconds_left == 0 or call.clock.ends_at_deadline:
            return _GRACE_AFTER_DEADLINE
        return _GRACE_AFTER_LIMIT + max(queue.pace.allowance_for_compiling for queue in call.queues if queue.out)


def _save(checkpoint: Checkpoint, report: Report, search_seconds: float) -> None:
    """Put a report on disk before the next shard goes out. It is a small part, unless the whole checkpoint is due."""
    is_whole = checkpoint.due or not checkpoint.exists
    with checkpoint.saving(sets_next_time=is_whole):
        if is_whole:
            checkpoint.write(search_seconds)
        else:
            checkpoint.write_part([report.snapshot], search_seconds)
