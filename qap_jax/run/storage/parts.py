"""The parts of a checkpoint: files beside it, each with some runs that may be further on than it has them.

A process or a shard is saved at once as a part, without waiting for any other or rewriting the whole checkpoint.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from qap_jax.errors import InputError
from qap_jax.io.atomic import write_atomically
from qap_jax.io.notes import note
from qap_jax.run.storage.archives import packed_snapshots, unpacked_snapshots
from qap_jax.run.storage.snapshot import Snapshot

FORMAT = "qap-jax checkpoint part"
VERSION = 1

# A part may be replaced between the listing and the reading, and then the next listing has its successor.
_LISTINGS = 2


class Parts:
    """The folder of parts. A part's name begins with its search's digest, so other searches' parts are left alone."""

    def __init__(self, checkpoint: str | os.PathLike[str], search_digest: str) -> None:
        self._folder, self._digest = Path(f"{os.fspath(checkpoint)}.parts"), search_digest
        #: The parts that this process has written or read, and those that it has found damaged.
        self._known: set[Path] = set()
        self._damaged: set[Path] = set()
        self._last_written: Path | None = None

    def write(self, snapshots: Sequence[Snapshot], search_seconds: float, *, replaces_last: bool) -> None:
        """Write a new part. No name is used twice, so removing a part that has been read never loses later work."""
        path = self._folder / f"{self._digest}-{os.urandom(8).hex()}.npz"
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self._folder}: {error.strerror}") from None
        header = {"format": FORMAT, "version": VERSION, "seconds": search_seconds}
        write_atomically(path, packed_snapshots(header, snapshots))
        if replaces_last and self._last_written is not None:
            self._remove(self._last_written)
        self._known.add(path)
        self._last_written = path

    def unread(self) -> Iterator[tuple[list[Snapshot], float]]:
        """Yield each new part's snapshots, and the seconds that its search had taken."""
        for _ in range(_LISTINGS):
            for path in sorted(set(self._folder.glob(f"{self._digest}-*.npz")) - self._known - self._damaged):
                try:
                    header, snapshots = unpacked_snapshots(path.read_bytes())
                    if (header["format"], header["version"]) != (FORMAT, VERSION):
                        raise ValueError(f"it is a {header['format']} of version {header['version']}")
                except FileNotFoundError:
                    continue
                except Exception as error:  # A damaged archive fails in zipfile, zlib, NumPy or json.
                    self._damaged.add(path)
                    note(f"{path} cannot be read ({error}), so the work in it is done again")
                    continue
                self._known.add(path)
                yield snapshots, header["seconds"]

    def remove_known(self, *, and_folder: bool) -> None:
        """Remove the parts that this process has written or read, once the checkpoint itself holds their work."""
        for path in list(self._known):
            self._remove(path)
        if and_folder:
            with contextlib.suppress(OSError):  # It stays if anything is left in it.
                self._folder.rmdir()

    def _remove(self, path: Path) -> None:
        self._known.discard(path)
        with contextlib.suppress(OSError):
            path.unlink()
