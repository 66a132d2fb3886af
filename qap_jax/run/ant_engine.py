"""Running one lane's ants as separate calls, for runs that are few or whose iterations are long.

It spreads a single run over all cores, and lets the clock or Ctrl-C stop a large problem inside an iteration. It calls
the same `launch`, `work` and `update` as `Colony.step`, so the results are those of the lane engine.
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from qap_jax.kernels import Instance, Solution
from qap_jax.kernels.loops import each
from qap_jax.methods import Colony, State
from qap_jax.methods.base import GPU_CELLS, Crew
from qap_jax.run import hardware, programs
from qap_jax.run.batch import Batch, init, rows

# An iteration longer than this would overshoot a time limit. An ant shorter than that is not worth a call of its own.
_LONG_SECONDS = 0.05
_WORTH_A_CALL_SECONDS = 0.001
# The lane engine copies each lane's instance for every block, which takes too long for a sparse one above this size.
_LARGE_INSTANCE_BYTES = 2**22


def suits(batch: Batch, lanes: int) -> bool:
    method = batch.jobs[0].method
    if not isinstance(method, Crew):
        return False
    dense = isinstance(batch.instance, Instance)
    if not dense and hardware.instance_bytes(batch.instance) > _LARGE_INSTANCE_BYTES:
        return True
    if not hardware.on_cpu():
        # A run that does not fill a GPU is better run beside others.
        return dense and method.width * batch.instance.padded**2 > GPU_CELLS
    ant = _ant_seconds(batch)
    return ant * method.width > _LONG_SECONDS or (lanes < hardware.cores() and ant > _WORTH_A_CALL_SECONDS)


def _ant_seconds(batch: Batch) -> float:
    members = zip(batch.jobs, batch.encodings, strict=True)
    longest = max(hardware.iteration_seconds(encoding.instance, job.method) for job, encoding in members)
    return longest / cast(Crew, batch.jobs[0].method).width


def whole(method: Crew, instance: Instance, state: State, indices: jax.Array) -> Any:
    return each(partial(method.run_ant, instance, state), indices)


def launch(method: Colony, instance: Instance, state: State, indices: jax.Array) -> Any:
    return each(lambda index: method.launch(instance, state, index), indices)


def search(method: Colony, instance: Instance, ants: Any, moves: jax.Array) -> tuple[Any, Any, jax.Array]:
    def one(ant: Any) -> tuple[Any, Any]:
        ant = method.work(instance, ant, moves)
        return ant, method.report(instance, ant)

    ants, reports = each(one, ants)
    return ants, reports, jnp.all(ants.done)


def update(method: Crew, instance: Instance, state: State, reports: Any) -> State:
    return method.update(instance, state, reports)


class _Programs(NamedTuple):
    init: Any
    #: None if ants are short. Then `search` takes them from start to end, and no table leaves the program.
    launch: Any
    search: Any
    update: Any


class AntEngine:
    chunk = in_turn = 1

    def __init__(self, batch: Batch, lanes: int) -> None:
        self._batch = batch
        self._method = cast(Crew, batch.jobs[0].method)
        self._devices = jax.local_devices()[: 1 if hardware.on_cpu() else lanes]
        fitting = max(hardware.device_memory() // 2 // hardware.search_bytes(batch.instance), 1)
        # Ants in each call, and calls at a time.
        self._group = 1 if hardware.on_cpu() else min(self._method.width, fitting)
        threads = min(hardware.cores(), 4 * fitting) if hardware.on_cpu() else len(self._devices)
        self._pausing = isinstance(self._method, Colony) and _ant_seconds(batch) > hardware.BLOCK_SECONDS
        self.workers = min(threads, lanes)
        self._programs = [
            programs.cached(
                (batch.signature, "ants", self._group, self._pausing, device), partial(self._compile, device)
            )
            for device in self._devices
        ]
        self._instance_on = lru_cache(maxsize=threads)(self._put_instance)
        self._pool = ThreadPoolExecutor(threads)
        self._moves = (
            max(int(hardware.BLOCK_SECONDS / hardware.move_seconds(batch.instance)), 1) if self._pausing else 0
        )

    def _put_instance(self, job: int, place: int) -> Any:
        return jax.device_put(self._batch.encodings[job].instance, self._devices[place])

    def _compile(self, device: Any) -> _Programs:
        lane = self._batch.gather(0)
        method, instance, key, state = jax.device_put((lane.method, lane.instance, lane.key, lane.state), device)
        with ThreadPoolExecutor(3) as pool:
            # XLA compiles each program while Python traces the next.
            indices, launching = np.zeros(self._group, np.int32), None
            if self._pausing:
                first = jax.jit(launch).lower(method, instance, state, indices)
                launching = pool.submit(programs.compiled, first)
                second = jax.jit(search, donate_argnums=2).lower(method, instance, first.out_info, np.int32(0))
            else:
                second = jax.jit(whole).lower(method, instance, state, indices)
            searching = pool.submit(programs.compiled, second)
            report = second.out_info[1] if self._pausing else second.out_info
            reports = jax.tree.map(lambda x: np.zeros((method.width, *x.shape[1:]), x.dtype), report)
            updating = pool.submit(programs.compiled, jax.jit(update).lower(method, instance, state, reports))
            starting = programs.compiled(init.lower(method, instance, key))
            return _Programs(starting, launching and launching.result(), searching.result(), updating.result())

    def advance(self, lanes: np.ndarray, until: np.ndarray, stop: threading.Event) -> State:
        number = int(lanes[0])
        lane, place = self._batch.gather(number), number % len(self._devices)
        run = self._programs[place]
        method, state = jax.device_put((lane.method, lane.state), self._devices[place])
        instance = self._instance_on(number // self._batch.runs, place)
        if lane.fresh:
            state = run.init(method, instance, lane.key)
        width = self._method.width
        groups = [
            np.minimum(np.arange(first, first + self._group), width - 1) for first in range(0, width, self._group)
        ]

        for iteration in range(int(lane.state.iteration), int(until[0])):
            if np.asarray(state.best.cost) <= lane.target:
                break
            futures = [self._pool.submit(self._ants, run, method, instance, state, group, stop) for group in groups]
            outcomes = [future.result() for future in futures]
            if not all(done for _, done in outcomes):
                if isinstance(self._method, Colony):
                    # A descent that was cut short is no local optimum, so it counts only for want of anything better.
                    any_will_do = iteration == 0 or not self._method.search.descends
                    self._keep(number, [report for report, done in outcomes if report and (done or any_will_do)])
                break
            reports = jax.tree.map(lambda *parts: np.concatenate(parts)[:width], *(report for report, _ in outcomes))
            state = run.update(method, instance, state, reports)
        return jax.tree.map(lambda array: np.asarray(array)[None], state)

    def _ants(
        self, run: _Programs, method: Any, instance: Any, state: State, indices: np.ndarray, stop: threading.Event
    ) -> tuple[Any, bool]:
        """Some ants' reports, or None if they never set out, and whether they finished."""
        if stop.is_set():
            return None, False
        with programs.settings():
            if run.launch is None:
                return jax.tree.map(np.asarray, run.search(method, instance, state, indices.astype(np.int32))), True
            ants = run.launch(method, instance, state, indices.astype(np.int32))
            while True:
                began, moves = time.perf_counter(), self._moves
                ants, reports, done = run.search(method, instance, ants, np.int32(moves))
                if bool(done) or stop.is_set():
                    return jax.tree.map(np.asarray, reports), bool(done)
                # Each call copies the tables, so for large problems it must make enough moves to be worth that.
                pace = 2 * hardware.BLOCK_SECONDS / (time.perf_counter() - began)
                self._moves = min(max(int(moves * min(pace, 2)), 16), 2**30)

    def _keep(self, lane: int, reports: list[Any]) -> None:
        found = [rows(Solution(report.assignment, report.cost), report.cost.argmin()) for report in reports]
        if found:
            self._batch.leftovers[lane] = min(found, key=lambda solution: solution.cost)

    def close(self) -> None:
        self._pool.shutdown()
        self._instance_on.cache_clear()
