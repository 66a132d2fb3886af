"""`auto` on problems that are a small step from a clean benchmark, on two cores.

Each family is made from a seed and shuffled. Each figure is the mean of three seeds.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import networkx
import numpy as np
from scipy.optimize import quadratic_assignment

import qap_jax as qap
from experiments import common, densities, machines, sparse_cases
from experiments.changes import CHANGES
from qap_jax.io import InputNote

SEEDS, CORES = 3, 2
Figures = Iterator[dict[str, Any]]

BENCHMARKS, BENCHMARK_SECONDS = ["dre56", "dre110", "tai175e01", "tai343e01"], 10
COPY_SIZES, COPY_DENSITIES, COPY_SECONDS = [300, 1000, 2000], [0.01, 0.03, 0.07, 0.15, 0.3], 15
PINNED_SECONDS = 10
#: Sizes and densities on both sides of each threshold in `routing.py`, methods/auto/colony.py and `for_tables.py`.
SWEEP = [(90, 0.04), (120, 0.02), (140, 0.02), (250, 0.02), (270, 0.02), (270, 0.22), (270, 0.28)]
SWEEP += [(600, 0.04), (600, 0.06), (1450, 0.06), (1550, 0.06)]
SWEEP_SECONDS_PER_ITEM, LEAST_SWEEP_SECONDS = 0.006, 2
RIVALS, FAQ_TRIAL_ITERATIONS = ["sparse-annealing", "relaxation", "mmas-tabu", "FAQ"], 2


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


def quality_of(problem: qap.Problem, method: str, seconds: float, seed: int) -> float:
    """The cost, signed so that less is better. FAQ makes as many iterations as fit in the time."""
    sign = -1 if problem.maximize else 1
    if method != "FAQ":
        return sign * qap.solve(problem, method, time_limit=seconds, seed=seed).cost
    flow, distance = problem.flow.astype(float), problem.distance.astype(float)

    def faq(iterations: int) -> Any:
        options = {"maximize": problem.maximize, "maxiter": iterations, "tol": 1e-9, "rng": np.random.default_rng(seed)}
        return quadratic_assignment(flow, distance, options=options)

    began = time.perf_counter()
    faq(FAQ_TRIAL_ITERATIONS)
    return sign * faq(max(int(FAQ_TRIAL_ITERATIONS * seconds / (time.perf_counter() - began)), 1)).fun


def noisy_copies(args: argparse.Namespace) -> None:
    def overlap(size: int, density: float, seed: int) -> Figures:
        problem, truth = densities.copies_with_truth(size, density, np.random.default_rng(seed))
        # Nothing is learnt from searching on once the truth is matched.
        result = qap.solve(problem, time_limit=COPY_SECONDS, target=problem.cost(truth), seed=seed)
        yield {"share": result.cost / problem.cost(truth), "seconds": result.search_seconds}

    ledger, table = common.Ledger(args.results, "cliffs_copies"), []
    for size in COPY_SIZES:
        table.append([f"{size:,}"])
        for density in COPY_DENSITIES:
            measure = partial(overlap, size, density)
            share, seconds = (mean(ledger, measure, each, size=size, density=density) for each in ("share", "seconds"))
            table[-1].append(f"{share:.3f} in {seconds:.1f} s")
    common.show(args.docs, "cliffs_copies", ["Nodes", *(f"{each:.0%} full" for each in COPY_DENSITIES)], table)


def phone_into_email(args: argparse.Namespace) -> None:
    def score(seed: int) -> Figures:
        phone, email = (sparse_cases.read_edges(args.graphs, name) for name in ("phone", "email"))
        flow, truth = sparse_cases.shuffled(phone, phone.max() + 1, seed)
        given = [row for row in common.read_csv(args.graphs / "phone_email_pairs.csv") if row["pinned"] == "yes"]
        pins = {int(np.argsort(truth)[int(row["phone"])]): int(row["email"]) for row in given}
        problem = qap.Problem(flow, sparse_cases.graph(email, email.max() + 1), pins=pins, maximize=True)
        result = qap.solve(problem, time_limit=PINNED_SECONDS, seed=seed)
        yield {"score": result.cost, "truth": problem.cost(truth), "right": np.mean(result.assignment == truth)}

    ledger = common.Ledger(args.results, "cliffs_pins")
    found, truth, right = (mean(ledger, score, column) for column in ("score", "truth", "right"))
    row = [f"{found:,.0f}", f"{truth:,.0f}", f"{right:.0%}"]
    common.show(args.docs, "cliffs_pins", ["Score", "Score of the true match", "Nodes right"], [row])


def across_thresholds(args: argparse.Namespace) -> None:
    """Each cell is how far `auto` is behind the best rival, in %. A negative figure is a lead."""
    ledger = common.Ledger(args.results, "cliffs_thresholds")

    def behind(family: str, size: int, density: float, seed: int) -> float:
        def cost(method: str, seconds: float) -> float:
            def measure() -> Figures:
                problem = densities.FAMILIES[family](size, density, np.random.default_rng(seed))
                yield {"cost": quality_of(problem, method, seconds, seed)}

            (row,) = ledger.measure(measure, family=family, size=size, density=density, seed=seed, method=method)
            return float(row["cost"])

        seconds = max(size * SWEEP_SECONDS_PER_ITEM, LEAST_SWEEP_SECONDS)
        best = min(cost(method, seconds / 2) for method in RIVALS)
        return 100 * (cost("auto", seconds) - best) / abs(best)

    table = []
    for size, density in SWEEP:
        gaps = [
            np.mean([behind(name, size, density, seed) for seed in range(args.seeds)]) for name in densities.FAMILIES
        ]
        table.append([f"{size:,}", f"{density:.0%}", *(f"{gap:.1f}" for gap in gaps)])
    common.show(args.docs, "cliffs_thresholds", ["n", "Density", *densities.FAMILIES], table)


def main() -> None:
    parts = {"changes": changed_benchmarks, "machines": programs_on_machines}
    parts |= {"copies": noisy_copies, "pins": phone_into_email, "thresholds": across_thresholds}
    parser = common.parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="only this part")
    parser.add_argument("--instances", type=Path, nargs="*", default=[], help="folders that hold the benchmarks")
    parser.add_argument("--graphs", type=Path, default=Path("graphs"), help="the folder of phone.csv and email.csv")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="for the sweep across thresholds")
    args = parser.parse_args()
    common.pin_to_cores(CORES)
    warnings.simplefilter("ignore", InputNote)
    for part in [parts[args.part]] if args.part else parts.values():
        part(args)


if __name__ == "__main__":
    main()
