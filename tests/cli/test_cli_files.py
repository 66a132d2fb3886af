"""The flags for constraints and for files as people have them."""

import csv
import gzip

import pytest

pytestmark = pytest.mark.usefixtures("warm")

WORKSHOP = "--flow workshop.csv --coordinates bays.csv"


@pytest.mark.parametrize("name", ["cases", "more_cases"])
def test_every_shared_case_gives_its_answer(name, shared, run, monkeypatch):
    if not (shared / name).is_dir():
        pytest.skip(f"needs the folder {name}/ beside QAPLIB_DIR")
    monkeypatch.chdir(shared / name)
    cases = list(csv.DictReader((shared / name / "cases.csv").read_text().splitlines()))
    assert cases
    for case in cases:
        outcome = run(f"solve {case['arguments']} --json")
        answers = case["answer"].split(" or ")
        if outcome.status:
            words = [answer.removeprefix("refused: ") for answer in answers if answer.startswith("refused: ")]
            assert any(word in outcome.refusal for word in words), case
        else:
            cost, _, word = answers[0].partition(" noted: ")
            assert (str(outcome.records[0]["cost"]), word in outcome.err) == (cost, True), case


def test_of_a_flag_that_is_given_twice_the_last_counts(run):
    outcome = run("info --flow workshop.csv --grid 2x2 --pin Saw=0 --pin Dock=1 --grid=3x4 --json")
    assert outcome.records[0]["n_locations"] == 12
    assert ("--grid is given 2 times" in outcome.err, "--pin" in outcome.err) == (True, False)


def test_a_forbidden_pair_holds_for_solve_check_and_start(run):
    (free,) = run(f"solve {WORKSHOP} --json --output free.csv").records
    forbid = f"--forbid Dock={free['placement']['Dock']}"
    (kept,) = run(f"solve {WORKSHOP} {forbid} --json --output kept.csv").records
    assert kept["placement"]["Dock"] != free["placement"]["Dock"]
    assert run(f"check {WORKSHOP} {forbid} kept.csv").status == 0
    wrong = run(f"check {WORKSHOP} {forbid} free.csv")
    assert (wrong.status, "which is forbidden" in wrong.out, "1 forbidden pair" in wrong.out) == (1, True, True)
    refused = run(f"solve {WORKSHOP} {forbid} --start free.csv")
    assert (refused.status, "free.csv: assignment: item 'Dock'" in refused.err) == (2, True)
    assert "--forbid takes ITEM=LOCATION" in run(f"solve {WORKSHOP} --forbid Dock").refusal


def test_an_induced_subgraph_needs_no_search(run, folder):
    (folder / "path.txt.gz").write_bytes(gzip.compress(b"from to\na b\nb c\nc d\nd e\n"))
    (record,) = run(
        "solve --flow path.txt.gz --distance network.csv --mirror --maximize --padding adopted --json"
    ).records
    assert (record["instance"], record["cost"], record["stop_reason"], record["iterations"]) == (
        "path",
        8,
        "optimal",
        0,
    )


def test_an_output_may_not_replace_the_topology(run, folder):
    (folder / "links.json").write_text("[[0, 1], [1, 2], [2, 3]]")
    assert "links.json" in run("solve --flow workshop.csv --topology links.json --output links.json").refusal
    assert (folder / "links.json").read_text() == "[[0, 1], [1, 2], [2, 3]]"
