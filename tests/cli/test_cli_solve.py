"""`qap-jax solve`, run in this process."""

import csv
import json
import re
import sys
from pathlib import Path

import pytest

import driving
import qap_jax
from qap_jax import InputError, io, measures

QUICK = "--method md-2opt --iterations 40"
WORKSHOP = "--flow workshop.csv --coordinates bays.csv --pin Dock=B1"
# The least cost of the example, over all 6,652,800 layouts that keep the pin.
WORKSHOP_OPTIMUM = 14412


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr("qap_jax.api.solve.run_jobs", lambda *_: pytest.fail("the search started"))


def test_json_gives_the_librarys_answer(run):
    outcome = run("solve a.dat --method md-2opt --iterations 2 --seed 7 --json")
    (record,) = outcome.records
    result = qap_jax.solve(qap_jax.load("a.dat"), "md-2opt", iterations=2, seed=7)
    expected = {"instance": "a", "method": "md-2opt", "seed": 7, "cost": result.cost, "run_costs": [result.cost]}
    expected |= {"assignment": result.assignment.tolist(), "iterations": 2, "stop_reason": "iterations"}
    assert record.items() >= (expected | {"best_known": None, "gap_percent": None}).items()
    assert {"search_seconds", "compile_seconds"} <= record.keys()
    assert (outcome.status, outcome.err) == (0, "")


def test_flags_reach_the_search(run, monkeypatch):
    def refuse(jobs, request):
        seen.extend([jobs[0], request])
        raise InputError("far enough")

    seen = []
    monkeypatch.setattr("qap_jax.api.solve.run_jobs", refuse)
    flags = "--time-limit 2.5 --iterations 3 --runs 4 --seed 5 --chunk-size 6 --checkpoint c.npz --maximize"
    sets = "--method mmas-tabu --set rho=0.5 --set ants=3 --set aspiration=none --set trail-ratio=9"
    assert "far enough" in run(f"solve a.dat {flags} {sets} --target {2**60 + 1}").refusal
    job, request = seen
    assert job.method == qap_jax.MMAS(rho=0.5, ants=3, trail_ratio=9, local_search=qap_jax.RobustTabu(aspiration=None))
    assert (job.target, job.problem.maximize) == (2**60 + 1, True)
    assert (request.time_limit, request.iterations, request.runs, request.seed) == (2.5, 3, 4, 5)
    assert (request.chunk_size, request.checkpoint) == (6, str(Path.cwd() / "c.npz"))


def test_a_known_instance_shows_its_gap(run, qaplib):
    outcome = run("solve nug12 --method md-2opt --iterations 1")
    cost = int(re.search(r"^cost +(\d+)$", outcome.out, re.MULTILINE)[1])
    assert f"578 (gap {100 * (cost - 578) / 578:.3f}%)" in outcome.out
    assert qap_jax.load(qaplib / "nug12.dat").cost(outcome.out.rpartition(":")[2].split()) == cost


def test_the_example_gives_a_named_table_a_saving_and_a_picture(run):
    outcome = run(f"solve {WORKSHOP} {QUICK} --start today.csv --plot layout.png")
    problem = qap_jax.load(flow="workshop.csv", coordinates="bays.csv")
    before = problem.cost(io.read_solution("today.csv", problem))
    summary, table = outcome.out.split("\n\n")
    assert problem.cost(dict(line.split()[:2] for line in table.splitlines()[1:])) == WORKSHOP_OPTIMUM
    assert table.splitlines()[1].split() == ["Dock", "B1", "B1", "pinned"]
    assert re.search(rf"^saving +{before - WORKSHOP_OPTIMUM} \(", summary, re.MULTILINE)
    assert Path("layout.png").read_bytes().startswith(b"\x89PNG")
    assert (outcome.status, outcome.err) == (0, "")


@pytest.mark.parametrize("name", ["answer.csv", "answer.json", "answer.sln"])
def test_check_and_start_read_the_output_back(run, name):
    (first,) = run(f"solve {WORKSHOP} {QUICK} --json --output {name}").records
    checked = run(f"check {WORKSHOP} {name}")
    assert checked.status == 0
    assert str(first["cost"]) in checked.out
    (second,) = run(f"solve {WORKSHOP} {QUICK} --json --start {name}").records
    assert (second["start_cost"], second["saving"]) == (first["cost"], 0)


def test_a_grid_is_given_either_way(run):
    records = [
        run(f"solve --flow workshop.csv {flag} 2x5 {QUICK} --json").records[0] for flag in ("--grid", "--coordinates")
    ]
    problem = qap_jax.load(flow="workshop.csv", grid="2x5")
    assert records[0]["cost"] == records[1]["cost"] == problem.cost(records[0]["assignment"])


