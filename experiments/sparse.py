"""`auto` on large and sparse problems, on two cores, beside SciPy's FAQ, Scotch and KaHIP.

Each run has a process of its own, and is told nothing but the matrices. A peer that is not installed is left out.
"""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from experiments import common, sparse_growth, sparse_peers
from experiments.sparse_cases import ALIGNMENTS, CASES, LAYOUTS, MAPPINGS, Case
from qap_jax.io import generate

SEEDS = 3
_EARLY_SECONDS = 3
# A run of Scotch takes under a second and one of KaHIP about four, so this allows restarts.
_MAPPER_SECONDS = 30
_FIELDS = ["nodes", "figure", "right", "early", "seconds", "gigabytes"]
_DENSE = [
    ("uniform", 1000, 5),
    ("structured", 1000, 5),
    ("uniform", 2000, 30),
    ("uniform", 4000, 5),
]


def scored(case: Case, assignment: np.ndarray) -> dict[str, Any]:
    right = "" if case.truth is None else f"{(assignment == case.truth).mean():.4f}"
    return {"figure": f"{case.problem.cost(assignment) / case.reference:.5f}", "right": right}


def ours(name: str, folder: Path, seed: int) -> dict[str, Any]:
    case = CASES[name](folder, seed)
    result = qap.solve(case.problem, time_limit=case.seconds, seed=seed)
    early = [point.cost for point in result.history if point.seconds <= _EARLY_SECONDS]
    return scored(case, result.assignment) | {
        "nodes": case.problem.size,
        "early": f"{early[-1] / case.reference:.5f}" if early else "",
        "seconds": f"{result.search_seconds:.1f}",
        "gigabytes": f"{common.peak_gigabytes():.2f}",
    }


def run(args: Any, name: str, solver: str, seed: int) -> Iterator[dict[str, Any]]:
    case = CASES[name](args.graphs, seed)
    if solver == "auto":
        row = common.apart(ours, name, args.graphs, seed)
    elif solver != "faq":
        mapper = sparse_peers.scotch if solver == "scotch" else partial(sparse_peers.kahip, args.kaffpa)
        row = {"figure": sparse_peers.best_of_restarts(case.problem, mapper, _MAPPER_SECONDS) / case.reference}
    elif not sparse_peers.faq_fits(case.problem):
        row = {"figure": "too large"}
    else:
        found = sparse_peers.faq(case.problem, case.seconds)
        row = {"figure": "no answer"} if found is None else scored(case, found)
    yield dict.fromkeys(_FIELDS, "") | row


def run_dense(kind: str, size: int, seconds: int) -> Iterator[dict[str, Any]]:
    problem = generate(kind, size)
    found = sparse_peers.faq(problem, seconds)
    cost = qap.solve(problem, time_limit=seconds).cost
    yield {"auto": cost, "faq": "no answer" if found is None else problem.cost(found)}


def mean(rows: list[common.Row], field: str, form: str) -> str:
    """The field's mean, or the word that stands in place of a number."""
    values = [row[field] for row in rows]
    words = [value for value in values if not value[:1].isdigit()]
    return words[0] if words else format(np.mean(list(map(float, values))), form) if values else ""


def show_tables(docs: Path, ledger: common.Ledger) -> None:
    def row(name: str, form: str, peers: list[str]) -> list[str]:
        def figure(solver: str) -> str:
            rows = ledger.select(case=name, solver=solver)
            right = mean(rows, "right", ".1%")
            return mean(rows, "figure", form) + (f" ({right})" if right else "")

        runs = ledger.select(case=name, solver="auto")
        peak = max(run["gigabytes"] for run in runs)
        facts = [
            mean(runs, "nodes", ",.0f"),
            mean(runs, "early", form),
            figure("auto"),
            mean(runs, "seconds", ".0f"),
            peak,
        ]
        return [name, *facts, *map(figure, peers)]

    header = ["Problem", "Nodes", f"`auto` after {_EARLY_SECONDS} s", "`auto`", "Seconds", "GB", "SciPy FAQ"]
    common.show(docs, "sparse_layouts", header, [row(name, ".3f", ["faq"]) for name in LAYOUTS])
    common.show(docs, "sparse_alignments", header, [row(name, ".4f", ["faq"]) for name in ALIGNMENTS])
    mappings = [row(name, ",.0f", ["faq", "scotch", "kahip"]) for name in MAPPINGS]
    common.show(docs, "sparse_mappings", [*header, "Scotch", "KaHIP"], mappings)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--graphs", type=Path, default=Path("graphs"), help="the folder of the edge lists")
    parser.add_argument("--kaffpa", type=Path, default=shutil.which("kaffpa"), help="KaHIP's partitioner")
    args = parser.parse_args()
    if not (args.graphs / "arrangements.csv").exists():
        parser.error(f"{args.graphs} has no arrangements.csv; give the folder of graphs with --graphs")
    common.pin_to_cores(2)

    ledger = common.Ledger(args.results, "sparse_growth")
    for name in sparse_growth.FIGURES:
        ledger.measure(partial(sparse_growth.measured, name), figure=name)
    common.show(args.docs, "sparse_growth", ["What", "Measured"], [list(row.values()) for row in ledger.rows])

    ledger = common.Ledger(args.results, "sparse")
    mappers = ["scotch"] * bool(shutil.which("scotch_gmap")) + ["kahip"] * bool(args.kaffpa)
    jobs = [(name, "auto", seed) for seed in range(SEEDS) for name in CASES]
    jobs += [(name, mapper, 0) for name in MAPPINGS for mapper in mappers] + [(name, "faq", 0) for name in CASES]
    for name, solver, seed in jobs:
        ledger.measure(partial(run, args, name, solver, seed), case=name, solver=solver, seed=seed)
    show_tables(args.docs, ledger)

    ledger = common.Ledger(args.results, "large_dense")
    rows = [ledger.measure(partial(run_dense, *case), kind=case[0], n=case[1], seconds=case[2])[0] for case in _DENSE]
    header = ["Kind", "n", "Seconds", "Cost of `auto`", "Cost of SciPy's FAQ"]
    common.show(args.docs, "large_dense", header, [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()
