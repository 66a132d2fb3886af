"""`auto` on two cores: all of QAPLIB at 10 s each, five hard instances at 60 s, and n = 1000 against SciPy's FAQ.

On QAPLIB the best-known cost is given as a place to stop, which saves time and changes no gap.
"""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common, peers
from qap_jax.io import generate

HARD = ["tai100a", "tai150b", "tho150", "sko100a", "tai256c"]


def run(name: str, seconds: float) -> Iterator[dict[str, Any]]:
    problem = qap.load(name)
    known = qap.best_known(problem)
    result = qap.solve(problem, time_limit=seconds, target=known)
    yield {"cost": result.cost, "best_known": known, "used": f"{result.search_seconds:.2f}"}


def large(solver: str) -> Iterator[dict[str, Any]]:
    problem = generate("uniform", 1000, seed=1)
    cost = qap.solve(problem, time_limit=60).cost if solver == "auto" else peers.scipy_faq(problem, 60, 0)[-1][1]
    yield {"cost": int(cost)}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument(
        "--qaplib", type=Path, default=os.environ.get("QAPLIB_DIR"), required="QAPLIB_DIR" not in os.environ
    )
    args = parser.parse_args()
    common.pin_to_cores(2)
    ledger = common.Ledger(args.results, "quality")

    def gap(name: str, seconds: int) -> float:
        (row,) = ledger.measure(partial(run, str(args.qaplib / f"{name}.dat"), seconds), instance=name, seconds=seconds)
        return common.gap(row["cost"], row["best_known"])

    gaps = {path.stem: gap(path.stem, 10) for path in sorted(args.qaplib.glob("*.dat"))}
    missed = ", ".join(f"{name} {value:.3f}" for name, value in gaps.items() if value > 0)
    row = [len(gaps), f"{np.mean(list(gaps.values())):.4f}", sum(value <= 0 for value in gaps.values()), missed]
    common.show(args.docs, "qaplib", ["Instances", "Mean gap, %", "Best known reached", "The others' gaps, %"], [row])
    common.show(args.docs, "hard", ["Instance", *HARD], [["Gap, %", *(f"{gap(name, 60):.3f}" for name in HARD)]])
    ledger = common.Ledger(args.results, "large")
    costs = [ledger.measure(partial(large, solver), solver=solver)[0]["cost"] for solver in ("auto", "scipy-faq")]
    common.show(args.docs, "large", ["Cost of `auto`", "Cost of SciPy's FAQ"], [costs])


if __name__ == "__main__":
    main()
