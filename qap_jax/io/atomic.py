"""Writes files so that a crash or a full disk leaves the old content or the new, never a part."""

import contextlib
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from qap_jax.errors import InputError
from qap_jax.io.paths import FilePath, resolved

_temporary_files: set[Path] = set()


def check_writable(path: FilePath, suffixes: Collection[str] | None = None) -> None:
    """Raise an InputError if a file could not be written. The check leaves no file behind.

    Args:
        path: where the file is to be written.
        suffixes: the endings that its name may have, in lower case. By default it may have any.
    """
    if suffixes is not None and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
    try:
        target = _checked_target(path)
        if not _is_stream(target):
            with _temporary_beside(target) as probe:
                probe.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: FilePath, data: bytes) -> None:
    """Write a temporary file beside `path`, flush it to the disk, and rename it. A failure raises an InputError.

    Args:
        path: the file to create or replace. A pipe or a device is written to directly.
        data: its whole content.
    """
    try:
        target = _checked_target(path)
        if _is_stream(target):
            target.write_bytes(data)
        else:
            _replace(target, data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def abandon_writes() -> None:
    """Remove the temporary files of a process that is about to end without unwinding."""
    for temporary in list(_temporary_files):
        with contextlib.suppress(OSError):
            temporary.unlink()


def _checked_target(path: FilePath) -> Path:
    if not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"cannot write {os.fspath(path)!r}: that is not a file name")
    target = Path(resolved(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    return target if _is_stream(target) else Path(os.path.realpath(target))


def _is_stream(target: Path) -> bool:
    """Whether this is a pipe or a device, which renaming would replace rather than write to."""
    return target.exists() and not target.is_file()


@contextlib.contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """Yield a name for a temporary file in the folder of `target`, and remove the file afterwards."""
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    _temporary_files.add(temporary)
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)
        _temporary_files.discard(temporary)


def _replace(target: Path, data: bytes) -> None:
    with _temporary_beside(target) as temporary:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    # Flushing the folder makes the rename survive a power cut, where the platform can open a folder.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
