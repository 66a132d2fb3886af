"""`auto` against ACOQAP and SciPy's FAQ with restarts: equal search time on one core, run one after another.

`auto` also runs as a command of its own by the wall clock, with an empty cache and with a full one. Every solver is
told the best-known cost as a place to stop, which saves time and changes no gap.
"""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common, figures, peers
from experiments.start_up import SOLVE, process
from qap_jax.io import cache_dir, write_qaplib
from qap_jax.methods.auto import Auto
from qap_jax.run.planning.plan import iterations_with_every_program

INSTANCES = ["tai40a", "tai100a", "tai80b", "tai150b", "sko100a", "tho150", "lipa90b", "tai256c", "dre56", "tai75e01"]
INSTANCES += ["tai35a", "sko90", "lipa70a", "tai45e01"]
PEERS = ["acoqap-2opt", "acoqap-tabu", "scipy-faq"]
DISGUISED, COLD, WARM = "auto, disguised", "auto, wall clock, empty cache", "auto, wall clock, full cache"
SEEDS = 3


def by_the_wall_clock(problem: qap.Problem, seconds: float, seed: int, target: float, cache: Path) -> peers.Trace:
    """The whole command `qap-jax solve`, from the start of its process."""
    with tempfile.TemporaryDirectory() as folder:
        write_qaplib(Path(folder) / "problem.dat", problem)
        flags = ["--json", "--deadline", str(seconds), "--seed", str(seed), "--target", str(target)]
        used, output = process([*SOLVE, f"{folder}/problem.dat", *flags], cache)
    return [(used, json.loads(output)["cost"])]


def run(args: Any, problem: qap.Problem, solver: str, seed: int) -> Iterator[dict[str, Any]]:
    known = qap.best_known(problem)
    if known is None:
        raise SystemExit(f"{problem.name} has no best-known cost")
    if solver == COLD:
        with tempfile.TemporaryDirectory() as empty:
            trace = by_the_wall_clock(problem, args.seconds, seed, known, Path(empty))
    elif solver == WARM:
        # This leaves the programs in the usual cache.
        qap.solve(problem, iterations=iterations_with_every_program(Auto(), problem.size))
        trace = by_the_wall_clock(problem, args.seconds, seed, known, cache_dir())
    elif solver.startswith("auto"):
        given = common.disguised(problem, seed) if solver == DISGUISED else problem
        result = qap.solve(given, time_limit=args.seconds, seed=seed, target=known)
        trace = [(seconds, float(cost)) for seconds, _, cost in result.history]
    elif solver == "scipy-faq":
        trace = peers.scipy_faq(problem, args.seconds, seed, known)
    else:
        trace = peers.acoqap(args.acoqap, problem, solver.removeprefix("acoqap-"), args.seconds, seed, known).trace
    yield {"best_known": known, "trace": figures.trace_text(trace)}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--acoqap", type=Path, required=True, help="its binary")
    parser.add_argument("--instances", type=Path, nargs="*", default=[], help="folders to look in before QAPLIB")
    parser.add_argument("--seconds", type=float, default=10)
    args = parser.parse_args()
    common.pin_to_cores(1)
    ledger, table, panels = common.Ledger(args.results, "race"), [], {}
    for name in INSTANCES:
        problem, rows = common.find(name, args.instances), {}
        for solver in ["auto", DISGUISED, COLD, WARM, *PEERS]:
            key = {"instance": name, "solver": solver, "seconds": args.seconds}
            for seed in range(SEEDS):
                ledger.measure(partial(run, args, problem, solver, seed), **key, seed=seed)
            rows[solver] = ledger.select(**key)
        gaps = {solver: np.mean([figures.final_gap(row) for row in runs]) for solver, runs in rows.items()}
        best_peer = min(gaps[peer] for peer in PEERS)
        ratio = f"{gaps['auto'] / best_peer:.2f}" if best_peer > 0 else "tie" if gaps["auto"] <= 0 else "lost"
        table.append([name, *(f"{gap:.3f}" for gap in gaps.values()), ratio])
        panels[name] = {solver: rows[solver] for solver in ["auto", *PEERS]}
    ours = ["`auto`", "Disguised", "Wall clock, empty cache", "Wall clock, full cache"]
    header = ["Instance", *ours, "ACOQAP 2-opt", "ACOQAP tabu", "SciPy FAQ", "`auto` ÷ best peer"]
    common.show(args.docs, "race", header, table)
    figures.plot_gaps(args.docs / "race.png", panels, 1, args.seconds)


if __name__ == "__main__":
    main()
