"""What the experiments share: resumable result files, and the tables that the docs show."""

import argparse
import csv
import io
import multiprocessing
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import qap_jax as qap
from qap_jax.io import cache_dir, write_atomically

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
Row = dict[str, str]


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--results", type=Path, default=HERE / "results", help="rows already here are not run again")
    result.add_argument("--docs", type=Path, default=DOCS, help="the pages whose tables and pictures are rewritten")
    return result


def keep_compiled_programs() -> None:
    import jax

    jax.config.update("jax_compilation_cache_dir", str(cache_dir() / "experiments"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def pin_to_cores(count: int) -> None:
    """Start this command again on `count` cores, so that every library sizes its thread pool to them."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) > count:
        os.sched_setaffinity(0, cores[:count])
        os.execv(sys.executable, sys.orig_argv)


def apart(function: Callable[..., Any], *args: Any, cores: int = 2) -> Any:
    """`function(*args)` in a fresh process on so many cores."""
    with process_on(cores) as pool:
        return pool.submit(function, *args).result()


@contextmanager
def process_on(cores: int) -> Iterator[ProcessPoolExecutor]:
    """A fresh process on so many cores."""
    allowed = os.sched_getaffinity(0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        os.sched_setaffinity(0, sorted(allowed)[:cores])
        try:
            pool.submit(int).result()  # This starts it, with the cores that are allowed now.
        finally:
            os.sched_setaffinity(0, allowed)
        yield pool


@contextmanager
def checkout(folder: Path) -> Iterator[ProcessPoolExecutor]:
    """A process in which `qap_jax` is the one in `folder`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        sys.path.insert(0, str(folder.resolve()))
        try:
            origin = pool.submit(_package_folder).result()
        finally:
            del sys.path[0]
        if origin != folder.resolve():
            raise SystemExit(f"{folder} holds no qap_jax")
        yield pool


def _package_folder() -> Path:
    return Path(qap.__file__).parents[1]


def peak_gigabytes() -> float:
    """This process's most resident memory. `getrusage` would count that of the process that started it too."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20


def find(name: str, folders: Sequence[Path] = ()) -> qap.Problem:
    """An instance from one of `folders`, or else by name."""
    files = [path for folder in folders if (path := folder / f"{name}.dat").exists()]
    return qap.load(files[0] if files else name)


def disguised(problem: qap.Problem, seed: int) -> qap.Problem:
    """Items and locations shuffled. For even seeds the two matrices are exchanged as well."""
    rng = np.random.default_rng(seed)
    matrices = [m[np.ix_(*[rng.permutation(len(m))] * 2)] for m in (problem.flow, problem.distance)]
    flow, distance = matrices if seed % 2 else matrices[::-1]
    return qap.Problem(flow, distance)


def gap(cost: Any, reference: Any) -> float:
    return 0.0 if float(cost) == float(reference) else 100 * (float(cost) / float(reference) - 1)


def read_csv(path: Path) -> list[Row]:
    return list(csv.DictReader(path.read_text().splitlines()))


def printed_values() -> dict[str, Row]:
    """Tables 1 to 3 of Stützle's report AIDA-97-04. It gives one mean for bur26a-h, repeated here for each."""
    return {row["instance"]: row for row in read_csv(HERE / "printed_values.csv")}


class Ledger:
    """A CSV file that is saved after each measurement, so that a stopped experiment goes on where it was."""

    def __init__(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"{name}.csv"
        self.rows = read_csv(self._path) if self._path.exists() else []

    def select(self, **key: Any) -> list[Row]:
        return [row for row in self.rows if all(row[name] == str(value) for name, value in key.items())]

    def measure(self, run: Callable[[], Iterable[dict[str, Any]]], **key: Any) -> list[Row]:
        """The rows for `key`, from `run` if there are none yet."""
        if not self.select(**key):
            self.rows += [{name: str(value) for name, value in (key | row).items()} for row in run()]
            text = io.StringIO()
            writer = csv.DictWriter(text, list(self.rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(self.rows)
            write_atomically(self._path, text.getvalue().encode())
            print(*key.values(), flush=True)
        return self.select(**key)


def show(docs: Path, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, and put it between `<!-- name -->` and `<!-- end -->` in the page that has those marks."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(table, end="\n\n")
    marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in docs.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if marks.search(text):
            write_atomically(page, marks.sub(lambda match: f"{match[1]}{table}\n{match[2]}", text).encode())
