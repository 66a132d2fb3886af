"""QAPLIB's .dat files, names, the catalogue and the generators."""

import csv
import subprocess
import sys

import numpy as np
import pytest

from qap_jax.errors import InputError
from qap_jax.io import KINDS, InputNote, best_known, format_qaplib, generate, load, write_qaplib
from qap_jax.measures import dominance, lower_bound
from qap_jax.problem import Problem

SAMPLE = "2\n\n0 3\n1 0\n\n0 5\n7 0\n"
MATRICES = ([[0, 3], [1, 0]], [[0, 5], [7, 0]])


@pytest.fixture
def isolated(tmp_path, monkeypatch):
    monkeypatch.delenv("QAPLIB_DIR", raising=False)
    monkeypatch.setenv("QAP_JAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def load_text(folder, text, encoding="utf-8"):
    (folder / "tiny.dat").write_bytes(text.encode(encoding))
    return load(folder / "tiny.dat")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        SAMPLE,
        SAMPLE.replace("\n", "\r\n"),
        SAMPLE.replace("\n", "\r"),
        "  2 22\n0 3 1\n0 0 5 7\n0",
        "2 0 3 1 0 0 5 7 0",
        "Plant 7\n# comment\n" + SAMPLE,
        "2;\n;\n0;3,0\n1;0\n0;5\n7;0\n",
    ],
)
def test_every_form_gives_the_same_matrices(tmp_path, text, encoding):
    problem = load_text(tmp_path, text, encoding)
    assert (problem.flow.tolist(), problem.distance.tolist()) == MATRICES
    assert (problem.name, problem.is_integer) == ("tiny", True)


def test_a_cost_after_the_matrices_is_ignored_with_a_note(tmp_path):
    with pytest.warns(InputNote, match="line 9: the number 22"):
        assert load_text(tmp_path, SAMPLE + "\n22\n").distance.tolist() == MATRICES[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE[:-4], "ends early, at line 6"),
        ("2 22\n0 3 1 0 0 5 7\n", "ends early"),
        (SAMPLE.replace("1 0", "1 9 0"), "too many numbers"),
        (SAMPLE.replace("5", "five"), "line 6: 'five' is not a number"),
        (SAMPLE.replace("5", "1_0"), "line 6: '1_0' is not a number"),
        (SAMPLE.replace("7", "nan"), "line 7: 'nan' is not a finite number"),
        (SAMPLE.replace("7", "1e999"), "line 7: '1e999' is too large"),
        (SAMPLE.replace("7", str(2**63)), "line 7: .* too large for 64-bit"),
        (SAMPLE.replace("7", str(2**62)), "costs could reach"),
        ("1000000000\n1 2 3", "line 1: a size of 1000000000 is over the limit"),
        ("-2\n", "positive integer"),
        ("0,1\n1,0\n", "single matrix"),
        ("hello\n", "expected the size, found 'hello'"),
        ("\n", "is empty"),
    ],
)
def test_bad_files_are_refused_by_name_and_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"tiny\.dat.*{message}"):
        load_text(tmp_path, text)


def test_the_writer_matches_a_frozen_sample_and_keeps_floats(tmp_path):
    assert format_qaplib(Problem(*MATRICES)) == SAMPLE
    problem = Problem(*np.random.default_rng(0).normal(size=(2, 4, 4)))
    write_qaplib(tmp_path / "out.dat", problem)
    assert np.array_equal(load(tmp_path / "out.dat").distance, problem.distance)
    with pytest.raises(InputError, match="pins"):
        format_qaplib(Problem(*MATRICES, pins={0: 1}))


def test_names_are_sought_in_the_folder_then_the_cache_then_generated(isolated, monkeypatch):
    assert load("tai50a").size == 50
    for folder, n in (("cache/qaplib", 3), ("mine", 4)):
        (isolated / folder).mkdir(parents=True)
        write_qaplib(isolated / folder / "tai50a.dat", generate("grid", n))
    assert load("TAI50A").size == 3
    monkeypatch.setenv("QAPLIB_DIR", "mine")
    assert load("tai50a.dat").size == 4


@pytest.mark.parametrize(
    ("name", "message"),
    [("nug12", "qap-jax download"), ("tho150x", "did you mean tho150"), ("no/such.dat", "cannot read no/such.dat")],
)
def test_a_missing_instance_says_what_to_do(isolated, name, message):
    with pytest.raises(InputError, match=message):
        load(name)


def test_best_known_goes_by_content(isolated):
    problem = load("tai50a")
    flow, distance = problem.flow, problem.distance
    assert best_known(problem) == best_known(Problem(distance * 1.0, flow)) == 4938796
    assert best_known(load("tai100a")) == 21040996
    for other in ({"pins": {0: 0}}, {"maximize": True}, {"linear": flow}):
        assert best_known(Problem(flow, distance, **other)) is None
    assert best_known(Problem(flow + 0.5, distance, name="tai50a")) is None
    assert best_known(Problem(flow, 5 * distance, name="tai50a")) is None


@pytest.mark.parametrize("kind", KINDS)
def test_generated_instances_depend_on_the_seed_alone(kind):
    first, again, other = generate(kind, 11, seed=1), generate(kind, 11, seed=1), generate(kind, 11, seed=2)
    assert format_qaplib(first) == format_qaplib(again) != format_qaplib(other)
    for matrix in (first.flow, first.distance):
        assert np.array_equal(matrix, matrix.T)
        assert matrix.any()
        assert not matrix.diagonal().any()
    assert generate(kind, 1).cost([0]) == 0


@pytest.mark.parametrize("arguments", [("round", 5), ("grid", 0), ("grid", 10**6), ("grid", 2.5), ("grid", 5, -1)])
def test_bad_generator_arguments(arguments):
    with pytest.raises(InputError):
        generate(*arguments)


@pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")
@pytest.mark.parametrize("folder", ["qaplib", "instances"])
def test_every_public_instance_loads_with_its_cost_above_the_bound(shared, folder):
    for row in csv.DictReader((shared / folder / "best_known.csv").read_text().splitlines()):
        problem = load(shared / folder / f"{row['name']}.dat")
        assert problem.size == int(row["n"])
        assert str(best_known(problem) if row["best_known"] else "") == row["best_known"]
        assert not row["best_known"] or lower_bound(problem) <= int(row["best_known"])


def test_measures_match_published_values(qaplib):
    assert lower_bound(load(qaplib / "nug12.dat")) == 493
    assert dominance(load(qaplib / "bur26a.dat").distance) == pytest.approx(274.95, abs=0.01)


def test_loading_an_instance_imports_no_heavy_library():
    # The package's own __init__ is bypassed, since it imports the solver.
    script = (
        "import importlib.util as util, sys;"
        "sys.modules['qap_jax'] = util.module_from_spec(util.find_spec('qap_jax'));"
        "import qap_jax.io, qap_jax.measures; qap_jax.io.load('tai50a');"
        "print(sorted({'jax', 'scipy', 'pandas', 'pooch', 'python_calamine'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
