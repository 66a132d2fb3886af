"""How long an edge list takes to load, beside `pandas.read_csv`, and how that grows with ten times the edges."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from experiments import common
from qap_jax.io import InputNote, load

EDGES, EDGES_A_NODE, REPEATS = 10**6, 10, 5

#: How a node and a weight are written.
KINDS = {
    "Numbered nodes, whole weights": ("{}", "{:.0f}"),
    "Named nodes, whole weights": ("n{}", "{:.0f}"),
    "Long names, fractions": ("protein_{:07}", "{:.4f}"),
}


def write_edges(path: Path, count: int, node: str, weight: str) -> None:
    """Random edges in random order, which is the worst for a cache."""
    rng, line = np.random.default_rng(0), f"{node},{node},{weight}\n"
    with path.open("w") as file:
        file.write("from,to,weight\n")
        for _ in range(count // EDGES):
            ends, weights = rng.integers(count // EDGES_A_NODE, size=(2, EDGES)), rng.uniform(1, 99, EDGES)
            file.writelines(map(line.format, *ends.tolist(), weights.tolist()))


def ours(path: Path, count: int) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        load(flow=path, grid=(1, count // EDGES_A_NODE))


def _seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def least_seconds(small: Path, large: Path) -> list[float]:
    """Ours and pandas' on the small file, and then on the large. They take turns."""
    import pandas

    runs = [
        run
        for path, count in ((small, EDGES), (large, 10 * EDGES))
        for run in (partial(ours, path, count), partial(pandas.read_csv, path))
    ]
    return np.min([[_seconds(run) for run in runs] for _ in range(REPEATS)], axis=0).tolist()


def added_gigabytes(path: Path, count: int) -> float:
    import scipy.sparse  # noqa: F401  Its import is no part of the growth.

    before = common.peak_gigabytes()
    ours(path, count)
    return common.peak_gigabytes() - before


def measured(node: str, weight: str) -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        files = {Path(folder) / f"{count}.csv": count for count in (EDGES, 10 * EDGES)}
        for path, count in files.items():
            write_edges(path, count, node, weight)
        seconds = common.apart(least_seconds, *files)
        memory = [common.apart(added_gigabytes, path, count) for path, count in files.items()]
    names = ["ours", "pandas", "ours_tenfold", "pandas_tenfold", "gigabytes", "gigabytes_tenfold"]
    return [{name: round(value, 4) for name, value in zip(names, seconds + memory, strict=True)}]


def main() -> None:
    options = common.parser(__doc__).parse_args()
    ledger, rows = common.Ledger(options.results, "reading"), []
    for kind, spelling in KINDS.items():
        (row,) = ledger.measure(partial(measured, *spelling), kind=kind)
        our, their, our_tenfold, their_tenfold, memory, memory_tenfold = map(float, list(row.values())[1:])
        rows.append(
            [
                kind,
                f"{our:.2f} s, {our / their:.1f}×",
                f"{our_tenfold / our:.1f}× ({their_tenfold / their:.1f}×)",
                f"{memory:.2f} to {memory_tenfold:.2f} GB, {memory_tenfold / memory:.1f}×",
            ]
        )
    header = ["Edges", "A million, and against pandas", "Time for ten million (pandas')", "Memory"]
    common.show(options.docs, "reading", header, rows)


if __name__ == "__main__":
    main()
