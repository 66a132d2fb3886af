"""Holds one batch's runs while they wait for a worker, and cuts them into shards."""

import bisect
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.executor.sending import Sent
from qap_jax.run.cluster.executor.turns import Report, Shard, Timing
from qap_jax.run.cluster.executor.workers import Task
from qap_jax.run.engine.rounds import Pace
from qap_jax.run.planning.shape import shape_of
from qap_jax.run.request import Request
from qap_jax.run.storage.snapshot import merge

# A shard's instances and states are about this large at most, unless a worker needs more runs to be busy.
_MOST_BYTES = 2**26
# Until a turn has reported, compiling is allowed this long.
_FIRST_COMPILE_SECONDS = 30.0


@dataclass
class ProgramPace(Pace):
    """How fast the workers have lately finished whole runs of one program."""

    #: The longest that a turn has waited for the compiler, once one has reported.
    compile_seconds: float | None = None

    @property
    def allowance_for_compiling(self) -> float:
        """The time that a worker may need if it has not had this program yet."""
        return _FIRST_COMPILE_SECONDS if self.compile_seconds is None else 2 * self.compile_seconds


class SentShard(NamedTuple):
    #: It has been charged for its turn in advance.
    shard: Shard
    timing: Timing


class ShardQueue:
    """One batch's unfinished shards. Those that wait are in the order of the time that their lanes have had."""

    def __init__(self, batch: Batch, request: Request, workers: int, pace: ProgramPace) -> None:
        self.batch, self.pace, self.usual_lanes = batch, pace, math.ceil(batch.size / workers)
        self.methods = {name: Sent(stage.methods, is_kept=True) for name, stage in batch.stages.items()}
        self._waiting: deque[Shard] = deque()
        #: The shards that are with workers.
        self.out: dict[Task[Report], SentShard] = {}
        self._put_back(Shard(np.arange(len(batch.numbers)), range(batch.runs)))

        stage = batch.first_stage
        smallest, usual = (shape_of(stage, lanes, request.chunk_size, lanes) for lanes in (1, self.usual_lanes))
        # A GPU takes its wider programs when a shard is large enough. A CPU keeps to one, since they differ little.
        chunk = smallest.chunk if stage.processor.is_gpu and request.chunk_size is None else usual.chunk
        self._lanes_to_fill_a_worker, self._fewest_lanes = chunk * usual.workers, smallest.chunk
        # A job's runs share its instance, and a run's state is seldom larger than that.
        states_travel = request.timed or request.checkpoint is not None
        self._most_lanes = _MOST_BYTES // (stage.estimates.instance_bytes * (1 / batch.runs + states_travel))
        self.runs_done = batch.runs_done(np.arange(batch.size))
        #: How long a turn's last step may run past its end.
        self.step_seconds = stage.estimates.iteration_seconds

    @property
    def is_done(self) -> bool:
        """A shard that is still out does not count if other shards have met the goals of all its jobs."""
        return not self.has_waiting and all(self._is_needless(sent.shard) for sent in self.out.values())

    @property
    def has_waiting(self) -> bool:
        while self._waiting and self._is_needless(self._waiting[0]):
            self._waiting.popleft()
        return bool(self._waiting)

    @property
    def least_served_seconds(self) -> float:
        return self._waiting[0].served_seconds

    @property
    def unfinished(self) -> list[Shard]:
        return [*self._waiting, *(sent.shard for sent in self.out.values())]

    def take(self, lanes: float, even_share: int) -> Shard:
        """Take a shard of about so many lanes. It fills a worker, unless that is more than a worker's `even_share`."""
        filling = self._lanes_to_fill_a_worker
        in_whole_fillings = max(min(lanes, self._most_lanes) // filling, 1) * filling
        wanted = int(max(min(in_whole_fillings, even_share), self._fewest_lanes))
        shard = self._waiting.popleft()
        while self._waiting and shard.size < wanted and _can_be_joined(shard, self._waiting[0]):
            head = self._head(self._waiting.popleft(), max(wanted - shard.size, len(shard.runs)))
            served = (shard.served_seconds * shard.size + head.served_seconds * head.size) / (shard.size + head.size)
            shard = Shard(np.union1d(shard.jobs, head.jobs), shard.runs, served)
        return self._head(shard, wanted)

    def note_report(self, sent: SentShard, report: Report) -> None:
        """Merge a turn's report into the batch, and let the shard wait again if it has work left."""
        batch, jobs, extra_seconds = self.batch, sent.shard.jobs, report.seconds - sent.timing.seconds
        merge(batch, report.snapshot)
        batch.reached[jobs] |= report.reached
        batch.compile_seconds = max(batch.compile_seconds, report.compile_seconds)
        for place, answer in report.fallback_answers.items():
            batch.note_fallback_answer(int(jobs[place]), answer)
        self.runs_done += report.runs_done
        self.step_seconds = max(self.step_seconds, extra_seconds)
        self.pace.note(report.seconds, report.runs_done)
        self.pace.compile_seconds = max(self.pace.compile_seconds or 0, report.compile_seconds)
        self._put_back(sent.shard.charged(extra_seconds))

    def _is_needless(self, shard: Shard) -> bool:
        return not self.batch.is_experiment and bool(self.batch.reached[shard.jobs].all())

    def _put_back(self, shard: Shard) -> None:
        has_work = self.batch.has_work(shard.lanes_in(self.batch)).reshape(len(shard.jobs), -1).any(axis=1)
        if has_work.any():
            rest = shard._replace(jobs=shard.jobs[has_work])
            bisect.insort(self._waiting, rest, key=lambda each: each.served_seconds)

    def _head(self, shard: Shard, lanes: int) -> Shard:
        """Return at most so many lanes, and put the rest first in the queue. Only a job that is too large is split."""
        jobs, runs = max(lanes // len(shard.runs), 1), min(lanes, len(shard.runs))
        rest = [shard._replace(jobs=shard.jobs[jobs:]), Shard(shard.jobs[:1], shard.runs[runs:], shard.served_seconds)]
        self._waiting.extendleft(part for part in rest if part.size)
        return Shard(shard.jobs[:jobs], shard.runs[:runs], shard.served_seconds)


def _can_be_joined(shard: Shard, other: Shard) -> bool:
    """Runs that have not begun stay apart from those that have, since a turn's time is shared equally."""
    return shard.runs == other.runs and (shard.served_seconds == 0) == (other.served_seconds == 0)
