"""Checkpoints: a NumPy .npz archive of plain arrays and one JSON header. docs/files.md gives the format."""

import contextlib
import hashlib
import json
import os
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import TypedDict

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.atomic import check_writable, write_atomically
from qap_jax.io.notes import note
from qap_jax.problem import digest
from qap_jax.run.batches.batch import Batch, jobs_in_order
from qap_jax.run.planning.plan import MAIN
from qap_jax.run.request import Job, Request, SavedChoices
from qap_jax.run.storage.archives import arrays_of, header_of, history_arrays, packed, popped_points
from qap_jax.run.storage.migration import upgraded
from qap_jax.run.storage.parts import Parts
from qap_jax.run.storage.snapshot import Snapshot, lane_arrays, merge
from qap_jax.run.storage.stored_names import stored_description, with_todays_class

FORMAT = "qap-jax checkpoint"
VERSION = 5

# Save this often, unless that would spend more than this share of the time on saving.
_SECONDS = 1.0
_SHARE = 0.05
_DIGEST_LENGTH = 16


class JobDescriptions(TypedDict):
    """For each job, what tells its search from another search of the same problem, as JSON values."""

    methods: list[dict[str, object]]
    starts: list[list[int] | None]
    #: A prior goes by its SHA-256.
    priors: list[str | None]


def job_descriptions(jobs: Sequence[Job]) -> JobDescriptions:
    # Many jobs share one method object, which is described only once.
    distinct = {id(job.method): job.method for job in jobs}
    methods = {identity: stored_description(method) for identity, method in distinct.items()}
    return JobDescriptions(
        methods=[methods[id(job.method)] for job in jobs],
        starts=[None if job.start is None else job.start.tolist() for job in jobs],
        priors=[None if job.prior is None else hashlib.sha256(job.prior.tobytes()).hexdigest() for job in jobs],
    )


class Checkpoint:
    """The file in which one call's batches are saved, and the parts beside it."""

    def __init__(
        self, path: str | os.PathLike[str], batches: list[Batch], request: Request, saved: SavedChoices
    ) -> None:
        self._path, self._batches = path, batches
        jobs = jobs_in_order(batches)
        digests = {problem: digest(problem) for problem in {job.problem for job in jobs}}
        described = job_descriptions(jobs)
        # The parts are named by a hash of this, so the order of its keys belongs to the format.
        self._identity: dict = {
            "runs": request.runs,
            "seed": request.seed,
            "problems": [digests[job.problem] for job in jobs],
            "methods": described["methods"],
            "plain_penalties": saved.plain_penalties,
            "with_opening": saved.with_opening,
            "starts": described["starts"],
            "priors": described["priors"],
        }
        self._parts = Parts(path, hashlib.sha256(json.dumps(self._identity).encode()).hexdigest()[:_DIGEST_LENGTH])
        self._next_save = time.perf_counter() + _SECONDS

    @property
    def due(self) -> bool:
        return time.perf_counter() >= self._next_save

    @property
    def exists(self) -> bool:
        return os.path.exists(self._path)

    @contextlib.contextmanager
    def saving(self, *, sets_next_time: bool = True) -> Iterator[None]:
        """Surround all the work of one save. The longer it takes, the later the next is due.

        A failure, such as a full disk, is a warning: the search and its answer are worth more than the file.
        """
        began = time.perf_counter()
        try:
            yield
        except InputError as error:
            note(f"the checkpoint was not saved: {error}")
        if sets_next_time:
            now = time.perf_counter()
            self._next_save = now + max(_SECONDS, (now - began) / _SHARE)

    def write(self, search_seconds: float, *, is_last: bool = False, removes_parts: bool = True) -> None:
        """Write all batches as they stand. Of several processes that may write, only one `removes_parts`."""
        lanes = sum(batch.size for batch in self._batches)
        progress = [_progress(batch, search_seconds * batch.size / lanes) for batch in self._batches]
        header = {"format": FORMAT, "version": VERSION, **self._identity, "batches": progress}
        write_atomically(self._path, packed(header, list(map(_arrays, self._batches))))
        if removes_parts:
            self._parts.remove_known(and_folder=is_last)

    def write_part(self, snapshots: Sequence[Snapshot], search_seconds: float, *, replaces_last: bool = False) -> None:
        self._parts.write(snapshots, search_seconds, replaces_last=replaces_last)

    def merge_parts(self, busy_lanes: Callable[[Batch], np.ndarray] | None = None) -> float:
        """Take in the new parts, except for each batch's `busy_lanes`, and return the most seconds that any had."""
        are_busy = [
            np.isin(np.arange(batch.size), busy_lanes(batch)) if busy_lanes else None for batch in self._batches
        ]
        all_seconds = []
        for snapshots, seconds in self._parts.unread():
            all_seconds.append(seconds)
            for batch, is_busy in zip(self._batches, are_busy, strict=True):
                for snapshot in snapshots:
                    merge(batch, snapshot, is_busy=is_busy)
        if all_seconds:
            for batch in self._batches:
                batch.history.drop_repeats()
        return max(all_seconds, default=0)

    def resume(self) -> tuple[float, bool]:
        """Fill the batches from the file and its parts, if there are any.

        Returns:
            The seconds that the search has taken, and whether it had parts, which are then still to be written in.

        Raises:
            InputError: If the file does not fit. It is left as it is.
        """
        check_writable(self._path)
        if self.exists and not os.path.isfile(self._path):
            raise self._refusal("is not a regular file")
        try:
            # A part is removed only after the file has taken it in, so this order misses nothing.
            seconds_in_parts = self.merge_parts()
            seconds = self._read() if self.exists else 0
        except InputError:
            raise
        except Exception as error:  # A damaged archive fails in zipfile, zlib, NumPy or json, each in its own way.
            raise self._refusal(f"is damaged, or is not a checkpoint ({error})") from error
        for batch in self._batches:
            batch.history.drop_repeats()
        return max(seconds, seconds_in_parts), seconds_in_parts > 0

    def _read(self) -> float:
        """Merge the file into the batches, and return the seconds that its search had taken."""
        with zipfile.ZipFile(self._path) as archive:
            header = header_of(archive)
            self._compare(header)
            for number, progress in enumerate(header["batches"]):
                arrays = arrays_of(archive, number)
                # Jobs that shared a program when they were saved need not do so today.
                for batch in self._batches:
                    if (batch.places_of(progress["jobs"]) >= 0).any():
                        own = upgraded(header["version"], arrays, progress, batch)
                        merge(batch, _snapshot(own, progress, batch))
        return sum(float(progress["seconds"]) for progress in header["batches"])

    def _compare(self, header: dict) -> None:
        """Raise an `InputError` that names the first difference between the file's search and this one."""
        if header["format"] != FORMAT:
            raise self._refusal("is not a qap-jax checkpoint")
        if header["version"] not in range(1, VERSION + 1):
            raise self._refusal(f"has format version {header['version']}, and this release reads up to {VERSION}")
        mine = self._identity
        if set(header["problems"]) != set(mine["problems"]):
            raise self._refusal("belongs to another problem")
        if header["problems"] != mine["problems"]:
            raise self._refusal("was made with another grid, or with the problems in another order")
        settings = {"runs": header["runs"], "seed": header["seed"]}
        for saved, given in [(settings, mine), *zip(header["methods"], mine["methods"], strict=True)]:
            for name, value in saved.items():
                if value != given.get(name):
                    raise self._refusal(f"was made with {name}={value}, not {given.get(name)}")
        if header["starts"] != mine["starts"]:
            raise self._refusal("was made with another start")
        if header.get("priors", [None] * len(mine["priors"])) != mine["priors"]:
            raise self._refusal("was made with another prior")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"checkpoint {self._path} {reason}. It is left as it is; give another path to start afresh")


