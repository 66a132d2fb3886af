"""Whole compiled programs on disk, so that only a user's first search of a kind waits for the compiler.

JAX's own cache saves compiling, but it is a setting of the whole process, and finds an entry only after tracing.
Entries here are found by what went into them. They are machine code, so they are read only if no one else could have
written them.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import stat
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from qap_jax.errors import InputError
from qap_jax.io.atomic import write_atomically
from qap_jax.io.cache import cache_dir
from qap_jax.io.notes import note
from qap_jax.parameters.base import Parameters, is_built_in
from qap_jax.run import hardware
from qap_jax.system import loaded_source

SWITCH = "QAP_JAX_KEEP_PROGRAMS"

_MOST_FILES = 200
_DIGEST_BYTES = hashlib.sha256().digest_size


def kept(key: Any, method: Parameters, device: Any, build: Callable[[], Any]) -> Any:
    """The `Program` that `build` compiles, from a file if there is one.

    A user's own code is not part of `_origin`, so a program that holds some could go stale, and is not kept.
    """
    own = own_folder() if can_keep(device) and is_built_in(method) else None
    return build() if own is None else load_or_build(own, key, build)


def is_kept(key: Any, method: Parameters, device: Any) -> bool:
    own = own_folder() if can_keep(device) and is_built_in(method) else None
    return own is not None and _path(own, key).exists()


def is_wanted() -> bool:
    turned_off = os.environ.get(SWITCH, "").strip().lower() in ("0", "false", "no", "off")
    return not turned_off and jax.config.values["jax_enable_compilation_cache"]


def can_keep(device: Any = None) -> bool:
    """For a CPU that is one device. With no `device`, it is asked of JAX's default one.

    A program that JAX loaded from its own cache would be saved without its machine code.
    """
    is_cpu = hardware.on_cpu() if device is None else device.platform == "cpu"
    jax_keeps_them = jax.config.values["jax_compilation_cache_dir"] is not None
    return is_wanted() and not jax_keeps_them and is_cpu and jax.device_count("cpu") == 1


def folder() -> Path:
    return cache_dir() / "compiled"


def own_folder() -> Path | None:
    """None if it cannot be made, or if others can write to it."""
    try:
        folder().mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder().stat()):
            return folder()
    except OSError:
        return None
    note(f"others can write to {folder()}, so compiled programs are not kept there; make it yours alone (chmod 700)")
    return None


def drop_foreign_files(own: Path) -> None:
    """For JAX's cache, which reads whatever it finds. In a folder that others cannot enter, modes are moot."""
    with contextlib.suppress(OSError):
        is_closed = not own.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
        for path in own.iterdir():
            if path.is_file() and not (_is_ours(path.stat()) if is_closed else _is_private(path.stat())):
                _note_foreign(path)
                path.unlink()


def load_or_build(own: Path, key: Any, build: Callable[[], Any]) -> Any:
    """A file that cannot be read or written only costs time. Processes may race, since a write is atomic."""
    path, is_foreign = _path(own, key), False
    # The key stands for the source on disk, which must be the code that this process has loaded.
    if not loaded_source.is_unchanged():
        return build()
    with contextlib.suppress(Exception), path.open("rb") as file:
        # The file that is open is the one that is checked, whatever has happened to its name since.
        is_foreign = not _is_private(os.fstat(file.fileno()))
        digest, content = file.read(_DIGEST_BYTES), file.read()
        if not is_foreign and hashlib.sha256(content).digest() == digest:
            (code, in_tree, out_tree), program = pickle.loads(content)
            return program._replace(compiled=deserialize_and_load(code, in_tree, out_tree, backend="cpu"))
    if is_foreign:
        _note_foreign(path)
    program = build()
    if not loaded_source.is_unchanged():
        return program
    with contextlib.suppress(InputError, OSError, ValueError, jax.errors.JaxRuntimeError):
        content = pickle.dumps((serialize(program.compiled), program._replace(compiled=None)))
        path.unlink(missing_ok=True)
        write_atomically(path, hashlib.sha256(content).digest() + content)
        path.chmod(0o644)  # Whatever the umask. The folder keeps others out.
        drop_oldest_files(own)
    return program


def drop_oldest_files(own: Path) -> None:
    """Keep the folder within its bound, whether its programs are ours or those of JAX's cache."""
    with contextlib.suppress(OSError):
        for old in sorted((path for path in own.iterdir() if path.is_file()), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def _path(own: Path, key: Any) -> Path:
    return own / f"{hashlib.sha256(repr((key, _origin())).encode()).hexdigest()}.programs"


def _note_foreign(path: Path) -> None:
    note(f"others could have written {path}, so it is not used, and its program is compiled again")


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        return True  # On Windows these bits mean nothing, and a user's cache folder is their own.
    return _is_ours(status) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_ours(status: os.stat_result) -> bool:
    """Root can change any file anyway, and may have filled the folder while it built a container's image."""
    return not hasattr(os, "geteuid") or status.st_uid in (os.geteuid(), 0)


@cache
def _origin() -> tuple[Any, ...]:
    """All that shapes a program beside its key: this package's source, the libraries, their flags and the processor."""
    source = hashlib.sha256()
    for file in loaded_source.files():
        with contextlib.suppress(OSError):  # Then the source has changed, and nothing is read or kept under this hash.
            source.update(Path(file).read_bytes())
    try:
        processor = re.findall(r"^(?:flags|Features)\b.*", Path("/proc/cpuinfo").read_text(), re.MULTILINE)[0]
    except (OSError, IndexError):
        processor = platform.node()
    versions = jax.__version__, jaxlib.__version__, platform.python_version()
    flags = sorted(item for item in os.environ.items() if item[0].startswith("XLA_"))
    settings = [jax.config.values[name] for name in ("jax_disable_most_optimizations", "jax_default_matmul_precision")]
    return source.hexdigest(), versions, flags, settings, processor
