"""What the command says of its surroundings."""

import contextlib
import logging
import re
import tomllib
import warnings
from functools import partial
from pathlib import Path

import jax
import pytest

import driving
import folders
from processes import finish
from qap_jax.cli.commands import benchmark
from qap_jax.run import hardware
from qap_jax.run.planning import shape
from qap_jax.system import gpus


@pytest.fixture
def unused_gpu(monkeypatch):
    monkeypatch.setattr(gpus, "present", lambda: 1)
    monkeypatch.setattr(gpus, "find_spec", lambda _: None)
    monkeypatch.setattr(hardware, "_was_asked_for_the_cpu", lambda: False)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    hardware.note_unused_gpu.cache_clear()


def test_doctor_shows_the_machine_and_solves_a_problem(run, warm):
    status, out, err = run("doctor")
    facts = dict(line.split(maxsplit=1) for line in out.splitlines())
    assert (status, err, facts["jax"], facts["devices"]) == (0, "", jax.__version__, "1 cpu")
    assert facts["cores"].startswith(f"{hardware.usable_cores()} usable")
    assert "program" in facts["cache"]
    assert "to its optimum" in facts["test"]


@pytest.fixture
def short_benchmark(monkeypatch):
    comparison = benchmark.comparisons()[1]
    monkeypatch.setattr(benchmark, "comparisons", lambda: [comparison])
    monkeypatch.setattr(benchmark, "_TIMED_RUNS", {12: 2})
    monkeypatch.setattr(benchmark, "_TIMED_SECONDS", 0.3)


def test_the_benchmark_without_a_gpu_gives_the_cpus_rate(run, warm, short_benchmark):
    status, out, _ = run("doctor", "--benchmark")
    assert (status, "not compared, since JAX has only the CPU" in out) == (0, True)
    assert float(re.findall(r"CPU, n = 12: (\S+) million", out)[0]) > 0


@pytest.mark.slow
def test_the_benchmark_compares_a_gpus_answers_and_fails_if_they_differ(run, warm, short_benchmark, monkeypatch):
    devices = {"GPU": partial(driving.a_gpu, is_asked_for=True), "CPU": contextlib.nullcontext}
    monkeypatch.setattr("qap_jax.cli.commands.doctor._devices_to_compare", lambda: devices)
    monkeypatch.setattr(benchmark, "rates", lambda _: [(12, 5e6)])
    monkeypatch.setattr(shape, "_MOST_SEARCHES_IN_THE_NARROWEST", 40)
    status, out, _ = run("doctor", "--benchmark")
    assert (status, "the same on both" in out, "GPU, n = 12: 5.00 million" in out) == (0, True, True)

    solve = benchmark.solve
    monkeypatch.setattr(benchmark, "solve", lambda *given, **named: solve(*given, **named, seed=int(hardware.on_cpu())))
    status, out, _ = run("doctor", "--benchmark")
    assert (status, "FAILED: the GPU and the CPU differ" in out) == (1, True)


def test_doctor_says_what_to_install_and_what_is_wrong_with_the_cache(run, unused_gpu):
    Path("cache/compiled").mkdir(parents=True)
    Path("cache/compiled").chmod(0o777)
    out = run("doctor").out
    assert "present but unused: pip install 'qap-jax[cuda13]'" in out
    assert "unused, since others can write to it" in out


def test_a_platform_that_cannot_start_is_named(start):
    doctor, solve = (start(words, JAX_PLATFORMS="absent") for words in ("doctor", "solve a.dat"))
    for process, expected in ((doctor, 1), (solve, 2)):
        status, out, err = finish(process)
        assert (status, "JAX cannot start with JAX_PLATFORMS=absent" in out + err) == (expected, True)


def test_a_fall_back_to_the_cpu_is_told_once(run, warm, unused_gpu):
    first, second = (run("solve a.dat --method md-2opt --iterations 1").err for _ in range(2))
    assert (first.count("\n"), "fallen back to the CPU" in first, second) == (1, True, "")


def test_each_extra_that_a_note_names_exists():
    extras = tomllib.loads((folders.ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert [extras[f"cuda{cuda}"] for cuda in gpus._OLDEST_DRIVERS] == [["jax[cuda13]"], ["jax[cuda12]"]]


def test_any_warning_is_a_note(run, monkeypatch):
    def noisy(*_):
        warnings.warn("a glyph is missing", UserWarning, stacklevel=1)
        logger = logging.Logger("unconfigured")
        logger.warning("building the %s", "font cache")

    monkeypatch.setattr("qap_jax.io.write_qaplib", noisy, raising=False)
    assert run("generate grid 4 --output c.dat") == (0, "", "note: a glyph is missing\nnote: building the font cache\n")
