"""One batch's runs that wait for a worker, and how they are cut into shards."""

import bisect
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.executor.sending import Sent
from qap_jax.run.cluster.executor.turns import Report, Shard
from qap_jax.run.planning.shape import shape_of
from qap_jax.run.request import Request
from qap_jax.run.storage.snapshot import merge

# A shard's instances and states are about this large at most, unless a worker needs more runs to be busy.
_MOST_BYTES = 2**26
# The pace keeps this much of its record at each report.
_RECORD_KEPT = 0.7
_FIRST_COMPILE_SECONDS = 30.0


@dataclass
class Pace:
    """How fast the workers have lately finished runs of one program."""

    seconds: float = 0
    runs: float = 0
    #: The longest that a turn has waited for the compiler, once one has reported.
    compile_seconds: float | None = None

    @property
    def feared_compile_seconds(self) -> float:
        """For a worker that has not had this program yet."""
        return _FIRST_COMPILE_SECONDS if self.compile_seconds is None else 2 * self.compile_seconds

    @property
    def run_seconds(self) -> float:
        """A worker's time for one whole run. It is infinite until a report has shown progress."""
        return self.seconds / self.runs if self.runs > 0 else math.inf

    def note(self, report: Report) -> None:
        self.seconds = _RECORD_KEPT * self.seconds + report.seconds
        self.runs = _RECORD_KEPT * self.runs + report.runs_done
        self.compile_seconds = max(self.compile_seconds or 0, report.compile_seconds)


class ShardQueue:
    """The shards that wait are in the order of the time that their lanes have had."""

    def __init__(self, batch: Batch, request: Request, workers: int, pace: Pace) -> None:
        self.batch, self.pace, self.usual_lanes = batch, pace, -(-batch.size // workers)
        self.methods = {name: Sent(stage.methods, is_kept=True) for name, stage in batch.stages.items()}
        self._waiting: deque[Shard] = deque()
        #: The shards that are with workers, by their identity.
        self._out: dict[int, Shard] = {}
        self._put_back(Shard(np.arange(len(batch.numbers)), range(batch.runs)))

        stage = batch.first_stage
        smallest, usual = (shape_of(stage, lanes, request.chunk_size, lanes) for lanes in (1, self.usual_lanes))
        # A GPU takes its wider programs when a shard is large enough. A CPU keeps to one, since they differ little.
        chunk = smallest.chunk if stage.processor.is_gpu and request.chunk_size is None else usual.chunk
        #: The lanes that keep all of a worker's devices busy, and those of its smallest program.
        self._filling, self._fewest = chunk * usual.workers, smallest.chunk
        # A job's runs share its instance, and a state is seldom larger than that.
        states_travel = request.timed or request.checkpoint is not None
        self._most = _MOST_BYTES // (stage.estimates.instance_bytes * (1 / batch.runs + states_travel))
        #: `Batch.runs_done` of all lanes, and how long a turn's last step may be feared to take.
        self.runs_done, self.step_seconds = batch.runs_done(np.arange(batch.size)), stage.estimates.iteration_seconds

    @property
    def is_done(self) -> bool:
        """It is so also while shards are out, if another shard has met the goals of all their jobs."""
        if self.batch.runs_stop_alone:
            return not (self.has_waiting or self._out)
        return not self.has_waiting and all(self.batch.reached[shard.jobs].all() for shard in self._out.values())

    @property
    def has_waiting(self) -> bool:
        while self._waiting and not self.batch.runs_stop_alone and self.batch.reached[self._waiting[0].jobs].all():
            self._waiting.popleft()
        return bool(self._waiting)

    @property
    def least_served_seconds(self) -> float:
        return self._waiting[0].served_seconds

    @property
    def shards(self) -> list[Shard]:
        """All that are unfinished. One that is out has been charged for its turn."""
        return [*self._waiting, *self._out.values()]

    def take(self, lanes: float, most_for_balance: int) -> Shard:
        """A shard of about so many lanes. It fills a worker, unless that would leave others with none."""
        whole_chunks = max(min(lanes, self._most) // self._filling, 1) * self._filling
        wanted = int(max(min(whole_chunks, most_for_balance), self._fewest))
        shard = self._waiting.popleft()
        while self._waiting and shard.size < wanted and _can_be_joined(shard, self._waiting[0]):
            head = self._head(self._waiting.popleft(), max(wanted - shard.size, len(shard.runs)))
            served = (shard.served_seconds * shard.size + head.served_seconds * head.size) / (shard.size + head.size)
            shard = Shard(np.union1d(shard.jobs, head.jobs), shard.runs, served)
        return self._head(shard, wanted)

    def note_sent(self, shard: Shard, seconds: float) -> Shard:
        """Gives the shard as it is to be handed to `note_report`."""
        charged = shard._replace(served_seconds=shard.served_seconds + seconds / shard.size)
        self._out[id(charged)] = charged
        return charged

    def note_report(self, shard: Shard, charged_seconds: float, report: Report) -> None:
        batch = self.batch
        del self._out[id(shard)]
        merge(batch, report.snapshot)
        batch.reached[shard.jobs] |= report.reached
        batch.compile_seconds = max(batch.compile_seconds, report.compile_seconds)
        for place, answer in report.fallback_answers.items():
            batch.note_fallback_answer(int(shard.jobs[place]), answer)
        self.runs_done += report.runs_done
        self.step_seconds = max(self.step_seconds, report.seconds - charged_seconds)
        self.pace.note(report)
        served = shard.served_seconds + (report.seconds - charged_seconds) / shard.size
        self._put_back(shard._replace(served_seconds=served))

    def _put_back(self, shard: Shard) -> None:
        has_work = self.batch.has_work(shard.lanes_in(self.batch)).reshape(len(shard.jobs), -1).any(axis=1)
        if has_work.any():
            bisect.insort(
                self._waiting, shard._replace(jobs=shard.jobs[has_work]), key=lambda each: each.served_seconds
            )

    def _head(self, shard: Shard, lanes: int) -> Shard:
        """At most so many of its lanes. The rest stays first in the queue. A job is split only if it is too large."""
        jobs, runs = max(lanes // len(shard.runs), 1), min(lanes, len(shard.runs))
        rest = [shard._replace(jobs=shard.jobs[jobs:]), Shard(shard.jobs[:1], shard.runs[runs:], shard.served_seconds)]
        self._waiting.extendleft(part for part in rest if part.size)
        return Shard(shard.jobs[:jobs], shard.runs[:runs], shard.served_seconds)


def _can_be_joined(shard: Shard, other: Shard) -> bool:
    """Runs that have not begun stay apart from those that have, since a turn's time is shared equally."""
    return shard.runs == other.runs and (shard.served_seconds == 0) == (other.served_seconds == 0)
