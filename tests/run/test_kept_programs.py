"""Compiled programs on disk."""

import os

import jax
import optax
import pytest

import oracles
import qap_jax as qap
from qap_jax.io import InputNote
from qap_jax.run.program import programs
from qap_jax.run.program.compiling import Program
from qap_jax.run.storage import program_files
from qap_jax.system import loaded_source

PROBLEM = oracles.random_problem(16)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QAP_JAX_CACHE", str(tmp_path))
    return tmp_path / "compiled"


def compiles(method=qap.MMAS()):  # noqa: B008
    """Whether asking for a small program compiles it."""
    built = []

    def build():
        built.append(jax.jit(lambda x: 3 * x + 1).lower(2).compile())
        return Program(built[-1], [], 0, None)

    assert program_files.kept("key", method, jax.devices()[0], build).compiled(2) == 7
    return bool(built)


def test_a_new_process_finds_what_an_earlier_one_compiled(folder, compilations, monkeypatch):
    def as_a_new_process():
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        compilations.clear()
        return qap.solve(PROBLEM, "rots", iterations=50, runs=2), bool(compilations)

    settings = dict(jax.config.values)
    (first, compiled), (second, compiled_again) = as_a_new_process(), as_a_new_process()
    assert (compiled, compiled_again) == (True, False)
    assert oracles.same_runs(first, second)
    assert dict(jax.config.values) == settings


def test_a_damaged_file_is_replaced(folder):
    assert [compiles(), compiles()] == [True, False]
    (entry,) = folder.glob("*.programs")
    entry.write_bytes(entry.read_bytes()[:-20])
    assert [compiles(), compiles()] == [True, False]


def test_the_switch_turns_it_off(folder, monkeypatch):
    monkeypatch.setenv("QAP_JAX_KEEP_PROGRAMS", "0")
    assert [compiles(), compiles(), folder.exists()] == [True, True, False]


def test_a_users_own_code_is_not_kept(folder):
    class Mine(qap.RobustTabu):
        pass

    for method in (qap.MMAS(local_search=Mine()), qap.MMAS(rho=optax.constant_schedule(0.5))):
        assert [compiles(method), compiles(method)] == [True, True]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_nothing_that_others_could_have_written_is_loaded(folder):
    compiles()
    (entry,) = folder.glob("*.programs")
    entry.chmod(0o666)
    with pytest.warns(InputNote, match="others could have written"):
        assert [compiles(), compiles()] == [True, False]
    folder.chmod(0o777)
    with pytest.warns(InputNote, match="others can write"):
        assert compiles()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(("mode", "left"), [(0o755, ["own"]), (0o700, ["open", "own"])])
def test_jaxs_cache_is_cleared_of_files_that_others_can_reach(mode, left, folder, recwarn):
    program_files.own_folder().chmod(mode)
    for name, access in (("own", 0o644), ("open", 0o666)):
        (folder / name).touch()
        (folder / name).chmod(access)
    program_files.drop_foreign_files(folder)
    assert (sorted(path.name for path in folder.iterdir()), len(recwarn)) == (left, 2 - len(left))


def test_a_process_whose_source_has_changed_on_disk_neither_keeps_nor_loads(folder, tmp_path, monkeypatch):
    (source := tmp_path / "package" / "module.py").parent.mkdir()
    source.write_text("old")
    monkeypatch.setattr(loaded_source, "_FOLDER", str(source.parent))
    monkeypatch.setattr(loaded_source, "_AT_IMPORT", loaded_source._states(str(source.parent)))
    monkeypatch.setattr(program_files, "_origin", lambda: "the old source")
    assert [compiles(), compiles()] == [True, False]
    (entry,) = folder.glob("*.programs")
    source.write_text("newer")
    assert compiles()
    entry.unlink()
    assert (compiles(), list(folder.iterdir())) == (True, [])
