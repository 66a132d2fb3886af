"""What planning needs of the workers: to know their hardware, and to have them compute large problems' starts."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from qap_jax.io.notes import note
from qap_jax.problem import Problem
from qap_jax.run import hardware
from qap_jax.run.cluster.executor.sending import Sent
from qap_jax.run.cluster.executor.workers import Task, Workers
from qap_jax.run.hardware import Machine
from qap_jax.run.planning.encoder import ENCODING_SHARE, NOT_ENCODED, Encoded, encode_jobs, may_compute_starts
from qap_jax.run.program import programs
from qap_jax.run.request import Job
from qap_jax.system import interrupts

# A worker may first have to start, and to import JAX.
_PATIENCE_SECONDS = 30.0
# A smaller problem is encoded sooner than it is sent.
_SMALLEST_SENT = 100
# Without a time limit, each worker gets several groups of problems, so that they end at about the same time.
_GROUPS_FOR_A_WORKER = 4


def workers_machine(workers: Workers, seconds: float) -> Machine:
    """Return the hardware of the first worker to answer, or that of this machine if none does in so many seconds."""
    task = Task(_described_machine, lambda: _PATIENCE_SECONDS)
    for _ in range(workers.capacity):  # All are asked, so that they all start JAX at once.
        workers.send(task)
    latest, has_told = time.perf_counter() + seconds, False
    while not task.done() and time.perf_counter() < latest:
        if task.is_overdue and not has_told:
            note("no worker of the executor has answered yet; only a deadline or Ctrl-C ends this wait")
            has_told = True
        workers.repeat_overdue([task])
        _wait(workers)
    return task.result() if task.done() else hardware.this_machine()


def encode_with(workers: Workers, jobs: Sequence[Job], seconds: float, **options: bool) -> Encoded:
    """Do what `encode_jobs` does, but share the large problems among the workers, as their starts can take seconds."""
    # The jobs of one problem stay together, since they share its instance.
    large: dict[Problem, list[int]] = defaultdict(list)
    for number, job in enumerate(jobs):
        if job.problem.size >= _SMALLEST_SENT and may_compute_starts(job):
            large[job.problem].append(number)
    if len(large) <= 1:
        return encode_jobs(jobs, seconds, **options)

    count = min(len(large), workers.capacity * (_GROUPS_FOR_A_WORKER if seconds == math.inf else 1))
    by_problem = list(large.values())
    groups = [list(itertools.chain(*by_problem[first::count])) for first in range(count)]
    small = np.setdiff1d(np.arange(len(jobs)), np.concatenate(groups)).tolist()
    latest, patience = time.perf_counter() + seconds, min(_PATIENCE_SECONDS, seconds / 2)
    encoded_here = [(small, encode_jobs([jobs[number] for number in small], seconds, **options))] if small else []
    tasks: list[Task[Encoded]] = []
    while sum(task.done() for task in tasks) < count and (left := latest - time.perf_counter()) > 0:
        workers.repeat_overdue(tasks)
        while workers.has_room and len(tasks) < count:
            sent = Sent([jobs[number] for number in groups[len(tasks)]], is_kept=False)
            tasks.append(Task(partial(_encoded, sent, ENCODING_SHARE * left, options), lambda: patience))
            workers.send(tasks[-1])
        _wait(workers)
    encoded_there = [(numbers, task.result()) for numbers, task in zip(groups, tasks, strict=False) if task.done()]
    return _joined(len(jobs), encoded_here + encoded_there)


def _wait(workers: Workers) -> None:
    """Wait a moment. Once the command line has searched a first window it only notes a signal, so that is raised."""
    if signal_number := interrupts.current().signal_number:
        interrupts.unwind(signal_number)
    workers.poll()


def _described_machine() -> Machine:
    with programs.settings():
        hardware.start()
        return hardware.this_machine().without_devices()


def _encoded(jobs: Sent[list[Job]], seconds: float, options: dict[str, bool]) -> Encoded:
    with programs.settings():
        return encode_jobs(jobs.value, seconds, **options)


def _joined(jobs: int, groups: list[tuple[list[int], Encoded]]) -> Encoded:
    """Join the encodings of groups, each of which has its jobs' numbers. A job that is in no group is not encoded."""
    whole = Encoded.of_none(jobs)
    for numbers, (stacks, stack_of, row_of, bounds, *other_columns) in groups:
        whole.stack_of[numbers] = np.where(stack_of == NOT_ENCODED, NOT_ENCODED, stack_of + len(whole.stacks))
        whole.stacks.extend(stacks)
        whole.row_of[numbers] = row_of
        for number, bound in zip(numbers, bounds, strict=True):
            whole.bounds[number] = bound
        for column, own in zip(whole[-len(other_columns) :], other_columns, strict=True):
            np.asarray(column)[numbers] = own
    return whole
