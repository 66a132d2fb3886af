"""Output files are checked before any work, and replaced whole or not at all."""

import errno
import os

import pytest

from qap_jax.errors import InputError
from qap_jax.io import check_writable, write_atomically


def test_checking_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "out.CSV", [".csv"])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "message"),
    [("no/out.csv", "no folder"), ("out.csv/", "is a folder"), ("x" * 300 + ".csv", "too long"), ("out.doc", "end in")],
)
def test_bad_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(f"{tmp_path}/{name}", [".csv"])


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "out", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "out", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_link_and_its_target_s_permissions_survive(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
