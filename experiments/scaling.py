"""How speed and memory scale with cores, size, batches and sweeps. Each figure comes from a fresh process."""

import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import qap_jax as qap
from experiments import common
from experiments.common import apart
from experiments.speed import iterations_per_second
from qap_jax.io import generate
from qap_jax.kernels import CPU_COMPILER_OPTIONS


def peak() -> str:
    return f"{common.peak_gigabytes():.2f} GB"


def speed_ratio(call: Callable[[], Any], baseline: Callable[[], Any], pairs: int = 7) -> str:
    """The two take turns at whole calls. This is the median of the pairs' ratios, after a pair that compiles."""
    times = np.array(
        [[timeit.timeit(each, "gc.enable()", number=1) for each in (call, baseline)] for _ in range(pairs + 1)]
    )
    return f"{np.median(times[1:, 1] / times[1:, 0]):.2f}×"


def least_seconds(method: str, runs: int, iterations: int) -> float:
    problem = qap.load("tai100a")
    return min(qap.solve(problem, method, iterations=iterations, runs=runs).search_seconds for _ in range(4))


def second_core(*case: Any) -> str:
    return f"{apart(least_seconds, *case, cores=1) / apart(least_seconds, *case, cores=2):.2f}×"


def step_growth() -> str:
    small, large = (1 / iterations_per_second(generate("uniform", n), "rots", 1, 2) for n in (100, 1000))
    return f"{large / small:.0f}×"


def move_on_fractions(name: str) -> str:
    whole = qap.load(name)
    noise = np.random.default_rng(0).random(whole.flow.shape)
    fractional = qap.Problem(whole.flow + noise + noise.T, whole.distance * np.sqrt(2))
    rates = np.array(
        [[iterations_per_second(each, "mmas-tabu", 1, 0.2) for each in (whole, fractional)] for _ in range(7)]
    )
    return f"{np.median(rates[:, 0] / rates[:, 1]):.2f}×"


def large_run() -> str:
    result = qap.solve(generate("uniform", 1000), "mmas-tabu", time_limit=5)
    return f"{peak()}, {result.search_seconds:.2f} s"


def many_runs() -> str:
    qap.solve(qap.load("tai50a"), "mmas-tabu", iterations=1, runs=10000)
    return peak()


def many_instances(method: str, options: dict[str, Any] | None) -> str:
    """By `solve_many`, or with `options` for the compiler, by `search`."""
    problems = [generate("uniform", 20, seed=seed) for seed in range(2000)]
    plain = partial(qap.solve, problems[0], method, iterations=3, runs=len(problems))
    if options is None:
        return speed_ratio(partial(qap.solve_many, problems, method, iterations=3), plain)
    flows, distances = jax.device_put(np.array([problem.forms[:2] for problem in problems], np.int32).swapaxes(0, 1))
    keys = jax.random.split(jax.random.key(0), len(problems))
    batched = jax.jit(
        jax.vmap(partial(qap.search, method=method, iterations=3, symmetric=True)), compiler_options=options
    )
    return speed_ratio(lambda: jax.block_until_ready(batched(flows, distances, keys)), plain)


def both_searches(options: dict[str, Any] | None, cores: int) -> str:
    return ", ".join(apart(many_instances, method, options, cores=cores) for method in ("mmas-tabu", "mmas-2opt"))


def sweep_rate() -> str:
    problem, grid = qap.load("tai50b"), {"p0": np.linspace(0.5, 0.9, 6), "rho": np.linspace(0.6, 0.9, 6)}
    plain = partial(qap.solve, problem, "mmas-2opt", iterations=50, runs=144)
    return speed_ratio(partial(qap.sweep, problem, "mmas-2opt", grid, iterations=50, runs=4), plain)


FIGURES: dict[str, Callable[[], str]] = {
    "Two cores against one: `mmas-tabu` on tai100a, 4 runs": partial(second_core, "mmas-tabu", 4, 50),
    "The same for `auto` with 1 run": partial(second_core, "auto", 1, 12),
    "A tabu step on fractions against one on integers, at n = 30, 50 and 100": lambda: ", ".join(
        apart(move_on_fractions, name, cores=1) for name in ("tai30a", "tai50a", "tai100a")
    ),
    "A tabu step at n = 1000 against one at n = 100, on one core": partial(apart, step_growth, cores=1),
    "`mmas-tabu` at n = 1000 with a limit of 5 s: peak memory, and search time": partial(apart, large_run),
    "10,000 runs of `mmas-tabu` on tai50a: peak memory": partial(apart, many_runs),
    "`solve_many` on 2,000 problems of n = 20 against 2,000 runs of one, 3 iterations: tabu, 2-opt": partial(
        both_searches, None, 2
    ),
    "`jit(vmap(search))` against those runs on one core, with no compiler options": partial(both_searches, {}, 1),
    "The same with `CPU_COMPILER_OPTIONS`": partial(both_searches, CPU_COMPILER_OPTIONS, 1),
    "The same on two cores, of which one `jit` uses only one": partial(both_searches, CPU_COMPILER_OPTIONS, 2),
    "A 6 × 6 × 4 sweep of tai50b against 144 plain runs, 50 iterations, whole calls": partial(apart, sweep_rate),
}


def main() -> None:
    args = common.parser(__doc__).parse_args()
    ledger = common.Ledger(args.results, "scaling")
    rows = [ledger.measure(lambda run=run: [{"value": run()}], figure=name)[0] for name, run in FIGURES.items()]  # type: ignore[misc]
    common.show(args.docs, "scaling", ["What", "Measured"], [[row["figure"], row["value"]] for row in rows])


if __name__ == "__main__":
    main()
