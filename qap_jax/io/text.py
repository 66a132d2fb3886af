"""The one place where files are opened and their text is decoded."""

import codecs
import gzip
import io
import os
import zlib
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io import foreign_formats
from qap_jax.io.notes import note, option
from qap_jax.io.paths import FilePath, resolved

MAX_FILE_BYTES = 512 * 2**20

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: FilePath) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        with open(resolved(path), "rb") as file:
            if (stated := os.fstat(file.fileno()).st_size) > MAX_FILE_BYTES:
                raise _too_large(path, "is")
            data = _within_limit(file, _too_large(path, "is"), stated)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if not data.startswith(_GZIP):
        return data
    try:
        data = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), _too_large(path, "unpacks to"))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip archive: {error}") from None
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        raise InputError(f"{path} is a tar archive of files; unpack it, and give the one that is meant")
    return data


def _within_limit(file: Any, refusal: InputError, expected: int = 0) -> bytes:
    """Neither a pipe nor an archive can be trusted to state its size."""
    chunks, size = [], 0
    while chunk := file.read(max(expected - size, 2**22)):
        chunks.append(chunk)
        size += len(chunk)
        if size > MAX_FILE_BYTES:
            raise refusal
    return b"".join(chunks)


def _too_large(path: FilePath, verb: str) -> InputError:
    return InputError(f"{path}: the file {verb} over the limit of {MAX_FILE_BYTES >> 20} MB")


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text, with "\\n" line ends and no invisible marks. A byte-order mark overrides `encoding`."""
    for magic, kind in foreign_formats.BINARY.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {kind}")
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f"{source}: there is no text encoding called {declared!r}") from None
    except UnicodeError as error:
        if declared:
            raise InputError(f"{source} is not valid {declared} text: {error}") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"{source} is not a text file: it holds NUL bytes")
    if guessed:
        other = option("encoding", "cp1250")
        note(f"{source} is not UTF-8 and was read as Windows-1252; name another code page like this: {other}")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1f" in text:  # A table's rows use it to join their cells.
        text = text.replace("\x1f", " ")
    for invisible in "\ufeff\u200b\x1a":
        text = text.replace(invisible, "") if invisible in text else text
    if not text or text.isspace():
        raise InputError(f"{source} is empty")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte of UTF-16 zero."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 and min(even, odd) <= max(even, odd) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
