"""Finds an instance from its path or its name."""

import difflib
import os
from pathlib import Path

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.paths import FilePath
from qap_jax.io.qaplib.archive import download_dir
from qap_jax.io.qaplib.catalogue import entries
from qap_jax.io.qaplib.dat import read_qaplib
from qap_jax.io.qaplib.generators import NAMED_SIZES, generate


def read_instance(instance: FilePath, encoding: str | None = None) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the two matrices and the name. A name is sought in $QAPLIB_DIR, the cache and the generated instances."""
    if not isinstance(instance, str | os.PathLike):
        raise InputError(f"instance must be a name or a path, not {type(instance).__name__}")
    text = os.path.expanduser(instance)
    if os.path.dirname(text) or (os.path.exists(text) and not os.path.isdir(text)):
        return *read_qaplib(instance, encoding), Path(text).stem

    name = text.lower().removesuffix(".dat")
    folders = [Path(os.path.expanduser(folder)) for folder in (os.environ.get("QAPLIB_DIR"), download_dir()) if folder]
    files = [path for folder in folders if os.path.isdir(folder) for path in sorted(folder.glob("*.[dD][aA][tT]"))]
    for path in files:
        if path.stem.lower() == name:
            return *read_qaplib(path, encoding), path.stem
    if name in NAMED_SIZES:
        problem = generate("uniform", NAMED_SIZES[name])
        return problem.flow, problem.distance, name

    sets = {row["name"].lower(): row["set"] for row in entries()}
    if sets.get(name) == "QAPLIB":
        raise InputError(
            f"{text} is a QAPLIB instance that is not in {' or '.join(map(str, folders))}: run `qap-jax download`, "
            f"or set QAPLIB_DIR to a folder that holds {name}.dat ({' and '.join(NAMED_SIZES)} need neither)"
        )
    close = difflib.get_close_matches(name, ({*sets} | {path.stem for path in files}) - {name}, n=1, cutoff=0.75)
    raise InputError(f"there is no file or instance called {text!r}" + (f"; did you mean {close[0]}?" if close else ""))
