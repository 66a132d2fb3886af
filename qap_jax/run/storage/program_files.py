"""Keeps whole compiled programs on disk, so that only a user's first search of a kind waits for the compiler.

JAX's own cache saves compiling too, but it is a setting of the whole process, and finds an entry only after tracing.
A file here is named by a hash of all that went into its program. It holds machine code, so it is read only if no one
else could have written it.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import stat
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from qap_jax.errors import InputError
from qap_jax.io.atomic import write_atomically
from qap_jax.io.cache import cache_dir
from qap_jax.io.notes import note
from qap_jax.parameters.base import Parameters, is_built_in
from qap_jax.run import hardware
from qap_jax.run.program.compiling import Program
from qap_jax.system import loaded_source

#: The environment variable that turns these files off.
SWITCH = "QAP_JAX_KEEP_PROGRAMS"

_MOST_FILES = 200
_DIGEST_BYTES = hashlib.sha256().digest_size


def kept(key: Hashable, method: Parameters, device: jax.Device, build: Callable[[], Program]) -> Program:
    """Load a program from its file, or else `build` and save it. A file that fails only costs time."""
    path = _path(key, method, device)
    # The file's name stands for the source on disk, so that must be the code which this process has loaded.
    if path is None or not loaded_source.is_unchanged():
        return build()
    if (program := _read(path)) is None:
        program = build()
        if loaded_source.is_unchanged():
            _write(path, program)
    return program


def is_kept(key: Hashable, method: Parameters, device: jax.Device) -> bool:
    path = _path(key, method, device)
    return path is not None and path.exists()


def is_wanted() -> bool:
    """Whether the user has left on both our switch and that of JAX's cache."""
    turned_off = os.environ.get(SWITCH, "").strip().lower() in ("0", "false", "no", "off")
    return not turned_off and jax.config.values["jax_enable_compilation_cache"]


def can_keep(device: jax.Device | None = None) -> bool:
    """Whether programs for `device`, or for JAX's default one, are kept. It must be a CPU that is one device."""
    is_cpu = hardware.on_cpu() if device is None else device.platform == "cpu"
    # A program that JAX has loaded from its own cache would be saved without its machine code.
    jax_keeps_them = jax.config.values["jax_compilation_cache_dir"] is not None
    return is_wanted() and not jax_keeps_them and is_cpu and jax.device_count("cpu") == 1


def folder() -> Path:
    return cache_dir() / "compiled"


def own_folder() -> Path | None:
    """Make the folder and return it. Return None if it cannot be made, or if others can write to it."""
    try:
        folder().mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder().stat()):
            return folder()
    except OSError:
        return None
    note(f"others can write to {folder()}, so compiled programs are not kept there; make it yours alone (chmod 700)")
    return None


def drop_foreign_files(own: Path) -> None:
    """Delete the files that others could have written, since JAX's cache reads whatever it finds."""
    with contextlib.suppress(OSError):
        # In a folder that others cannot enter, only a file's owner matters, and not its mode.
        is_trusted = _is_private if own.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH) else _is_ours
        for path in own.iterdir():
            if path.is_file() and not is_trusted(path.stat()):
                _note_foreign(path)
                path.unlink()


def drop_oldest_files(own: Path) -> None:
    """Keep the folder within its bound, whether its programs are ours or those of JAX's cache."""
    with contextlib.suppress(OSError):
        for old in sorted((path for path in own.iterdir() if path.is_file()), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def _path(key: Hashable, method: Parameters, device: jax.Device) -> Path | None:
    """Return None for a program that is not kept. A user's own code is not in the hash, so its file could go stale."""
    own = own_folder() if can_keep(device) and is_built_in(method) else None
    return own and own / f"{hashlib.sha256(repr((key, _origin())).encode()).hexdigest()}.programs"


def _read(path: Path) -> Program | None:
    """Return None if the file is missing or damaged, or if others could have written it."""
    is_foreign = False
    with contextlib.suppress(Exception), path.open("rb") as file:
        # The open file is checked, and not its name, which may have been given to another file since.
        is_foreign = not _is_private(os.fstat(file.fileno()))
        digest, content = file.read(_DIGEST_BYTES), file.read()
        if not is_foreign and hashlib.sha256(content).digest() == digest:
            (code, in_tree, out_tree), *description = pickle.loads(content)
            return Program(deserialize_and_load(code, in_tree, out_tree, backend="cpu"), *description)
    if is_foreign:
        _note_foreign(path)
    return None


def _write(path: Path, program: Program) -> None:
    """Several processes may write one file at once, since each write is atomic."""
    with contextlib.suppress(InputError, OSError, ValueError, jax.errors.JaxRuntimeError):
        content = pickle.dumps((serialize(program.compiled), *program[1:]))
        path.unlink(missing_ok=True)
        write_atomically(path, hashlib.sha256(content).digest() + content)
        path.chmod(0o644)  # A loose umask would make the file look foreign. The folder keeps other readers out.
        drop_oldest_files(path.parent)


def _note_foreign(path: Path) -> None:
    note(f"others could have written {path}, so it is not used, and its program is compiled again")


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        return True  # On Windows these bits mean nothing, and a user's cache folder is their own.
    return _is_ours(status) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_ours(status: os.stat_result) -> bool:
    """Root's files count as ours. It can change any file anyway, and may have filled a container image's cache."""
    return not hasattr(os, "geteuid") or status.st_uid in (os.geteuid(), 0)


@cache
def _origin() -> tuple[object, ...]:
    """Return all that shapes a program beside its key: our source, the libraries, their flags and the processor."""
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
