"""Checkpoints: a NumPy .npz archive of plain arrays and one JSON header. docs/batches.md gives the format."""

import contextlib
import hashlib
import io
import json
import os
import time
import warnings
import zipfile
from functools import partial
from typing import Any

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.atomic import check_writable, write_atomically
from qap_jax.io.notes import InputNote
from qap_jax.parameters import describe
from qap_jax.problem import digest
from qap_jax.run.cluster import hosts
from qap_jax.run.planning.batch import Batch, jobs_in_order
from qap_jax.run.planning.history import Points
from qap_jax.run.planning.plan import MAIN
from qap_jax.run.planning.request import Beginnings, Request
from qap_jax.run.planning.stage import Stage
from qap_jax.run.storage.migration import Member, saved_part, upgraded_from_1

FORMAT = "qap-jax checkpoint"
VERSION = 4

# Save this often, unless that would spend more than this share of the time on saving.
_SECONDS = 1.0
_SHARE = 0.05


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], batches: list[Batch], request: Request, began: Beginnings) -> None:
        self._path, self._batches = path, batches
        jobs = jobs_in_order(batches)
        digests = {problem: digest(problem) for problem in {job.problem for job in jobs}}
        methods = {key: describe(method) for key, method in {id(job.method): job.method for job in jobs}.items()}
        self._identity: dict[str, Any] = {
            "runs": request.runs,
            "seed": request.seed,
            "problems": [digests[job.problem] for job in jobs],
            "methods": [methods[id(job.method)] for job in jobs],
            "plain_penalties": began.plain_penalties,
            "with_opening": began.with_opening,
            "starts": [None if job.start is None else job.start.tolist() for job in jobs],
            "priors": [None if job.prior is None else hashlib.sha256(job.prior.tobytes()).hexdigest() for job in jobs],
        }
        self._next = time.perf_counter() + _SECONDS

    @property
    def due(self) -> bool:
        return time.perf_counter() >= self._next

    def save(self, search_seconds: float, gathering_seconds: float = 0) -> None:
        """A failure, such as a full disk, is a warning: the search and its answer are worth more than the file."""
        began = time.perf_counter()
        try:
            if hosts.is_first():
                self._write(search_seconds)
        except InputError as error:
            warnings.warn(f"the checkpoint was not saved: {error}", InputNote, stacklevel=1)
        now = time.perf_counter()
        self._next = now + max(_SECONDS, (now - began + gathering_seconds) / _SHARE)

    def resume(self) -> float:
        """Fill the batches from the file, if there is one, and give the seconds that its search has taken.

        A file that does not fit is refused, and left as it is.
        """
        seconds = hosts.together(self._read)
        if len(set(hosts.exchange(os.path.exists(self._path)))) > 1:
            raise InputError(f"checkpoint {self._path} is on some hosts only; put it on a file system that all share")
        return seconds

    def _write(self, search_seconds: float) -> None:
        lanes = sum(batch.size for batch in self._batches)
        progress = [
            {
                "jobs": batch.numbers,
                "stages": [prefix for prefix, stage in batch.stages.items() if stage.has_begun],
                "seconds": search_seconds * batch.size / lanes,
                **batch.listed_answers(),
            }
            for batch in self._batches
        ]
        header = json.dumps({"format": FORMAT, "version": VERSION, **self._identity, "batches": progress})
        arrays: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8)}
        for number, batch in enumerate(self._batches):
            points = {f"history.{name}": column for name, column in batch.history.points.in_order()._asdict().items()}
            for prefix, stage in batch.stages.items():
                if stage.has_begun:
                    arrays |= {f"{number}.{prefix}{name}": array for name, array in _lane_arrays(stage).items()}
            arrays |= {f"{number}.{name}": column for name, column in points.items()}
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        write_atomically(self._path, archive.getvalue())

    def _read(self) -> float:
        if hosts.is_first():
            check_writable(self._path)
        if not os.path.exists(self._path):
            return 0
        if not os.path.isfile(self._path):
            raise self._refusal("is not a regular file")
        try:
            with zipfile.ZipFile(self._path) as archive:
                header = json.loads(_member(archive, "header").tobytes())
                self._compare(header)
                saved_in = {job: number for number, saved in enumerate(header["batches"]) for job in saved["jobs"]}
                for batch in self._batches:
                    number = saved_in[batch.numbers[0]]
                    whole: Member = partial(_member, archive, prefix=f"{number}.")
                    member, progress = saved_part(whole, header["batches"][number], batch)
                    if header["version"] == 1:
                        member = upgraded_from_1(member, batch, progress)
                    saved_stages = header["batches"][number].get("stages", [MAIN])
                    _restore(batch, saved_stages, member, progress)
                return sum(float(saved["seconds"]) for saved in header["batches"])
        except InputError:
            raise
        except Exception as error:  # A damaged archive fails in zipfile, zlib, NumPy or json, each in its own way.
            raise self._refusal(f"is damaged, or is not a checkpoint ({error})") from error

    def _compare(self, header: dict[str, Any]) -> None:
        if header["format"] != FORMAT:
            raise self._refusal("is not a qap-jax checkpoint")
        if header["version"] not in range(1, VERSION + 1):
            raise self._refusal(f"has format version {header['version']}, and this release reads up to {VERSION}")
        mine = self._identity
        if set(header["problems"]) != set(mine["problems"]):
            raise self._refusal("belongs to another problem")
        if header["problems"] != mine["problems"]:
            raise self._refusal("was made with another grid, or with the problems in another order")
        for saved, given in [(header, mine), *zip(header["methods"], mine["methods"], strict=True)]:
            for name in ("runs", "seed") if saved is header else saved:
                if saved[name] != given.get(name):
                    raise self._refusal(f"was made with {name}={saved[name]}, not {given.get(name)}")
        if header["starts"] != mine["starts"]:
            raise self._refusal("was made with another start")
        if header.get("priors", [None] * len(mine["priors"])) != mine["priors"]:
            raise self._refusal("was made with another prior")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"checkpoint {self._path} {reason}. It is left as it is; give another path to start afresh")


