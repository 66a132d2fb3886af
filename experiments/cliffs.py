"""`auto` on problems that are a small step from a clean benchmark, on two cores.

Each family is made from a seed and shuffled. Each figure is the mean of three seeds.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import networkx
import numpy as np

import qap_jax as qap
from experiments import common, machines
from experiments.changes import CHANGES
from qap_jax.io import InputNote

SEEDS, CORES = 3, 2
Figures = Iterator[dict[str, Any]]

BENCHMARKS, BENCHMARK_SECONDS = ["dre56", "dre110", "tai175e01", "tai343e01"], 10


def mean(ledger: common.Ledger, measure: Callable[[int], Figures], column: str, **key: Any) -> float:
    rows = [ledger.measure(partial(measure, seed), **key, seed=seed)[0] for seed in range(SEEDS)]
    return float(np.mean([float(row[column]) for row in rows]))


def changed_benchmarks(args: argparse.Namespace) -> None:
    @cache
    def solved_clean(name: str, seed: int) -> tuple[qap.Problem, np.ndarray]:
        problem = common.disguised(common.find(name, args.instances), seed)
        return problem, qap.solve(problem, time_limit=BENCHMARK_SECONDS, seed=seed).assignment

    def ratio(name: str, change: str, seed: int) -> Figures:
        changed, clean_answer = CHANGES[change](*solved_clean(name, seed), np.random.default_rng(seed))
        result = qap.solve(changed, time_limit=BENCHMARK_SECONDS, seed=seed)
        yield {"ratio": result.cost / changed.cost(clean_answer)}

    ledger, table = common.Ledger(args.results, "cliffs_changes"), []
    for name in BENCHMARKS:
        ratios = [mean(ledger, partial(ratio, name, each), "ratio", instance=name, change=each) for each in CHANGES]
        table.append([name, *(f"{value:.3f}" for value in ratios)])
    common.show(args.docs, "cliffs_changes", ["Instance", *CHANGES], table)


def fitting_programs(rng: np.random.Generator) -> Iterator[tuple[str, Any, Any, int]]:
    """A name, a program, a machine that it fits, and the time limit."""
    for sides in [(32, 32), (20, 30), (8, 8, 8), (6, 10, 12)]:
        yield f"A {' × '.join(map(str, sides))} torus on itself", machines.torus(*sides), machines.torus(*sides), 10
    yield "A hypercube of 512 on itself", networkx.hypercube_graph(9), networkx.hypercube_graph(9), 10
    for device in itertools.starmap(machines.heavy_hex, [(7, 15), (9, 19), (13, 27)]):
        size = 3 * len(device) // 4
        # A heavy-hex device has no ring whose length is not a multiple of 4.
        programs = {
            "ring": networkx.cycle_graph(size // 4 * 4),
            "chain": networkx.path_graph(size),
            "tree": machines.subtree(device, size, rng),
        }
        for shape, program in programs.items():
            yield f"A {shape} of {len(program)} on a heavy-hex device of {len(device)}", program, device, 3


def programs_on_machines(args: argparse.Namespace) -> None:
    def ratio(place: int, seed: int) -> Figures:
        rng = np.random.default_rng(seed)
        _, program, machine, seconds = list(fitting_programs(rng))[place]
        problem = machines.mapping(program, machine, rng)
        result = qap.solve(problem, time_limit=seconds, seed=seed)
        yield {"ratio": result.cost / problem.flow.sum(), "seconds": result.search_seconds}

    ledger, table = common.Ledger(args.results, "cliffs_machines"), []
    for place, (name, *_, limit) in enumerate(fitting_programs(np.random.default_rng(0))):
        cost, seconds = (mean(ledger, partial(ratio, place), column, case=name) for column in ("ratio", "seconds"))
        table.append([name, limit, f"{cost:.3f}", f"{seconds:.1f}"])
    common.show(args.docs, "cliffs_machines", ["Problem", "Limit, s", "Cost over the optimum", "Used, s"], table)


def main() -> None:
    parts = {"changes": changed_benchmarks, "machines": programs_on_machines}
    parser = common.parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="only this part")
    parser.add_argument("--instances", type=Path, nargs="*", default=[], help="folders that hold the benchmarks")
    args = parser.parse_args()
    common.pin_to_cores(CORES)
    warnings.simplefilter("ignore", InputNote)
    for part in [parts[args.part]] if args.part else parts.values():
        part(args)


if __name__ == "__main__":
    main()
