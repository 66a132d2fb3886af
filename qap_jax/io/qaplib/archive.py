"""Downloads QAPLIB into the user's cache."""

import lzma
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from qap_jax.errors import InputError
from qap_jax.io.atomic import write_atomically
from qap_jax.io.cache import cache_dir
from qap_jax.io.paths import FilePath, resolved

QAPLIB_URL = "https://coral.ise.lehigh.edu/wp-content/uploads/2014/07/qapdata.tar.gz"
QAPLIB_SHA256 = "c6bf0e277156d097df21124f53ca5a5d0fa5344481ee401e13acb67694e190b3"
MAX_UNPACKED_BYTES = 256 * 2**20

_WANTED = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,100}\.(dat|sln)")


def download_dir() -> Path:
    return cache_dir() / "qaplib"


def download(url: str = QAPLIB_URL, *, sha256: str | None = None, folder: FilePath | None = None) -> list[Path]:
    """Fetch a tar or zip archive, and unpack its .dat and .sln files.

    Args:
        url: an http or https address.
        sha256: the archive's expected hash. That of the default address is built in.
        folder: where to put the files. By default the user's cache, where `load` finds them by name.

    Returns:
        The paths of the unpacked files, sorted.
    """
    import pooch

    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"cannot download {url}: the address must start with http:// or https://")
    target = download_dir() if folder is None else Path(resolved(folder))
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {target}: {error.strerror}") from None
    expected = sha256 or (QAPLIB_SHA256 if url == QAPLIB_URL else None)
    with tempfile.TemporaryDirectory() as scratch:
        archive = os.path.join(scratch, "archive")
        try:
            pooch.HTTPDownloader(timeout=30)(url, archive, None)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot download {url}: {_first_cause(error)}") from None
        if expected and (found := pooch.file_hash(archive)) != expected.lower():
            raise InputError(f"{url} has the SHA-256 {found}, not the expected {expected}; nothing was unpacked")
        files = _unpack(archive, url)
    for name, data in files.items():
        write_atomically(target / name, data)
    return sorted(target / name for name in files)


def _first_cause(error: BaseException) -> BaseException:
    """The failure itself, without the layers of retry messages around it."""
    while (cause := error.__cause__ or error.__context__) is not None:
        error = cause
    return error


def _unpack(archive: str, url: str) -> dict[str, bytes]:
    """Read the wanted files. They keep only their base names, so that no member can choose where it is written."""
    files, total = {}, 0
    try:
        for path, size, open_member in _members(archive):
            total += size
            if total > MAX_UNPACKED_BYTES:
                raise InputError(f"{url} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB")
            name = path.rpartition("/")[2]
            if _WANTED.fullmatch(name) and (file := open_member()) is not None:
                with file:
                    files[name] = file.read()
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError):
        raise InputError(f"{url} is not a complete tar or zip archive") from None
    if not files:
        raise InputError(f"{url} holds no .dat or .sln files")
    return files


def _members(archive: str) -> Iterator[tuple[str, int, Callable[[], IO[bytes] | None]]]:
    """Yield the path and the size of each file in the archive, and a function that opens it."""
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            yield from ((info.filename, info.file_size, partial(zipped.open, info)) for info in zipped.infolist())
    else:
        with tarfile.open(archive) as tar:
            yield from ((info.name, info.size, partial(tar.extractfile, info)) for info in tar if info.isfile())
