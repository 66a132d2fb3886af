"""The commands that do not search: info, check, generate and download."""

import csv
import functools
import http.server
import inspect
import re
import tarfile
import threading
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import folders
import qap_jax
from qap_jax import io, measures
from qap_jax.cli import options

INVERSE = {"esc128", "kra30a", "kra30b", "ste36c", "tai60a", "tai80a", "tho30", "tho150"}


def test_version_and_help(run):
    assert run("--version") == (0, f"qap-jax {qap_jax.__version__}\n", "")
    assert all(name in run("").out for name in ("solve", "sweep", "info", "check", "generate", "download"))
    assert "for the whole command" in run("solve --help").out
    assert "slove" in run("slove").refusal


def test_every_option_of_the_loader_has_a_flag():
    flags = {field.name for field in fields(options.ProblemFlags)}
    assert flags == inspect.signature(io.load).parameters.keys() - {"instance", "allowed"}


def test_the_manual_lists_every_flag(run):
    manual = (folders.ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    helps = "".join(run(f"{name} --help").out for name in ("solve", "sweep", "info", "check", "generate", "download"))
    assert set(re.findall(r"--[a-z][-a-z0-9]*[a-z0-9]", helps)) - set(re.findall(r"--[-a-z0-9]+", manual)) == set()


def test_info_on_a_known_instance(run):
    problem = qap_jax.load("tai50a")
    (record,) = run("info tai50a --json").records
    assert (record["size"], record["flow_symmetric"], record["best_known"]) == (50, True, 4938796)
    assert record["flow_dominance"] == measures.dominance(problem.flow)
    assert record["distance_dominance"] == measures.dominance(problem.distance)
    assert record["lower_bound"] == measures.lower_bound(problem)
    text = run("info tai50a").out
    assert all(fact in text for fact in ("4938796", str(record["lower_bound"]), f"{record['flow_dominance']:.2f}"))


def test_info_on_tables_to_maximise_gives_an_upper_bound(run):
    (record,) = run("info --flow workshop.csv --coordinates bays.csv --maximize --json").records
    problem = qap_jax.load(flow="workshop.csv", coordinates="bays.csv")
    assert record["upper_bound"] >= problem.cost(range(9))
    assert (record["lower_bound"], record["flow_symmetric"], record["n_items"]) == (None, False, 9)


def test_info_on_zero_flows(run):
    Path("zero.dat").write_text("2\n0 0 0 0\n0 1 1 0\n")
    assert "dominance undefined" in run("info zero.dat").out


def test_check_confirms_each_qaplib_solution_or_says_how_it_differs(run, qaplib):
    outcomes = {path.stem: run("check", path, path.with_suffix(".sln")) for path in qaplib.glob("*.dat")}
    assert len(outcomes) == 137

    def saying(words):
        return {name for name, outcome in outcomes.items() if words in outcome.out}

    assert saying("inverse") == INVERSE
    assert saying("counted from 0") == {"tai40a"}
    assert saying("states a cost of 88900, but the cost is 88700") == {"kra32"}
    assert saying("is confirmed") == outcomes.keys() - {"kra32"}
    assert {name: outcome.status for name, outcome in outcomes.items() if outcome.status} == {"kra32": 1}


def test_check_tells_a_wrong_solution_from_an_unreadable_one(run):
    cost = qap_jax.load("b.dat").cost(range(9))
    Path("wrong.sln").write_text(f"9 {cost + 1}\n1 2 3 4 5 6 7 8 9\n")
    Path("twice.sln").write_text(f"9 {cost}\n1 2 3 4 5 6 7 8 8\n")
    wrong = run("check b.dat wrong.sln")
    assert wrong.status == 1
    assert f"the cost is {cost}" in wrong.out
    assert run("check --flow workshop.csv --coordinates bays.csv --pin Dock=A4 today.csv").status == 1
    assert "used twice" in run("check b.dat twice.sln").refusal
    assert "an instance and a solution" in run("check b.dat").refusal


def test_a_sheet_is_chosen_by_flag(run):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.active.append([1, 2])
    sheet = workbook.create_sheet("Week 12")
    for row in csv.reader(Path("workshop.csv").read_text().splitlines()):
        sheet.append([int(cell) if cell.isdecimal() else cell or None for cell in row])
    workbook.save("workshop.xlsx")
    assert "--flow-sheet" in run("info --flow workshop.xlsx --grid 3x3").refusal
    assert run("info --flow workshop.xlsx --grid 3x3 --flow-sheet 2") == run("info --flow workshop.csv --grid 3x3")


def test_generate_prints_or_saves_the_same_instance(run):
    assert run("generate structured 7 --seed 3 --output s.dat") == (0, "", "")
    assert run("generate structured 7 --seed 3").out == Path("s.dat").read_text()
    assert np.array_equal(qap_jax.load("s.dat").flow, io.generate("structured", 7, 3).flow)
    assert "uniform" in run("generate round 7").refusal
    assert "size" in run("generate grid 0").refusal


@pytest.fixture
def server(folder, monkeypatch):
    """The address of the current folder, served on loopback."""

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=folder)) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()


def test_download_makes_a_name_known(run, server):
    with tarfile.open("set.tar.gz", "w:gz") as archive:
        archive.add("b.dat", "set/fetched9.dat")
    assert "404" in run(f"download --url {server}/absent.tar.gz").refusal
    assert "SHA-256" in run(f"download --url {server}/set.tar.gz --sha256 {'0' * 64}").refusal
    assert "fetched9" in run("info fetched9").refusal
    assert run(f"download --url {server}/set.tar.gz").out.startswith("saved 1 instance and 0 solutions")
    assert run("info fetched9 --json").records[0]["size"] == 9
