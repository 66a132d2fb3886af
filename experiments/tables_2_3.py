"""The paper's Tables 2 and 3: mean gaps of 10 runs at its budgets, and the other methods at a like budget."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common
from qap_jax.api.sweep_results.statistics import mean_interval

RUNS, SEED = 10, 0
PAPER = ["rots", "rts", "mmas-tabu", "mmas-2opt"]
# Iterations that make 250 tabu searches of 4n moves, or 1000 descents, or else about 1000n moves' work.
ITERATIONS = {"mmas-tabu": 50, "md-tabu": 50, "genetic-hybrid": 125, "annealing": 10, "relaxation": 5, "auto": 4}
ITERATIONS |= {"mmas-2opt": 200, "mmas-2opt-first": 200, "md-2opt": 200, "ant-system": 100, "has-qap": 100}
METHODS = list(dict.fromkeys([*PAPER, *ITERATIONS]))


def runs(name: str, method: str) -> Iterator[dict[str, Any]]:
    problem = qap.load(name)
    moves = 1000 * problem.size
    iterations = ITERATIONS.get(method, moves)
    if method == "auto":  # Its iterations' work depends on the kind of problem, so a few are counted first.
        trial = qap.solve(problem, method, iterations=iterations, seed=SEED)
        iterations = max(round(iterations * moves / trial.run_work[0]), 1)
    result = qap.solve(problem, method, iterations=iterations, runs=RUNS, seed=SEED)
    yield {"costs": " ".join(map(str, result.run_costs))}


def report(docs: Path, gaps: dict[str, dict[str, np.ndarray]], printed: dict[str, common.Row]) -> None:
    classes: dict[str, list[str]] = {}
    for name, row in printed.items():
        classes.setdefault(row["class"], []).append(name)

    def pooled(method: str, names: list[str]) -> np.ndarray:
        """Each run's mean over the instances."""
        return np.mean([gaps[method][name] for name in names], axis=0)

    def interval(values: np.ndarray) -> str:
        mean, _, high = mean_interval(list(values))
        return f"{mean:.3f} ± {(high or mean) - mean:.3f}"

    def beside(method: str, names: list[str], judged: bool) -> str:
        ours, theirs = pooled(method, names), np.mean([float(printed[name][method]) for name in names])
        missed = judged and ours.mean() > 1.5 * theirs + 0.05
        return f"{interval(ours)} ({theirs:.3f}){' **above the margin**' if missed else ''}"

    header = [f"`{method}`" for method in PAPER]
    by_class = [[kind, *(beside(method, names, True) for method in PAPER)] for kind, names in classes.items()]
    common.show(docs, "paper_classes", ["Class", *header], by_class)
    by_name = [[name, *(beside(method, [name], False) for method in PAPER)] for name in printed]
    common.show(docs, "paper_instances", ["Instance", *header], by_name)
    everyone = [[f"`{method}`", *(interval(pooled(method, names)) for names in classes.values())] for method in gaps]
    common.show(docs, "all_methods", ["Method", *classes], everyone)


def main() -> None:
    args = common.parser(__doc__).parse_args()
    common.keep_compiled_programs()
    ledger, printed = common.Ledger(args.results, "tables_2_3"), common.printed_values()
    gaps: dict[str, dict[str, np.ndarray]] = {method: {} for method in METHODS}
    for method in METHODS:
        for name, paper in printed.items():
            (row,) = ledger.measure(partial(runs, name, method), method=method, instance=name)
            gaps[method][name] = np.array([common.gap(cost, paper["cost_in_1997"]) for cost in row["costs"].split()])
    report(args.docs, gaps, printed)


if __name__ == "__main__":
    main()
