"""How long a new process takes to its first answer, beside F: a process that imports JAX and makes one array."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax
from experiments import common

TURNS, DEADLINE_IN_F = 5, 4
FLOOR = ["-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()"]
SCIPY_CALL = """
import numpy as np
from qap_jax import quadratic_assignment
first, second = np.random.default_rng(0).integers(100, size=(2, 12, 12))
call = lambda: quadratic_assignment(first + first.T, second + second.T)
call()
"""
LATER_CALLS = "import timeit; print(np.median(timeit.repeat(call, number=1, repeat=100)))"
SOLVE = ["-m", "qap_jax", "solve"]


def process(arguments: list[str], cache: Path) -> tuple[float, str]:
    """Its seconds and its output."""
    began, environment = time.perf_counter(), os.environ | {"QAP_JAX_CACHE": str(cache)}
    output = subprocess.check_output(
        [sys.executable, *arguments], env=environment, stderr=subprocess.DEVNULL, text=True
    )
    return time.perf_counter() - began, output


def cold_and_warm(arguments: list[str], cache: Path) -> str:
    turns = []
    for _ in range(TURNS):
        shutil.rmtree(cache, ignore_errors=True)
        turns.append([process(each, cache)[0] for each in (arguments, FLOOR, arguments)])
    cold, floor, warm = np.transpose(turns)
    return f"{np.median(cold / floor):.1f} F with an empty cache, then {np.median(warm / floor):.1f} F"


def by_deadline(cache: Path) -> str:
    turns = []
    for seed in range(TURNS):
        shutil.rmtree(cache, ignore_errors=True)
        floor = np.median([process(FLOOR, cache)[0] for _ in range(3)])
        flags = ["--json", "--seed", str(seed), "--deadline", str(DEADLINE_IN_F * floor)]
        seconds, output = process([*SOLVE, "sko100a", *flags], cache)
        turns.append([seconds / floor, json.loads(output)["gap_percent"]])
    (seconds, gap), (most_seconds, most_gap) = np.median(turns, axis=0), np.max(turns, axis=0)
    return f"Ends at {seconds:.1f} F (at most {most_seconds:.1f}), with a gap of {gap:.2f}% (at most {most_gap:.2f})"


def figures(cache: Path) -> Iterator[dict[str, Any]]:
    measured = {
        "F": f"{np.median([process(FLOOR, cache)[0] for _ in range(TURNS)]):.2f} s",
        "A process that calls `quadratic_assignment` on n = 12": cold_and_warm(["-c", SCIPY_CALL], cache),
        "Each later call in that process": f"{1e3 * float(process(['-c', SCIPY_CALL + LATER_CALLS], cache)[1]):.0f} ms",
        "`qap-jax solve tai50a --iterations 1`": cold_and_warm([*SOLVE, "tai50a", "--iterations", "1"], cache),
        "sko100a with `--deadline` of 4 F and an empty cache": by_deadline(cache),
    }
    return ({"figure": name, "value": value} for name, value in measured.items())


def main() -> None:
    args = common.parser(__doc__).parse_args()
    compileall.compile_dir(Path(qap_jax.__file__).parent, quiet=1)  # As installing does.
    with tempfile.TemporaryDirectory() as folder:
        rows = common.Ledger(args.results, "start_up").measure(partial(figures, Path(folder) / "cache"), turns=TURNS)
    common.show(args.docs, "start_up", ["What", "Measured"], [[row["figure"], row["value"]] for row in rows])


if __name__ == "__main__":
    main()
