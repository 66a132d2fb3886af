"""How long an edge list takes to load, beside `pandas.read_csv`, and how that grows with ten times the edges."""

import importlib
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from experiments import common
from qap_jax.io import InputNote, load

EDGES, NODES, REPEATS = 10**6, 10**5, 5
#: The edges and the nodes of each file.
SIZES = {"base": (EDGES, NODES), "edges": (10 * EDGES, NODES), "both": (10 * EDGES, 10 * NODES)}

#: How a node and a weight are written.
KINDS = {
    "Numbered nodes, whole weights": ("{}", "{:.0f}"),
    "Named nodes, whole weights": ("n{}", "{:.0f}"),
    "Long names, fractions": ("protein_{:07}", "{:.4f}"),
}


def write_edges(path: Path, count: int, nodes: int, node: str, weight: str) -> None:
    """Random edges in random order, which is the worst for a cache."""
    rng, line = np.random.default_rng(0), f"{node},{node},{weight}\n"
    with path.open("w") as file:
        file.write("from,to,weight\n")
        for _ in range(count // EDGES):
            ends, weights = rng.integers(nodes, size=(2, EDGES)), rng.uniform(1, 99, EDGES)
            file.writelines(map(line.format, *ends.tolist(), weights.tolist()))


def ours(path: Path, nodes: int) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        load(flow=path, grid=(1, nodes))


def _seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def least_seconds(files: dict[str, Path]) -> dict[str, float]:
    """Ours on each file, and pandas' on the first. They take turns."""
    import pandas

    runs = {f"seconds_{size}": partial(ours, path, SIZES[size][1]) for size, path in files.items()}
    runs["seconds_pandas"] = partial(pandas.read_csv, files["base"])
    seconds = np.min([list(map(_seconds, runs.values())) for _ in range(REPEATS)], axis=0)
    return dict(zip(runs, seconds.tolist(), strict=True))


def added_gigabytes(path: Path, nodes: int) -> float:
    importlib.import_module("scipy.sparse")  # That is no part of the growth.
    before = common.peak_gigabytes()
    ours(path, nodes)
    return common.peak_gigabytes() - before


def measured(node: str, weight: str) -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        files = {size: Path(folder) / f"{size}.csv" for size in SIZES}
        for size, path in files.items():
            write_edges(path, *SIZES[size], node, weight)
        figures = common.apart(least_seconds, files)
        for size, path in files.items():
            figures[f"gigabytes_{size}"] = common.apart(added_gigabytes, path, SIZES[size][1])
    return [{name: round(value, 4) for name, value in figures.items()}]


def main() -> None:
    options = common.parser(__doc__).parse_args()
    ledger, rows = common.Ledger(options.results, "reading"), []
    for kind, spelling in KINDS.items():
        (row,) = ledger.measure(partial(measured, *spelling), kind=kind)
        seconds, memory = ({size: float(row[f"{unit}_{size}"]) for size in SIZES} for unit in ("seconds", "gigabytes"))
        growths = [
            f"{seconds[size] / seconds['base']:.1f}×; {memory[size] / memory['base']:.1f}×"
            for size in ("edges", "both")
        ]
        against_pandas = seconds["base"] / float(row["seconds_pandas"])
        rows.append([kind, f"{seconds['base']:.2f} s; {memory['base']:.2f} GB", f"{against_pandas:.1f}×", *growths])
    header = ["File", "A million edges", "Time against pandas", "Ten times the edges", "And ten times the nodes"]
    common.show(options.docs, "reading", header, rows)


if __name__ == "__main__":
    main()
