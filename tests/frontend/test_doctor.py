"""What the command says of its surroundings."""

import logging
import tomllib
import warnings
from pathlib import Path

import jax
import pytest

from processes import finish
from qap_jax.machine import gpus
from qap_jax.run import hardware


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
    assert facts["cores"].startswith(f"{hardware.cores()} usable")
    assert "program" in facts["cache"]
    assert "to its optimum" in facts["test"]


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
    extras = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert [extras[f"cuda{cuda}"] for cuda in gpus._OLDEST_DRIVERS] == [["jax[cuda13]"], ["jax[cuda12]"]]


def test_any_warning_is_a_note(run, monkeypatch):
    def noisy(*_):
        warnings.warn("a glyph is missing", UserWarning, stacklevel=1)
        logger = logging.Logger("unconfigured")
        logger.warning("building the %s", "font cache")

    monkeypatch.setattr("qap_jax.io.write_qaplib", noisy, raising=False)
    assert run("generate grid 4 --output c.dat") == (0, "", "note: a glyph is missing\nnote: building the font cache\n")
