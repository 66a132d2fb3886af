"""Compile what an A100 gets by default, on a machine with no GPU, and read the result.

Needs the extra `gpu-compile`. Nothing here runs on a GPU: the rates that it prints are estimates from counts.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np

import qap_jax as qap
from experiments import common, families, gpu_compiler, lockstep_runs
from experiments.gpu_compiler import MOVES_IN_A_PASS, Planned, move_loop
from experiments.hlo import Module
from qap_jax.local_search import base as local_search
from qap_jax.methods import get_method
from qap_jax.run.engine.memory import bytes_needed
from qap_jax.run.hardware import CALLS_ON_A_GPU
from qap_jax.run.planning.plan import MAIN, OPENING
from qap_jax.run.planning.shape import bytes_for_a_call
from qap_jax.run.request import Job

Figures = Iterator[dict[str, Any]]
SOLVE, SOLVE_MANY, SWEEP, SEARCH = "`solve`", "`solve_many`", "`sweep`", "`vmap(search)`"
_SWEPT_RUNS = 16


class Case(NamedTuple):
    call: str
    #: A method's name. "opening" is the first of `auto`'s two programs, and "auto" is its colony.
    method: str
    #: The runs, problems, cells or lanes.
    count: int  # type: ignore[assignment]
    size: int = 100
    family: str = "uniform"

    @property
    def title(self) -> list[str]:
        what = {SOLVE: "runs", SOLVE_MANY: "problems", SWEEP: f"cells of {_SWEPT_RUNS} runs", SEARCH: "problems"}
        method = {"opening": "`auto`, opening", "auto": "`auto`, colony"}.get(self.method, f"`{self.method}`")
        kind = "" if self.family == "uniform" else f", {self.family}"
        return [f"{self.call}, {self.count:,} {what[self.call] if self.count > 1 else 'run'}{kind}", method]

    def problems(self, count: int) -> list[qap.Problem]:
        rng = np.random.default_rng(0)
        return [getattr(families, self.family)(self.size, rng) for _ in range(count)]

    def planned(self, chunk_size: int | None = None) -> Planned | None:
        method = get_method("auto" if self.method == "opening" else self.method)
        problems = self.problems(self.count if self.call == SOLVE_MANY else 1)
        jobs, runs = [Job(problem, method) for problem in problems], self.count if self.call == SOLVE else 1
        if self.call == SWEEP:
            jobs = [Job(problems[0], method.replace(rho=rho)) for rho in np.linspace(0.5, 0.95, self.count).tolist()]
            runs = _SWEPT_RUNS
        return gpu_compiler.planned(jobs, runs, OPENING if self.method == "opening" else MAIN, chunk_size)

    def module(self) -> Module:
        if self.call != SEARCH:
            program = self.planned()
            assert program is not None
            return program.module
        batched = jax.vmap(partial(qap.search, method=self.method, symmetric=self.family == "uniform"))
        matrices = jax.ShapeDtypeStruct((self.count, self.size, self.size), np.int32)
        compiled = gpu_compiler.compile_for_a100(batched, matrices, matrices, np.zeros((self.count, 2), np.uint32))
        return Module(compiled.as_text() or "")


MOVES = [
    Case(SOLVE, "opening", 1),
    Case(SOLVE, "auto", 1),
    Case(SOLVE_MANY, "auto", 64),
    Case(SOLVE_MANY, "auto", 64, family="asymmetric"),
    Case(SOLVE, "mmas-tabu", 64),
    Case(SOLVE_MANY, "mmas-tabu", 600),
    Case(SOLVE_MANY, "mmas-tabu", 600, family="asymmetric"),
    Case(SWEEP, "mmas-tabu", 32),
    Case(SEARCH, "mmas-tabu", 600),
    Case(SOLVE, "mmas-2opt", 64),
    Case(SOLVE_MANY, "mmas-2opt", 600),
]


def figures_of_a_move(module: Module) -> dict[str, Any]:
    loop = move_loop(module)
    searches = gpu_compiler.lanes_in(module, loop)
    return {
        "kernels": len(module.kernels(loop.body)) / MOVES_IN_A_PASS,
        "bytes": round(module.bytes_moved(loop.body) / MOVES_IN_A_PASS / searches),
        "operations": round(module.operations(loop.body) / MOVES_IN_A_PASS / searches),
        "searches": searches,
    }


def _move_row(args: argparse.Namespace, case: Case) -> common.Row:
    return common.Ledger(args.results, "a100_moves").measure(
        lambda: [figures_of_a_move(case.module())], **case._asdict()
    )[0]


def moves(args: argparse.Namespace) -> None:
    table = []
    for case in MOVES:
        row = _move_row(args, case)
        table.append(
            [*case.title, f"{int(row['searches']):,}", f"{float(row['kernels']):g}", f"{int(row['bytes']) / 1e3:.1f}"]
        )
    header = ["Call", "Method", "Searches in lockstep", "Kernels in a move", "kB for a move of one search"]
    common.show(args.docs, "a100_moves", header, table)


class Gpu(NamedTuple):
    """From NVIDIA's data sheets: the SXM models with 40 and 80 GB. Each core has 64 lanes for 32-bit integers."""

    name: str
    bytes_per_second: float
    operations_per_second: float


