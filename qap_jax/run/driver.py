"""From jobs to results: batches, limits, engines, checkpoints and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import jax
import numpy as np

from qap_jax.run import ant_engine, hardware, hosts, programs
from qap_jax.run.batch import Batch, make_batches
from qap_jax.run.blocks import Blocks
from qap_jax.run.checkpoint import Checkpoint
from qap_jax.run.lane_engine import LaneEngine
from qap_jax.run.progress import progress_bar
from qap_jax.run.request import Job, Request, checked
from qap_jax.run.result import Improvement, Result, StopReason
from qap_jax.run.routing import routed

# With no limit given, a run gets the iterations that take one core about n² / 600 s, within these bounds.
_DEFAULT_SECONDS = (0.2, 60.0)


def run_jobs(jobs: Sequence[Job], request: Request) -> list[Result]:
    jobs = routed([checked(job) for job in jobs], request)
    with programs.settings():
        # Starts that are cut short can change which jobs share a batch, on which hosts and checkpoints must agree.
        may_cut = len(jobs) == 1 or (request.checkpoint is None and jax.process_count() == 1)
        batches = make_batches(
            jobs,
            request.runs,
            request.seed,
            wide=not hardware.on_cpu(),
            seconds=request.time_limit if may_cut else None,
        )
        checkpoint = None if request.checkpoint is None else Checkpoint(request.checkpoint, batches, request)
        if checkpoint:
            checkpoint.resume()
        for batch in batches:
            batch.search_seconds = max(hosts.exchange(batch.search_seconds))
        limits = [_iteration_limits(batch, request) for batch in batches]
        with _catch_interrupt() as interrupted, progress_bar(request.progress and hosts.is_first()) as bar:
            for number, (batch, iterations) in enumerate(zip(batches, limits, strict=True)):
                _note_optimal_starts(batch)
                started = np.flatnonzero(~batch.fresh)
                batch.note(started, batch.state.best.cost[started], batch.search_seconds)
                seconds = _time_share(batches, number, request)
                unfinished = (batch.state.iteration < iterations) & ~batch.reached.repeat(batch.runs)
                if any(hosts.exchange(interrupted.is_set())):
                    interrupted.set()
                elif unfinished.any() and batch.search_seconds < seconds:
                    bar.compiling(batch, number, len(batches))
                    with closing(_engine(batch, request)) as engine:
                        hosts.exchange(None)  # The clock starts when all hosts have compiled.
                        Blocks(batch, engine, iterations, seconds).run(interrupted, checkpoint, bar)
                    if checkpoint:
                        checkpoint.save()
    results = {
        number: _result(batch, job, iterations, interrupted.is_set())
        for batch, iterations in zip(batches, limits, strict=True)
        for job, number in enumerate(batch.numbers)
    }
    return [results[number] for number in range(len(jobs))]


def _note_optimal_starts(batch: Batch) -> None:
    """A job whose first assignment meets its bound needs no search, and so no compiling."""
    for number, (job, encoding) in enumerate(zip(batch.jobs, batch.encodings, strict=True)):
        if job.bound is not None and batch.fresh[number * batch.runs : (number + 1) * batch.runs].all():
            batch.reached[number] |= job.problem.cost(encoding.assignment(encoding.instance.home)) == job.bound


def _engine(batch: Batch, request: Request) -> LaneEngine | ant_engine.AntEngine:
    began, lanes = time.perf_counter(), -(-batch.size // jax.process_count())
    by_ant = request.chunk_size is None and ant_engine.suits(batch, lanes)
    engine = ant_engine.AntEngine(batch, lanes) if by_ant else LaneEngine(batch, lanes, request.chunk_size)
    batch.compile_seconds = time.perf_counter() - began
    return engine


def _iteration_limits(batch: Batch, request: Request) -> np.ndarray:
    """For each lane. The default counts work rather than time, so that it gives the same answer on any CPU."""
    if request.iterations is not None or request.time_limit is not None:
        return np.full(batch.size, request.iterations or 2**62)
    limits = []
    for job, encoding in zip(batch.jobs, batch.encodings, strict=True):
        seconds = np.clip(int(encoding.instance.size) ** 2 / 600, *_DEFAULT_SECONDS)
        iterations = hardware.iterations_in(seconds, encoding.instance, job.method)
        # A GPU runs a colony's ants at once, so a wider colony gets as many iterations as one of 5 does on a CPU.
        limits.append(math.ceil(iterations * (1 if hardware.on_cpu() else max(getattr(job.method, "width", 5) / 5, 1))))
    return np.repeat(limits, batch.runs)


def _time_share(batches: list[Batch], number: int, request: Request) -> float:
    """Batches run in turn. Each gets a share, by its lanes, of the time that the earlier ones left."""
    batch = batches[number]
    if request.time_limit is None:
        # One iteration of a very large problem can outlast the default budget many times over.
        return math.inf if request.iterations else 2 * _DEFAULT_SECONDS[1] * batch.size
    left = request.time_limit - sum(earlier.search_seconds for earlier in batches[:number])
    share = left * batch.size / sum(later.size for later in batches[number:])
    # Later batches may have spent more than their shares already, on their starts.
    return max(min(share, left - sum(later.search_seconds for later in batches[number + 1 :])), 0)


@contextmanager
def _catch_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that it never lands in the middle of storing a state."""
    interrupted = threading.Event()
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        interrupted.set()

    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield interrupted
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _result(batch: Batch, job: int, limits: np.ndarray, interrupted: bool) -> Result:
    encoding, lanes = batch.encodings[job], slice(job * batch.runs, (job + 1) * batch.runs)
    problem, fresh, iterations = encoding.problem, batch.fresh[lanes], batch.state.iteration[lanes]
    placed, costs = batch.state.best.assignment[lanes].copy(), batch.state.best.cost[lanes].copy()
    for lane, leftover in batch.leftovers.items():
        if lanes.start <= lane < lanes.stop and leftover.cost < costs[lane - lanes.start]:
            placed[lane - lanes.start], costs[lane - lanes.start] = leftover
    placed[fresh] = encoding.instance.home
    assignments = encoding.assignment(placed)

    run_costs = encoding.sign * costs if problem.is_integer else np.array([problem.cost(row) for row in assignments])
    if fresh.any():
        run_costs[fresh] = problem.cost(assignments[fresh.argmax()])
    winner = int((encoding.sign * run_costs).argmin())
    cost = problem.cost(assignments[winner])

    # The last point is the result itself, whose float cost may differ in its last digits from the device's.
    points = batch.history[job]
    last = points[-1] if points else Improvement(batch.search_seconds, 0, cost)
    history = (*(p for p in points[:-1] if encoding.sign * p.cost > encoding.sign * cost), last._replace(cost=cost))
    finished = bool((iterations >= limits[lanes]).all())
    cut: StopReason = "interrupted" if interrupted else "time_limit"
    met = _goal_met(batch.jobs[job], encoding.sign)
    reason: StopReason = met if batch.reached[job] else "iterations" if finished else cut
    times = batch.search_seconds, batch.compile_seconds
    return Result(
        assignments[winner].copy(), cost, run_costs, assignments, history, int(iterations.max()), reason, *times
    )


def _goal_met(job: Job, sign: int) -> StopReason:
    """Which of its two goals a job reached. If both, it is the user's own."""
    if job.bound is None or job.target is None:
        return "target" if job.bound is None else "optimal"
    return "target" if sign * job.target >= sign * job.bound else "optimal"
