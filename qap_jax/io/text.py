"""The one place where files are opened and their text is decoded."""

import codecs
import gzip
import io
import json
import os
import re
import zlib

from qap_jax.errors import InputError
from qap_jax.io import foreign_formats
from qap_jax.io.notes import note, option
from qap_jax.io.paths import FilePath, resolved

MAX_FILE_BYTES = 512 * 2**20
ZIP_SIGNATURE = b"PK\x03\x04"

_GZIP_SIGNATURE = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A table's rows use the first of these to join their cells. The others are invisible.
_UNWANTED = {"\x1f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
_NOT_SPACE = re.compile(r"\S")


def read_bytes(path: FilePath) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        with open(resolved(path), "rb") as file:
            if (stated := os.fstat(file.fileno()).st_size) > MAX_FILE_BYTES:
                raise _too_large(path, "is")
            data = _read_within_limit(file, _too_large(path, "is"), stated)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    try:
        data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), _too_large(path, "unpacks to"))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip archive: {error}") from None
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        raise InputError(f"{path} is a tar archive of files; unpack it, and give the one that is meant")
    return data


def _read_within_limit(file: io.BufferedIOBase, refusal: InputError, expected: int = 0) -> bytes:
    """Read in chunks up to the limit, since neither a pipe nor an archive can be trusted to state its size."""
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
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding) or _unmarked_utf16(
        data
    )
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
    # Searching for one character is much quicker than a replacement that finds nothing.
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for character, replacement in _UNWANTED.items():
        text = text.replace(character, replacement) if character in text else text
    if not text or text.isspace():
        raise InputError(f"{source} is empty")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 that has no byte-order mark: in its digits and separators, every other byte is zero."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 and min(even, odd) <= max(even, odd) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def json_values(text: str, source: str) -> list[object]:
    """Parse one JSON document, or several in a row, as JSON Lines has them."""
    values, decoder, end = [], json.JSONDecoder(), 0
    while following := _NOT_SPACE.search(text, end):
        try:
            value, end = decoder.raw_decode(text, following.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source} is not valid JSON: {error}") from None
        values.append(value)
    return values
