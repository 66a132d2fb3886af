"""`auto` on two cores at several budgets. Every instance is disguised anew for each seed.

short: beside the plain methods, at 0.1 s and 1 s, on each of the paper's classes.
release: the same, beside another checkout's `auto`.
blocks: on instances made of nested blocks, or of a hidden mesh.
"""

import argparse
from collections.abc import Callable, Iterator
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


def solved_gap(flow: np.ndarray, distance: np.ndarray, known: float, method: str, seconds: float, seed: int) -> float:
    result = qap.solve(qap.Problem(flow, distance), method, time_limit=seconds, seed=seed, target=known)
    return common.gap(result.cost, known)


class Runs:
    def __init__(self, args: argparse.Namespace) -> None:
        self._ledger, self._folders = common.Ledger(args.results, f"budgets_{args.part}"), args.instances

    def mean_gap(self, name: str, method: str, seconds: float, seeds: int, solve: Callable = solved_gap) -> float:
        def gaps() -> Iterator[dict[str, Any]]:
            problem = common.find(name, self._folders)
            known = PUBLISHED.get(name, qap.best_known(problem))
            copies = (common.disguised(problem, seed) for seed in range(seeds))
            found = [solve(copy.flow, copy.distance, known, method, seconds, seed) for seed, copy in enumerate(copies)]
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


def release(args: argparse.Namespace) -> None:
    """The two take turns on each instance."""
    runs, table = Runs(args), []
    with common.checkout(args.against) as other:

        def theirs(flow: np.ndarray, distance: np.ndarray, known: float, _: str, seconds: float, seed: int) -> float:
            return other.submit(solved_gap, flow, distance, known, "auto", seconds, seed).result()

        for kind, names in classes().items():
            for seconds, seeds in SHORT.items():
                gaps = [
                    [
                        runs.mean_gap(name, "auto", seconds, seeds),
                        runs.mean_gap(name, "release", seconds, seeds, theirs),
                    ]
                    for name in names
                ]
                table.append([kind, seconds, *(f"{gap:.3f}" for gap in np.mean(gaps, axis=0))])
    common.show(args.docs, "release", ["Class", "Seconds", "`auto`", "`auto` of 334fbe8"], table)


def blocks(args: argparse.Namespace) -> None:
    runs = Runs(args)
    table = [[name, limit, f"{runs.mean_gap(name, 'auto', limit, BLOCK_SEEDS):.2f}"] for name, limit in BLOCKS.items()]
    common.show(args.docs, "blocks", ["Instance", "Seconds, at most", "Mean gap, %"], table)


def main() -> None:
    parts = {part.__name__: part for part in (short, release, blocks)}
    parser = common.parser(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--against", type=Path, help="for release: a folder that holds another checkout's qap_jax")
    parser.add_argument("--instances", type=Path, nargs="*", default=[], help="folders to look in before QAPLIB")
    args = parser.parse_args()
    if args.part == "release" and args.against is None:
        parser.error("release needs --against")
    common.pin_to_cores(2)
    parts[args.part](args)


if __name__ == "__main__":
    main()
