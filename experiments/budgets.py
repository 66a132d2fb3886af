"""`auto` on two cores at several budgets. Every instance is disguised anew for each seed.

short: beside the plain methods, at 0.1 s and 1 s, on each of the paper's classes.
blocks: on instances made of nested blocks, or of a hidden mesh.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common

PLAIN = ["mmas-tabu", "mmas-2opt", "rots", "rts", "has-qap", "genetic-hybrid", "relaxation"]
#: Seconds, and the seeds that each gets.
SHORT = {0.1: 6, 1: 2}
BLOCKS = {"tai175e01": 10, "tai343e01": 10, "tai729e01": 60, "dre110": 60}
BLOCK_SEEDS = 3
#: The catalogue's cost of these is this project's own, so gaps are measured against the published one.
PUBLISHED = {"tai175e01": 59286}


def solved_gap(problem: qap.Problem, known: float | None, method: str, seconds: float, seed: int) -> float:
    result = qap.solve(problem, method, time_limit=seconds, seed=seed, target=known)
    return common.gap(result.cost, known)


class Runs:
    def __init__(self, args: argparse.Namespace) -> None:
        self._ledger, self._folders = common.Ledger(args.results, f"budgets_{args.part}"), args.instances

    def mean_gap(self, name: str, method: str, seconds: float, seeds: int) -> float:
        def gaps() -> Iterator[dict[str, Any]]:
            problem = common.find(name, self._folders)
            known = PUBLISHED.get(name, qap.best_known(problem))
            copies = (common.disguised(problem, seed) for seed in range(seeds))
            found = [solved_gap(copy, known, method, seconds, seed) for seed, copy in enumerate(copies)]
            yield {"gaps": " ".join(f"{gap:.4f}" for gap in found)}

        (row,) = self._ledger.measure(gaps, instance=name, method=method, seconds=seconds)
        return float(np.mean([float(gap) for gap in row["gaps"].split()]))


def classes() -> dict[str, list[str]]:
    """The instances of each of the paper's classes."""
    printed = common.printed_values()
    kinds = dict.fromkeys(row["class"] for row in printed.values())
    return {kind: [name for name, row in printed.items() if row["class"] == kind] for kind in kinds}


def short(args: argparse.Namespace) -> None:
    runs, table = Runs(args), []
    for kind, names in classes().items():
        for seconds, seeds in SHORT.items():
            gaps = [[runs.mean_gap(name, method, seconds, seeds) for method in ["auto", *PLAIN]] for name in names]
            ours, *plain = np.mean(gaps, axis=0)
            table.append([kind, seconds, f"{ours:.3f}", f"{min(plain):.3f}", f"`{PLAIN[np.argmin(plain)]}`"])
    common.show(args.docs, "short", ["Class", "Seconds", "`auto`", "The best plain method", "Which"], table)


def blocks(args: argparse.Namespace) -> None:
    runs = Runs(args)
    table = [[name, limit, f"{runs.mean_gap(name, 'auto', limit, BLOCK_SEEDS):.2f}"] for name, limit in BLOCKS.items()]
    common.show(args.docs, "blocks", ["Instance", "Seconds, at most", "Mean gap, %"], table)


def main() -> None:
    parts = {part.__name__: part for part in (short, blocks)}
    parser = common.parser(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--instances", type=Path, nargs="*", default=[], help="folders to look in before QAPLIB")
    args = parser.parse_args()
    common.pin_to_cores(2)
    parts[args.part](args)


if __name__ == "__main__":
    main()
