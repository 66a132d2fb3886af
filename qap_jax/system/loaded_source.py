"""Whether the package's files on disk are still those from which this process loads its code.

Modules are imported on first use. After an upgrade or an edit, a process that is open may hold old ones and new ones.
"""

import os
from contextlib import suppress

_FOLDER = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _states(folder: str) -> dict[str, tuple[int, int, int]]:
    """Return each source file's size and times, by its path. Reading the files would slow every import down."""
    states = {}
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                status = entry.stat()
                states[entry.path] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
            elif entry.name != "__pycache__" and entry.is_dir():
                states |= _states(entry.path)
    return states


_AT_IMPORT = _states(_FOLDER)


def files() -> list[str]:
    """List the source files that the package had when it was imported."""
    return sorted(_AT_IMPORT)


def is_unchanged() -> bool:
    """Tell whether no source file has changed. It is false if the package is not in plain files, as in a zip file."""
    return bool(_AT_IMPORT) and _states(_FOLDER) == _AT_IMPORT