def test_an_unreadable_file_does_not_stop_the_others(run):
    Path("cut.dat").write_text("3\n1 2 3\n")
    outcome = run(f"solve a.dat cut.dat b.dat {QUICK} --json --output all.json --plot all.svg")
    assert [record["instance"] for record in outcome.records] == ["a", "b"]
    assert json.loads(Path("all.json").read_text()) == outcome.records
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert "cut.dat" in outcome.err
    assert "<svg" in Path("all.svg").read_text()
    assert run("check b.dat all.json").status == 0


def test_several_instances_print_a_table_and_save_a_row_each(run):
    Path("b.dat").rename("=b.dat")
    outcome = run(f"solve a.dat =b.dat {QUICK} --output all.csv")
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert [row["instance"] for row in rows] == ["a", "'=b"]
    for row, name, line in zip(rows, ["a.dat", "=b.dat"], outcome.out.splitlines()[-2:], strict=True):
        assert qap_jax.load(name).cost(row["assignment"].split()) == int(row["cost"]) == int(line.split()[2])
        assert row["assignment"] in outcome.out


def test_the_same_command_resumes_from_its_checkpoint(run):
    run("solve a.dat --method md-2opt --iterations 9 --checkpoint state.npz")
    (record,) = run("solve a.dat --method md-2opt --iterations 1 --checkpoint state.npz --json").records
    assert record["iterations"] == 9
    assert "another problem" in run(f"solve b.dat {QUICK} --checkpoint state.npz").refusal


def test_names_stay_text(run):
    names = ["[bold red]x[/]", "\x1b[2Jy", ":smile:", "$\\frac$", "=1+1"]
    with Path("odd.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["", *names], *([name, 1, 2, 3, 4, 5] for name in names)])
    outcome = run(f"solve --flow odd.csv --grid 2x3 {QUICK} --plot odd.svg --pin =1+1=4")
    assert outcome.status == 0, outcome.err
    assert "\x1b" not in outcome.out
    assert all(name in outcome.out for name in ["[bold red]x[/]", ":smile:", "$\\frac$"])
    assert re.search(r"^=1\+1 +4 +pinned$", outcome.out, re.MULTILINE)
    assert "\x1b" not in run("solve", "./\x1b[2J.dat").refusal


def test_notes_go_to_stderr_and_their_flag_settles_them(run):
    Path("half.csv").write_text(",a,b,c\na,,1,2\nb,,,3\nc,,,\n")
    once, twice = (run(f"solve --flow half.csv --grid 1x3 {QUICK} --json {flag}") for flag in ("", "--mirror"))
    assert once.err.startswith("note: ")
    assert "--mirror" in once.err
    assert (2 * once.records[0]["cost"], twice.err) == (twice.records[0]["cost"], "")


def test_a_write_that_fails_after_the_search_loses_nothing_else(run, monkeypatch):
    real = qap_jax.solve_many

    def then_remove_the_folder(*arguments, **keywords):
        results = real(*arguments, **keywords)
        Path("out").rmdir()
        return results

    Path("out").mkdir()
    monkeypatch.setattr("qap_jax.api.solve.solve_many", then_remove_the_folder)
    outcome = run(f"solve a.dat {QUICK} --json --output out/a.sln --plot a.pdf")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert "cannot write out/a.sln" in outcome.err
    assert qap_jax.load("a.dat").cost(outcome.records[0]["assignment"]) == outcome.records[0]["cost"]
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give an instance"),
        ("absent.dat", "absent.dat"),
        ("a.dat --flow workshop.csv", "not both"),
        ("a.dat --frobnicate", "--frobnicate"),
        ("a.dat --runs many", "--runs"),
        ("a.dat --runs 0", "runs must be"),
        ("a.dat --time-limit nan", "time_limit must be"),
        ("a.dat --target low", "--target: expected a number"),
        ("a.dat --method best", "choose from auto"),
        ("a.dat --set rho", "such as rho=0.9"),
        ("a.dat --set rho=high", "a number or none"),
        ("a.dat --set rho=0.5 --set rho=0.6", "twice"),
        ("a.dat --method mmas-2opt --set rho=1.5", "rho must be"),
        ("a.dat --method mmas-2opt --set colour=1", "no parameter 'colour'"),
        ("a.dat --method mmas-2opt --set local_search=1", "local_search must be"),
        ("a.dat --pin 3", "ITEM=LOCATION"),
        (f"{WORKSHOP} --pin Saw=B1", "'Dock' and 'Saw' are both pinned"),
        (f"{WORKSHOP} --pin Saw=A2 --start today.csv", "today.csv: assignment: item 'Saw' is not at its pin"),
        ("a.dat --output absent/a.csv", "no folder"),
        ("a.dat --output a.xlsx", ".csv, .json, .sln"),
        ("a.dat b.dat --output both.sln", ".csv, .json"),
        ("a.dat --plot a.gif", ".png, .svg, .pdf"),
        ("a.dat --checkpoint absent/c.npz", "no folder"),
        (f"{WORKSHOP} --output ./bays.csv", "would overwrite an input"),
        (f"{WORKSHOP} --start today.csv --output today.csv", "would overwrite an input"),
        ("a.dat --checkpoint a.dat", "would overwrite an input"),
        ("a.dat --output x.json --checkpoint x.json", "would overwrite the file of --output"),
        ("a.dat --dask tcp://127.0.0.1:1 --distributed", "not both"),
        ("a.dat --dask nonsense://127.0.0.1:1", "cannot reach a scheduler"),
        ("a.dat --processes 2", "need --distributed"),
        ("a.dat --distributed --processes 2", "needs all of"),
        ("a.dat --distributed --coordinator 127.0.0.1 --processes 2 --process-id 0", "HOST:PORT"),
        ("a.dat --distributed --coordinator 127.0.0.1:1 --processes 2 --process-id 2", "--process-id must be"),
    ],
)
def test_bad_input_gives_one_message_before_any_search(run, no_search, arguments, message):
    assert message in run(f"solve {arguments}").refusal


