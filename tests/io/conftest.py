"""Fixtures for the tests of files."""

import pytest

from qap_jax.io import load


@pytest.fixture
def read(tmp_path):
    """Loads one file in the given role, beside a problem that fits anything."""

    def load_one(content, role="flow", **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        others = {"grid": "3x3"} if role == "flow" else {"flow": [[0]]}
        return load(**{**others, role: tmp_path / "table", **options})

    return load_one