GPUS = [Gpu("A100", 1.555e12, 108 * 64 * 1.41e9), Gpu("H100", 3.35e12, 132 * 64 * 1.98e9)]
# An assumption: the time from one small kernel's start to the next one's.
LAUNCH_SECONDS = 3e-6
RATES = [
    Case(SOLVE_MANY, "mmas-tabu", count, size)
    for size, wide in ((20, 3000), (50, 2000), (100, 600))
    for count in (64, wide)
]


def rates(args: argparse.Namespace) -> None:
    table = []
    for case in RATES:
        row = {name: float(value) for name, value in _move_row(args, case).items() if name not in Case._fields}
        cells = [case.size, f"{row['searches']:,.0f}", f"{row['bytes'] / 1e3:.1f}", f"{row['operations'] / 1e3:.0f}"]
        for gpu in GPUS:
            seconds = {
                "bytes": row["bytes"] / gpu.bytes_per_second,
                "arithmetic": row["operations"] / gpu.operations_per_second,
                "launches": row["kernels"] * LAUNCH_SECONDS / row["searches"],
            }
            bounds = " / ".join(f"{1e-6 / each:.0f}" for each in seconds.values())
            cells.append(f"{bounds}: **{max(seconds, key=seconds.__getitem__)}**")
        table.append(cells)
    header = [
        "n",
        "Searches",
        "kB",
        "Thousand operations",
        *(f"{gpu.name}: bytes / arithmetic / launches" for gpu in GPUS),
    ]
    common.show(args.docs, "a100_rates", header, table)


class Run(NamedTuple):
    """A case that a CPU can run. A wide chunk and the slots of its queues are both made `smaller` by a factor."""

    case: Case
    chunk: int
    smaller: int
    steps_before: int
    steps: int


RUNS = [
    Run(Case(SOLVE, "opening", 1, 30), 1, 1, 0, 6),
    Run(Case(SOLVE, "opening", 1, 100), 1, 1, 0, 8),
    Run(Case(SOLVE_MANY, "opening", 2, 100), 2, 128, 0, 7),
    Run(Case(SOLVE, "auto", 1, 30), 1, 1, 1, 1),
    Run(Case(SOLVE_MANY, "auto", 2, 30), 2, 128, 1, 1),
    Run(Case(SOLVE_MANY, "auto", 2, 30, "grid"), 2, 128, 1, 1),
    Run(Case(SOLVE_MANY, "auto", 2, 100, "grid"), 2, 32, 1, 1),
    Run(Case(SOLVE_MANY, "mmas-tabu", 64, 30), 64, 1, 1, 2),
    Run(Case(SOLVE_MANY, "mmas-tabu", 16, 100), 16, 1, 0, 1),
    Run(Case(SOLVE, "mmas-2opt", 818, 30), 818, 32, 5, 5),
    Run(Case(SOLVE, "mmas-2opt", 154, 100), 154, 32, 2, 2),
    Run(Case(SOLVE_MANY, "mmas-2opt", 64, 30), 64, 1, 5, 5),
]


