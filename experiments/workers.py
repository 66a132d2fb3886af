"""Two workers of one core each, beside one process on both cores, on 20,000 problems of n = 20.

The caller, and Dask's scheduler, run on the same two cores. Each figure is a median of ratios within a turn, since the
machine's speed drifts. Programs are compiled beforehand.
"""

import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common, families

PROBLEMS, SIZE, SECONDS, CORES = 20_000, 20, 30, 2
ALONE, POOL, DASK = "one process", "A process pool", "Dask"


def take_a_core(free_cores: Any) -> None:
    os.sched_setaffinity(0, {free_cores.get()})


def executors(stack: ExitStack) -> dict[str, Executor | None]:
    from distributed import Client

    cores, spawning = sorted(os.sched_getaffinity(0)), multiprocessing.get_context("spawn")
    free_cores = spawning.SimpleQueue()
    for core in cores:
        free_cores.put(core)
    pool = stack.enter_context(ProcessPoolExecutor(CORES, spawning, take_a_core, (free_cores,)))
    client = stack.enter_context(Client(n_workers=CORES, threads_per_worker=1, dashboard_address=None))
    for core, worker in zip(cores, client.nthreads(), strict=True):
        client.run(_pin_all_threads, core, workers=[worker])
    return {ALONE: None, POOL: pool, DASK: client.get_executor()}


def _pin_all_threads(core: int) -> None:
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})


def moves_per_second(problems: list[qap.Problem], executor: Executor | None, **limit: Any) -> tuple[float, float]:
    """The counted work over the wall time of the whole call, and that time."""
    began = time.perf_counter()
    results = qap.solve_many(problems, executor=executor, **limit)
    seconds = time.perf_counter() - began
    return sum(float(result.run_work[0]) for result in results) / seconds, seconds


def turn(problems: list[qap.Problem], ways: dict[str, Executor | None], limit: dict[str, Any]) -> Iterator[dict]:
    for name, executor in ways.items():
        rate, seconds = moves_per_second(problems, executor, **limit)
        yield {"way": name, "moves_per_second": f"{rate:.0f}", "seconds": f"{seconds:.1f}"}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--iterations", type=int, default=1, help="enough for one process to take 30 s")
    args = parser.parse_args()
    common.pin_to_cores(CORES)
    rng, ledger = np.random.default_rng(0), common.Ledger(args.results, "workers")
    problems = [families.uniform(SIZE, rng) for _ in range(PROBLEMS)]
    limits = {f"`iterations={args.iterations}`": {"iterations": args.iterations}}
    limits[f"`time_limit={SECONDS}`"] = {"time_limit": SECONDS}
    table = []
    with ExitStack() as stack:
        ways = executors(stack)
        for executor in ways.values():
            # Any cost meets this target, so the call does little more than load the programs.
            qap.solve_many(problems, iterations=1, target=1e18, executor=executor)
        for name, limit in limits.items():
            turns = [
                ledger.measure(partial(turn, problems, ways, limit), limit=name, turn=n) for n in range(args.turns)
            ]
            rates = np.array([[float(row["moves_per_second"]) for row in rows] for rows in turns])
            ratios = np.median(rates[:, 1:] / rates[:, :1], axis=0)
            alone_seconds = np.median([float(rows[0]["seconds"]) for rows in turns])
            table.append([name, f"{alone_seconds:.0f}", *(f"{ratio:.2f}" for ratio in ratios)])
    common.show(args.docs, "workers", ["Limit", "One process, s", POOL, DASK], table)


if __name__ == "__main__":
    main()
