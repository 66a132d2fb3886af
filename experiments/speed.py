"""Whole MMAS iterations per second beside ACOQAP, both on one core, compilation left out.

The two take turns, and each keeps its best of three. Ours is the better of `runs` = 1 and 4.

With `--against`, the other program is another checkout of this package. That prints this checkout's rate over the
other's, as the median of 15 pairs of turns, and saves nothing. Use it to see whether a change has cost any speed.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common, peers

CASES = [("tai30a", "tabu"), ("tai50a", "tabu"), ("tai100a", "tabu"), ("tai100b", "tabu"), ("tai100b", "2opt")]
_PAIRS, _TURN_SECONDS = 15, 0.15


def iterations_per_second(problem: qap.Problem, method: str, runs: int, seconds: float = 1.0) -> float:
    iterations = max(qap.solve(problem, method, time_limit=seconds / 5, runs=runs).iterations, 1) * 5
    return runs * iterations / qap.solve(problem, method, iterations=iterations, runs=runs).search_seconds


def rates(binary: Path, name: str, search: str) -> Iterator[dict[str, Any]]:
    problem, ours, theirs = qap.load(name), [], []
    for seed in range(3):
        theirs.append(peers.acoqap(binary, problem, search, 2, seed).iterations_per_second)
        ours += [iterations_per_second(problem, f"mmas-{search}", runs, 0.7) for runs in (1, 4)]
    yield {"n": problem.size, "ours": f"{max(ours):.2f}", "acoqap": f"{max(theirs):.2f}"}


def _turn(name: str, search: str, runs: int) -> float:
    return iterations_per_second(qap.load(name), f"mmas-{search}", runs, _TURN_SECONDS)


def median_ratio(other: Executor, name: str, search: str, runs: int) -> float:
    """This checkout's rate over the other's. The first pair of turns compiles, and is not counted."""
    case = name, search, runs
    turns = [(_turn(*case), other.submit(_turn, *case).result()) for _ in range(_PAIRS + 1)]
    return float(np.median([ours / theirs for ours, theirs in turns[1:]]))


def print_ratios(folder: Path) -> None:
    with common.checkout(folder) as other:
        for name, search in CASES:
            one, four = (median_ratio(other, name, search, runs) for runs in (1, 4))
            print(f"{name:8} mmas-{search}: {one:.2f} with 1 run, {four:.2f} with 4 runs", flush=True)


def main() -> None:
    parser = common.parser(__doc__)
    rival = parser.add_mutually_exclusive_group(required=True)
    rival.add_argument("--acoqap", type=Path, help="its binary")
    rival.add_argument("--against", type=Path, help="a folder that holds another checkout's qap_jax")
    args = parser.parse_args()
    common.pin_to_cores(1)
    if args.against:
        print_ratios(args.against)
        return
    ledger, table = common.Ledger(args.results, "speed"), []
    for name, search in CASES:
        (row,) = ledger.measure(partial(rates, args.acoqap, name, search), instance=name, search=search)
        ours, theirs = float(row["ours"]), float(row["acoqap"])
        step = f"{1e6 / (ours * 5 * 4 * int(row['n'])):.2f}" if search == "tabu" else ""
        table.append([name, f"`mmas-{search}`", f"{ours:.0f}", f"{theirs:.1f}", f"**{ours / theirs:.1f}**", step])
    header = ["Instance", "Method", "Our iterations/s", "ACOQAP's", "Ratio", "Our µs per tabu step"]
    common.show(args.docs, "speed", header, table)


if __name__ == "__main__":
    main()
