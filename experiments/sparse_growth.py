"""How the paths for large problems grow with the size and with the cores. Each figure comes from a fresh process."""

import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import qap_jax as qap
from experiments import common, sparse_cases
from experiments.common import apart
from qap_jax.io import generate
from qap_jax.kernels import CPU_COMPILER_OPTIONS
from qap_jax.kernels.sparse import encode_sparse
from qap_jax.local_search.sparse.sweeps import sweeps_per_iteration

# A run opens by quenching each start, a random one among them. Passes are timed in the cycle that follows.
_OPENING, _TIMED = 12, 3
_NO_TARGET = np.iinfo(np.int64).min


def holed_mesh(rows: int, kind: str) -> qap.Problem:
    """A mesh of 100 columns, less a tenth of its edges: on a line, or aligned with a shuffled whole one."""
    edges, nodes = sparse_cases.mesh_edges(rows, 100), 100 * rows
    flow, _ = sparse_cases.shuffled(edges[np.random.default_rng(0).random(len(edges)) > 0.1], nodes, 0)
    if kind == "line":
        return qap.load(flow=flow, grid=(1, nodes))
    return qap.Problem(flow, sparse_cases.shuffled(edges, nodes, 1)[0], maximize=True)


def memory(rows: int, kind: str) -> float:
    qap.solve(holed_mesh(rows, kind), iterations=_OPENING)
    return common.peak_gigabytes()


def sweep_seconds(kind: str) -> list[float]:
    """For each size, one pass over the nodes with all else that an iteration does. They take turns, best of five."""
    method, runs = qap.SparseAnnealing(), []
    with jax.enable_x64():
        advance = jax.jit(method.advance, compiler_options=dict(CPU_COMPILER_OPTIONS))
        for rows in (100, 1000):
            instance = jax.device_put(encode_sparse(holed_mesh(rows, kind)).instance)
            state = jax.jit(method.init)(instance, jax.random.key(0))
            state = advance(instance, state, _OPENING, _NO_TARGET)
            run = partial(advance, instance, state, _OPENING + _TIMED, _NO_TARGET)
            runs.append((run, _TIMED * int(sweeps_per_iteration(instance))))
        return np.min([[_seconds(run) / sweeps for run, sweeps in runs] for _ in range(5)], axis=0).tolist()


def _seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - began


def tenfold(kind: str) -> str:
    (small, large), (short, long) = (
        (apart(memory, rows, kind) for rows in (100, 1000)),
        apart(sweep_seconds, kind, cores=1),
    )
    return f"{small:.2f} to {large:.2f} GB; {1e3 * short:.1f} to {1e3 * long:.1f} ms, {long / short:.1f}×"


def least_seconds() -> float:
    problem = holed_mesh(20, "line")
    return min(qap.solve(problem, iterations=200).search_seconds for _ in range(2))


def second_core() -> str:
    return f"{apart(least_seconds, cores=1) / apart(least_seconds, cores=2):.2f}×"


def dense_limit() -> str:
    problem, solve = generate("uniform", 4000), qap.solve  # Naming it imports JAX, which is not to be timed.
    began = time.perf_counter()
    result = solve(problem, time_limit=5)
    whole = time.perf_counter() - began - result.compile_seconds
    return f"{result.search_seconds:.2f} s; {whole:.2f} s"


FIGURES: dict[str, Callable[[], str]] = {
    "From 10,000 to 100,000 nodes on a line: peak memory; one pass over the nodes on one core": partial(
        tenfold, "line"
    ),
    "The same for an alignment": partial(tenfold, "alignment"),
    "Two cores against one, for one run on 2,000 nodes": second_core,
    "A limit of 5 s on dense data with n = 4,000: the search; the whole call but compiling": partial(
        apart, dense_limit
    ),
}


def measured(name: str) -> list[dict[str, str]]:
    return [{"value": FIGURES[name]()}]