def iteration_figures(run: Run) -> Figures:
    with patch.object(local_search, "CELLS_IN_SLOTS", local_search.CELLS_IN_SLOTS // run.smaller):
        with lockstep_runs.numbered_loops():
            program = run.case.planned(run.chunk)
        assert program is not None
        counts = lockstep_runs.counted(program.stage, program.shape, run.steps_before, run.steps)
    by_loop = program.module.bytes_by_loop(counts.passes)
    of_moves, of_relaxing = (
        sum(size for path, size in by_loop.items() if name in path) for name in ("moves", "gradient_step")
    )
    yield {
        "active": f"{counts.active_moves / counts.lane_moves:.3f}",
        "outside": f"{(by_loop.total() - of_moves - of_relaxing) / of_moves:.3f}",
        "relaxing": f"{of_relaxing / of_moves:.3f}",
    }


def iterations(args: argparse.Namespace) -> None:
    ledger, table = common.Ledger(args.results, "a100_iterations"), []
    for run in RUNS:
        (row,) = ledger.measure(partial(iteration_figures, run), **run.case._asdict())
        call, method = run.case.title
        call = call if run.smaller == 1 else f"{run.case._replace(count=run.chunk * run.smaller).title[0]}"
        table.append(
            [call, method, run.case.size, *(f"{float(row[name]):.0%}" for name in ("active", "outside", "relaxing"))]
        )
    header = [
        "Call",
        "Method",
        "n",
        "Active moves",
        "Other bytes, over the moves'",
        "Gradient steps' bytes, over the moves'",
    ]
    common.show(args.docs, "a100_iterations", header, table)


MEMORY = [
    Case(SOLVE, method, runs, size)
    for method, size, runs in [
        ("auto", 12, 1),
        ("auto", 12, 10_000),
        ("auto", 100, 52),
        ("opening", 100, 10_000),
        ("auto", 1000, 1),
        ("auto", 1000, 10_000),
        ("mmas-tabu", 100, 10_000),
        ("mmas-tabu", 1000, 10_000),
    ]
]


def memory_figures(case: Case) -> Figures:
    program = case.planned()
    yield {"lanes": program.shape.chunk if program else 0, "bytes": bytes_needed(program.program) if program else 0}


def memory(args: argparse.Namespace) -> None:
    ledger, table = common.Ledger(args.results, "a100_memory"), []
    for case in MEMORY:
        (row,) = ledger.measure(partial(memory_figures, case), **case._asdict())
        needed = f"{CALLS_ON_A_GPU * int(row['bytes']) / 1e9:.1f}"
        figures = [f"{int(row['lanes']):,}", needed] if int(row["lanes"]) else ["on the CPU", ""]
        table.append([case.title[1], case.size, f"{case.count:,}", *figures])
    allowed = CALLS_ON_A_GPU * bytes_for_a_call(gpu_compiler.a100()) / 1e9
    header = ["Method", "n", "Runs", "Runs in a call", f"GB that XLA needs for both calls, of {allowed:.1f} planned"]
    common.show(args.docs, "a100_memory", header, table)


def main() -> None:
    parts = {part.__name__: part for part in (moves, rates, iterations, memory)}
    parser = common.parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="only this part")
    args = parser.parse_args()
    # With no GPU to start on, JAX would drop the plugin that holds the compiler.
    jax.config.update("jax_platforms", "cpu")
    for part in [parts[args.part]] if args.part else parts.values():
        part(args)


if __name__ == "__main__":
    main()
