"""Send signals to the command at random moments, and check that nothing is lost. Two processes meet on loopback.

After each trial the output and the checkpoint must each be the old file or a whole new one, the exit statuses must be
the documented ones, and resuming must end in the state of a run that was never interrupted.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import qap_jax as qap
from experiments import common
from qap_jax.io import cache_dir, generate, write_qaplib

SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"]
MOMENTS = ["importing", "compiling", "searching", "saving"]
METHOD, RUNS = "mmas-2opt", 2
OLD_OUTPUT = b"an earlier answer"

# The first checkpoint comes after a second.
_SEARCH_SECONDS = 1.5
#: The signal comes at a random time up to this long after its moment has begun.
_LONGEST_DELAY = {"importing": 0.8, "compiling": 0.6, "searching": 0.2, "saving": 0.001}
_PEER_SECONDS, _MOST_SECONDS, _POLL_SECONDS = 4, 240, 0.0002
_BAD_INPUT, _PROCESS_LOST = 2, 3


class Trial(NamedTuple):
    signal: str
    moment: str
    processes: int
    seed: int


class Search:
    """The search that every trial makes, and where it ends if it is left alone."""

    def __init__(self, folder: Path) -> None:
        self.problem = generate("uniform", 30, seed=1)
        self.solve = partial(qap.solve, self.problem, METHOD, runs=RUNS)
        self.iterations = self.solve(time_limit=_SEARCH_SECONDS / 3).iterations * 3
        self.solve(iterations=1, checkpoint=folder / "unbroken.npz")
        self.early_checkpoint = (folder / "unbroken.npz").read_bytes()
        self.end = self.resumed(folder / "unbroken.npz")

    def resumed(self, checkpoint: Path) -> dict[str, bytes]:
        """Every array of the last checkpoint but those that hold seconds."""
        self.solve(iterations=self.iterations, checkpoint=checkpoint)
        with np.load(checkpoint) as saved:
            return {name: saved[name].tobytes() for name in saved if not name.endswith(("header", "seconds"))}


def faults(search: Search, trial: Trial, folder: Path) -> list[str]:
    """What went wrong in one trial, which runs in the empty `folder`."""
    rng, output, checkpoint = np.random.default_rng(trial.seed), folder / "answer.json", folder / "search.npz"
    write_qaplib(folder / "problem.dat", search.problem)
    output.write_bytes(OLD_OUTPUT)
    resumes = rng.random() < 0.5
    if resumes:
        checkpoint.write_bytes(search.early_checkpoint)
    has_begun = _sign_of(trial.moment, folder, watched=str(rng.choice([output.name, checkpoint.name])))
    # Of two processes, the first, the second or both get the signal.
    victims = [[0], [1], [0, 1]][rng.integers(3)] if trial.processes == 2 else [0]

    processes = _started(search, trial, folder)
    try:
        while processes[0].poll() is None and not has_begun():
            time.sleep(_POLL_SECONDS)
        time.sleep(rng.random() * _LONGEST_DELAY[trial.moment])
        for victim in victims:
            processes[victim].send_signal(signal.Signals[trial.signal])
        errors = [process.communicate(timeout=_MOST_SECONDS)[1] for process in processes]
    finally:
        for process in processes:
            process.kill()

    found = [
        f"process {number} exits with {process.returncode}: {error[-300:]}"
        for number, (process, error) in enumerate(zip(processes, errors, strict=True))
        if process.returncode not in _right_statuses(trial, number in victims)
    ]
    has_a_survivor = trial.signal != "SIGKILL" or len(victims) < trial.processes
    can_answer = {"searching": has_a_survivor, "saving": trial.signal != "SIGKILL"}
    must_answer = can_answer.get(trial.moment, False) or processes[0].returncode == 0
    found += _output_faults(search, output.read_bytes(), must_answer)
    if trial.signal != "SIGKILL":
        found += [f"{path.name} is left behind" for path in folder.glob(".*.tmp")]
    if resumes and not checkpoint.exists():
        found.append("the checkpoint is gone")
    try:
        if search.resumed(checkpoint) != search.end:
            found.append("resuming ends elsewhere")
    except qap.InputError as error:
        found.append(str(error))
    return found


def _started(search: Search, trial: Trial, folder: Path) -> list[subprocess.Popen]:
    words = f"solve problem.dat --method {METHOD} --runs {RUNS} --iterations {search.iterations}"
    words += " --output answer.json --checkpoint search.npz"
    if trial.processes > 1:
        with socket.create_server(("127.0.0.1", 0)) as free:
            words += f" --distributed --coordinator 127.0.0.1:{free.getsockname()[1]} --processes {trial.processes}"
        words += f" --peer-timeout {_PEER_SECONDS} --process-id {{}}"
    cache = folder / "cache" if trial.moment == "compiling" else cache_dir()
    return [
        subprocess.Popen(
            [sys.executable, "-m", "qap_jax", *words.format(number).split()],
            cwd=folder,
            env=os.environ | {"QAP_JAX_CACHE": str(cache)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        for number in range(trial.processes)
    ]


def _sign_of(moment: str, folder: Path, watched: str) -> Callable[[], bool]:
    """Tells from the files whether the `moment` has come. For saving, that is the saving of the `watched` file."""

    def size(path: Path) -> int:
        try:
            return path.stat().st_size
        except OSError:
            return 0

    checkpoint_size = size(folder / "search.npz")
    signs = {
        "importing": lambda: True,
        "compiling": (folder / "cache" / "compiled").exists,
        "searching": lambda: size(folder / "search.npz") != checkpoint_size,
        "saving": lambda: any(map(size, folder.glob(f".{watched}.*.tmp"))),
    }
    return signs[moment]


def _right_statuses(trial: Trial, is_victim: bool) -> set[int]:
    """0 is always among them, since the search may have ended first."""
    number = signal.Signals[trial.signal]
    if number == signal.SIGKILL and is_victim:
        return {0, -number}
    right = {0, _PROCESS_LOST if number == signal.SIGKILL else 128 + number}
    if trial.moment == "importing" and trial.processes > 1:
        # A process that has nothing to save leaves at once, so the other finds it gone, or waits in vain.
        right |= {_PROCESS_LOST, _BAD_INPUT}
    if trial.moment == "importing" and is_victim:
        # Python's own start comes before any handler, and it reports Ctrl-C then as an error.
        right |= {-number, 1} if number == signal.SIGINT else {-number}
    return right


def _output_faults(search: Search, content: bytes, must_answer: bool) -> list[str]:
    if content == OLD_OUTPUT:
        return ["no answer was saved"] * must_answer
    try:
        record = json.loads(content)
    except ValueError:
        return ["the output is not whole"]
    if record["cost"] != search.problem.cost(record["assignment"]):
        return ["the output's cost is not its assignment's"]
    return ["the output holds an assignment that no search found"] * (
        record["assignment"] == sorted(record["assignment"])
    )


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--trials", type=int, default=200)
    args = parser.parse_args()
    # Under nohup or in the background these are ignored, and every trial's processes would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    ledger = common.Ledger(args.results, "signals")
    kinds = [(name, moment, processes) for processes in (1, 2) for moment in MOMENTS for name in SIGNALS]
    with tempfile.TemporaryDirectory() as folder:
        search = Search(Path(folder))

    def outcome(trial: Trial) -> Iterator[dict[str, Any]]:
        with tempfile.TemporaryDirectory() as folder:
            found = faults(search, trial, Path(folder))
            yield {"answered": (Path(folder) / "answer.json").read_bytes() != OLD_OUTPUT, "faults": "; ".join(found)}

    for seed in range(args.trials):
        trial = Trial(*kinds[seed % len(kinds)], seed)
        ledger.measure(partial(outcome, trial), **trial._asdict())
    table = []
    for name in SIGNALS:
        rows = ledger.select(signal=name)
        answered = sum(row["answered"] == "True" for row in rows)
        table.append([name, len(rows), answered, len(rows) - answered, sum(bool(row["faults"]) for row in rows)])
    common.show(args.docs, "signals", ["Signal", "Trials", "A new answer", "The old file", "Faults"], table)


if __name__ == "__main__":
    main()