def saved_choices(path: str | os.PathLike[str] | None) -> SavedChoices:
    """Read the choices that planning must keep, from the header alone.

    The arrays can be read only after planning has made the batches, and after the parts, so `resume` opens the file
    again. If the file cannot be read, this returns the choices of a new search, and `resume` says what is wrong.
    """
    if path is not None and os.path.isfile(path):
        with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
            header = header_of(archive)
            # Before version 3, penalties were searched as they are, and before version 4 `auto` had no opening.
            methods = [with_todays_class(method) for method in header["methods"]]
            return SavedChoices(methods, header.get("plain_penalties", True), header.get("with_opening", False))
    return SavedChoices()


def _progress(batch: Batch, seconds: float) -> dict:
    """Return the batch's entry in the header, where a lane or a job is given by its place in the batch."""
    return {
        "jobs": batch.numbers.tolist(),
        "stages": [prefix for prefix, stage in batch.stages.items() if stage.has_begun],
        "seconds": seconds,
        "leftovers": [[lane, best.cost.item(), best.assignment.tolist()] for lane, best in batch.partial_bests.items()],
        "kept": [[job, *entry] for job, shortlist in batch.shortlists.items() for entry in shortlist.listed()],
    }


def _arrays(batch: Batch) -> dict[str, np.ndarray]:
    begun = [(prefix, stage) for prefix, stage in batch.stages.items() if stage.has_begun]
    by_lane = {prefix + name: array for prefix, stage in begun for name, array in lane_arrays(stage).items()}
    return by_lane | history_arrays(batch.history.points.in_order())


def _snapshot(arrays: dict[str, np.ndarray], progress: dict, batch: Batch) -> Snapshot:
    """Undo `_progress` and `_arrays`. This raises KeyError if an array that `batch` needs is missing."""
    jobs, runs, points = np.array(progress["jobs"]), batch.runs, popped_points(arrays)
    names = [prefix + name for prefix in progress.get("stages", [MAIN]) for name in lane_arrays(batch.stages[prefix])]
    return Snapshot(
        jobs=jobs.repeat(runs),
        runs=np.tile(np.arange(runs), len(jobs)),
        arrays={name: arrays[name] for name in names},
        points=points._replace(job=jobs[points.job]),
        partial_bests=[[jobs[lane // runs], lane % runs, *best] for lane, *best in progress.get("leftovers", ())],
        kept=[[jobs[job], *entry] for job, *entry in progress.get("kept", ())],
    )