def saved_beginnings(path: str | os.PathLike[str] | None) -> Beginnings:
    """If the checkpoint cannot be read there are none, and `resume` says why."""
    if path is not None and os.path.isfile(path):
        with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
            header = json.loads(_member(archive, "header").tobytes())
            # Before version 3, penalties were searched as they are, and before version 4 `auto` had no opening.
            methods = [dict(method) for method in header["methods"]]
            return Beginnings(methods, header.get("plain_penalties", True), header.get("with_opening", False))
    return Beginnings()


def _lane_arrays(stage: Stage) -> dict[str, np.ndarray]:
    """By name, the arrays that have a row for each lane."""
    paths = jax.tree.leaves_with_path(stage.state)
    state = {jax.tree_util.keystr(path, simple=True, separator="."): array for path, array in paths}
    return {"fresh": stage.fresh, "work": stage.work, **state}


def _restore(batch: Batch, saved_stages: list[str], member: Member, progress: dict[str, Any]) -> None:
    for prefix in saved_stages:
        for name, array in _lane_arrays(batch.stages[prefix]).items():
            saved = member(prefix + name)
            if (saved.shape, saved.dtype) != (array.shape, array.dtype):
                raise ValueError(f"its array {prefix}{name} has the wrong shape or type")
            array[...] = saved
    batch.history.add(Points(*(member(f"history.{name}") for name in Points._fields)))
    batch.take_stock()
    batch.note_listed_answers(progress)


def _member(archive: zipfile.ZipFile, name: str, prefix: str = "") -> np.ndarray:
    # Reading the whole member first is what checks its CRC.
    return np.load(io.BytesIO(archive.read(f"{prefix}{name}.npy")), allow_pickle=False)
