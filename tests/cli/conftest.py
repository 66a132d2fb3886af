"""Fixtures that run the command in an empty folder, with a cache of its own."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest

import folders
from qap_jax import io
from qap_jax.cli import main

EXAMPLES = folders.ROOT / "examples"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def refusal(self):
        """The message of a command that refused its input, which must be one line and all that it printed."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        assert self.err.startswith("error: ")
        return self.err


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder. It holds the examples, and the instances a.dat (n = 12) and b.dat (n = 9)."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    io.write_qaplib(tmp_path / "a.dat", io.generate("uniform", 12, seed=1))
    io.write_qaplib(tmp_path / "b.dat", io.generate("grid", 9))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QAP_JAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    def command(line, *more):
        status = main([*shlex.split(line), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return command


@pytest.fixture
def start(folder):
    """Starts the command in a process that does not outlive the test."""
    processes = []

    def command(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, under=(), **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
        words = [*under, sys.executable, "-m", "qap_jax", *line.split()]
        environment = inherited | {"JAX_PLATFORMS": "cpu"} | variables
        processes.append(subprocess.Popen(words, stdout=stdout, stderr=stderr, text=True, env=environment))
        return processes[-1]

    yield command
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def warm(folder, shared_cache, monkeypatch):
    """The command finds the programs that other tests have compiled."""
    monkeypatch.setenv("QAP_JAX_CACHE", shared_cache)