def test_an_output_that_links_to_an_input_is_refused(run, no_search):
    Path("link.csv").symlink_to("workshop.csv")
    assert "would overwrite an input" in run(f"solve {WORKSHOP} --output link.csv").refusal


def test_a_missing_matplotlib_is_found_before_the_search(run, no_search, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "--plot needs matplotlib" in run("solve a.dat --plot a.png").refusal


def test_keep_lists_alternatives(run):
    line = "solve a.dat --method mmas-2opt --iterations 5 --keep 3"
    (record,), problem = run(f"{line} --json").records, qap_jax.load("a.dat")
    costs = [problem.cost(each["assignment"]) for each in record["alternatives"]]
    assert costs == sorted(costs) == [each["cost"] for each in record["alternatives"]]
    assert [row.split()[:2] for row in run(line).out.splitlines()[-2:]] == [["2", str(costs[1])], ["3", str(costs[2])]]


def test_runs_that_never_began_are_not_in_the_mean(run):
    outcome = run("solve a.dat --method mmas-2opt --runs 3 --time-limit 1e-9")
    assert "3 completed no iteration" in outcome.out
    assert "mean" not in outcome.out


def test_info_measures_the_landscape(run):
    (record,) = run("info a.dat --landscape --json --plot landscape.png").records
    problem = qap_jax.load("a.dat")
    assert record["autocorrelation"] == measures.autocorrelation(problem)
    assert record["fitness_distance_correlation"] == measures.fitness_distance(problem).correlation > 0
    assert Path("landscape.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def windows_of_one(monkeypatch):
    monkeypatch.setattr("qap_jax.run.planning.windows._MOST_JOBS", 1)


@pytest.mark.parametrize(("limit", "printed_early"), [("", 1), ("--time-limit 100", 0)])
def test_answers_are_printed_as_they_come_unless_they_end_together(
    limit, printed_early, run, windows_of_one, capsys, monkeypatch
):
    printed = []
    driving.after_each_block(monkeypatch, lambda _: printed.extend(capsys.readouterr().out.splitlines()))
    outcome = run(f"solve a.dat b.dat {QUICK} {limit} --json --output all.json")
    assert (outcome.status, len(printed)) == (0, printed_early)
    assert [*map(json.loads, printed), *outcome.records] == json.loads(Path("all.json").read_text())


def test_a_late_refusal_keeps_the_answers_before_it(run):
    Path("wide.dat").write_text(f"2\n0 {2**31} {-(2**31)} 0\n0 {2**30 + 2**29} {-(2**30)} 0\n")
    outcome = run(f"solve a.dat wide.dat b.dat {QUICK} --json --output all.json")
    assert (outcome.status, [record["instance"] for record in outcome.records]) == (2, ["a"])
    assert json.loads(Path("all.json").read_text()) == outcome.records
    assert "wide: with entries of both signs" in outcome.err


def test_a_note_counts_the_instances_that_were_not_searched(run):
    outcome = run("solve a.dat b.dat --time-limit 1e-9 --json")
    assert (outcome.status, len(outcome.records)) == (0, 2)
    assert "note: the time limit was too short for all problems: 2 of 2 were not searched" in outcome.err
