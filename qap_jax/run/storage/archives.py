"""Bytes for storing and sending: a NumPy .npz archive of plain arrays and one JSON header, with no pickle in it."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence

import numpy as np

from qap_jax.run.batches.history import Points
from qap_jax.run.storage.snapshot import Snapshot

_HISTORY = "history."


def packed(header: Mapping[str, object], arrays_by_batch: Sequence[Mapping[str, np.ndarray]]) -> bytes:
    """Return an archive with a header, and with each batch's arrays under its number, as in "0.best.cost"."""
    members: dict = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for number, arrays in enumerate(arrays_by_batch):
        members |= {f"{number}.{name}": array for name, array in arrays.items()}
    archive = io.BytesIO()
    np.savez(archive, **members)
    return archive.getvalue()


def header_of(archive: zipfile.ZipFile) -> dict:
    return json.loads(_member(archive, "header.npy").tobytes())


def arrays_of(archive: zipfile.ZipFile, batch_number: int) -> dict[str, np.ndarray]:
    prefix = f"{batch_number}."
    names = [name for name in archive.namelist() if name.startswith(prefix)]
    return {name.removeprefix(prefix).removesuffix(".npy"): _member(archive, name) for name in names}


def history_arrays(points: Points) -> dict[str, np.ndarray]:
    return {_HISTORY + name: column for name, column in points._asdict().items()}


def popped_points(arrays: dict[str, np.ndarray]) -> Points:
    """Take the arrays that `history_arrays` made out of `arrays`, and return their points."""
    return Points(*(arrays.pop(_HISTORY + name) for name in Points._fields))


def packed_snapshots(header: Mapping[str, object], snapshots: Sequence[Snapshot]) -> bytes:
    answers = [{"leftovers": each.partial_bests, "kept": each.kept} for each in snapshots]
    arrays = [{"jobs": each.jobs, "runs": each.runs} | each.arrays | history_arrays(each.points) for each in snapshots]
    return packed({**header, "batches": answers}, arrays)


def unpacked_snapshots(content: bytes) -> tuple[dict, list[Snapshot]]:
    """Return the header and the snapshots that `packed_snapshots` was given."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        header, snapshots = header_of(archive), []
        for number, answers in enumerate(header.pop("batches")):
            arrays = arrays_of(archive, number)
            jobs, runs, points = arrays.pop("jobs"), arrays.pop("runs"), popped_points(arrays)
            snapshots.append(Snapshot(jobs, runs, arrays, points, answers["leftovers"], answers["kept"]))
    return header, snapshots


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Reading the whole member first is what checks its CRC.
    return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
