"""Downloading, against a server on the loopback interface."""

import hashlib
import io
import tarfile
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from qap_jax.errors import InputError
from qap_jax.io import download, load
from qap_jax.io.qaplib import archive

INSTANCE = b"1\n2\n3\n"


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serves the given bytes, and returns their address."""
    monkeypatch.setenv("QAP_JAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "site").mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def publish(data):
        (tmp_path / "site" / "set").write_bytes(data)
        return f"http://127.0.0.1:{server.server_port}/set"

    yield publish
    server.shutdown()
    server.server_close()


def tarball(*names):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name in names:
            member = tarfile.TarInfo(name)
            member.size = len(INSTANCE)
            tar.addfile(member, io.BytesIO(INSTANCE))
        link = tarfile.TarInfo("link.dat")
        link.type, link.linkname = tarfile.SYMTYPE, "../site/set"
        tar.addfile(link)
    return buffer.getvalue()


def test_instances_land_in_the_cache_and_nowhere_else(serve, tmp_path):
    data = tarball("qapdata/one.dat", "../two.dat", "qapdata/readme.txt", "qapdata/._one.dat")
    paths = download(serve(data), sha256=hashlib.sha256(data).hexdigest())
    assert paths == [tmp_path / "cache" / "qaplib" / name for name in ("one.dat", "two.dat")]
    assert sorted(path for path in (tmp_path / "cache").rglob("*") if not path.is_dir()) == paths
    assert load("one").cost([0]) == 6


def test_a_zip_archive_into_a_chosen_folder(serve, tmp_path):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as zipped:
        zipped.writestr("data/one.dat", INSTANCE)
    (path,) = download(serve(buffer.getvalue()), folder=tmp_path / "mine")
    assert (path.parent.name, path.read_bytes()) == ("mine", INSTANCE)


def test_failures_name_the_cause_and_unpack_nothing(serve, tmp_path, monkeypatch):
    good = tarball("one.dat")
    for data, suffix, sha256, message in [
        (good, "-missing", None, "404"),
        (good, "", "0" * 64, "SHA-256"),
        (good[:60], "", None, "not a complete"),
        (b"<html>moved</html>", "", None, "not a complete"),
        (tarball("readme.txt"), "", None, "no .dat"),
    ]:
        with pytest.raises(InputError, match=message):
            download(serve(data) + suffix, sha256=sha256)
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", len(INSTANCE))
    with pytest.raises(InputError, match="limit"):
        download(serve(tarball("one.dat", "two.dat")))
    with pytest.raises(InputError, match="must start with http"):
        download("set.tar.gz")
    assert list((tmp_path / "cache" / "qaplib").iterdir()) == []
