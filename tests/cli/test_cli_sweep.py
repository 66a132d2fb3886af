"""`qap-jax sweep`, run in this process."""

import csv
import json
from pathlib import Path

import pytest

import qap_jax

SWEEP = "--method mmas-2opt --grid p0=0.2,none --grid rho=0.5,0.9 --set settle=2 --runs 2 --iterations 3"


def test_records_and_summary_are_the_librarys(run):
    outcome = run(f"sweep a.dat {SWEEP} --output runs.json --plot map.png")
    method = qap_jax.MMAS(ants=5, settle=2, local_search=qap_jax.BestImprovement())
    table = qap_jax.sweep(qap_jax.load("a.dat"), method, {"p0": [0.2, None], "rho": [0.5, 0.9]}, runs=2, iterations=3)
    extra = {"format_version": 1, "method": "mmas-2opt", "settle": 2, "stop_reason": "iterations"}
    assert json.loads(Path("runs.json").read_text()) == [record | extra for record in table.records()]
    for line, row in zip(outcome.out.splitlines()[1:5], table.summary(), strict=True):
        shown = [str(row[name]).lower() for name in ("instance", "p0", "rho", "best_cost")]
        assert line.split()[:5] == [*shown, f"{row['mean_gap_percent']:.3f}%"]
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert (outcome.status, outcome.err) == (0, "")


def test_methods_are_compared_at_their_own_limits_and_at_equal_work(run):
    best = qap_jax.solve(qap_jax.load("a.dat"), "mmas-2opt", iterations=100).cost
    line = f"--method mmas-2opt,rots --iterations 3,900 --set tenure=0.5 --grid rho=0.5,0.9 --runs 4 --target {best}"
    outcome = run(f"sweep a.dat {line} --output runs.json --plot a.png --plot-run-lengths b.svg --plot-work c.pdf")
    assert (outcome.status, outcome.err) == (0, "")
    records = json.loads(Path("runs.json").read_text())
    cells = [(record["method"], record.get("rho"), record.get("tenure")) for record in records[::4]]
    assert cells == [("mmas-2opt", 0.5, None), ("mmas-2opt", 0.9, None), ("rots", None, 0.5)]
    for record in records:
        limit = 900 if record["method"] == "rots" else 3
        expected = ("target", record["iterations_to_target"]) if record["cost"] == best else ("iterations", limit)
        assert (record["stop_reason"], record["iterations"]) == expected
    assert "at equal work" in outcome.out
    assert [Path(name).read_bytes()[1:4] for name in ("a.png", "b.svg", "c.pdf")] == [b"PNG", b"?xm", b"PDF"]


def test_runs_that_never_began_are_counted_and_left_out(run):
    outcome = run(
        "sweep a.dat --method mmas-2opt --grid rho=0.5,0.9 --runs 3 --time-limit 1e-9 --output r.csv --plot m.png"
    )
    assert (outcome.status, outcome.err) == (0, "note: 6 of 6 runs completed no iteration, and are left out\n")
    assert len(Path("r.csv").read_text().splitlines()) == 1


def test_csv_has_a_row_for_each_run_of_the_readable_instances(run):
    outcome = run(f"sweep absent.dat a.dat {SWEEP} --output runs.csv")
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    cells = [(p0, rho, number) for p0 in ("0.2", "") for rho in ("0.5", "0.9") for number in "01"]
    assert [(row["p0"], row["rho"], row["run"]) for row in rows] == cells
    problem = qap_jax.load("a.dat")
    assert all(problem.cost(row["assignment"].split()) == int(row["cost"]) for row in rows)
    assert {row["format_version"] for row in rows} == {"1"}
    assert outcome.status == 2
    assert "absent.dat" in outcome.err


def test_records_that_cannot_be_saved_are_printed(run, monkeypatch):
    def full(path, data):
        raise qap_jax.InputError(f"cannot write {path}: No space left on device")

    monkeypatch.setattr("qap_jax.io.write_atomically", full)
    outcome = run(f"sweep a.dat {SWEEP} --output runs.csv")
    assert outcome.status == 2
    assert [json.loads(line)["run"] for line in outcome.out.splitlines() if line.startswith("{")] == [0, 1] * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method rots,rots", "twice"),
        ("--iterations 1,2", "2 limits for 1 method"),
        ("--target 1,2", "2 costs for 1 instance"),
        ("--target best-known", "no best-known cost"),
        ("--grid 4x5", "such as rho=0.7,0.8,0.9"),
        ("--grid rho=0.5,,0.7", "a number or none"),
        ("--grid rho=0.5,0.50", "twice"),
        ("--grid rho=0.5,2", "rho must be"),
        ("--grid tenure=1,2", "no parameter 'tenure'"),
        ("--grid rho=0.5 --set rho=0.7", "both --grid and --set"),
        ("--grid rho=0.5 --output runs.sln", ".csv, .json"),
    ],
)
def test_a_bad_grid_gives_one_message(run, arguments, message):
    assert message in run(f"sweep a.dat --method mmas-2opt {arguments}").refusal
