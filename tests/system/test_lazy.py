"""The package's names, which are read from its own source and imported on first use."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qap_jax as qap


def test_every_listed_name_can_be_imported_and_no_other():
    assert {"MMAS", "Problem", "load", "solve"} <= set(qap.__all__)
    assert [getattr(qap, name).__name__ for name in qap.__all__] == qap.__all__
    with pytest.raises(AttributeError, match="no attribute 'solver'"):
        _ = qap.solver


def test_the_names_are_found_in_a_zip_file_too(tmp_path):
    archive = shutil.make_archive(tmp_path / "package", "zip", Path(qap.__file__).parents[1], "qap_jax")
    script = f"import sys; sys.path.insert(0, {archive!r}); import qap_jax; print(qap_jax.__file__, qap_jax.InputError)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.startswith(archive)
