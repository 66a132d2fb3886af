"""Files that the first release wrote. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

import folders

FROZEN = folders.FROZEN / "records_v1"
LINES = {
    "answer.json": "solve problem.dat --method mmas-2opt --iterations 2",
    "sweep.json": "sweep problem.dat --method mmas-2opt --grid rho=0.5,0.9 --runs 2 --iterations 1",
}


@pytest.fixture(autouse=True)
def _problem(folder):
    shutil.copy(folders.FROZEN / "checkpoints_v1" / "problem.dat", folder)


def test_an_answer_of_version_1_is_checked_and_started_from(run):
    assert run(f"check problem.dat {FROZEN / 'answer.json'}").status == 0
    (record,) = run(f"{LINES['answer.json']} --start {FROZEN / 'answer.json'} --json").records
    assert record["start_cost"] == json.loads((FROZEN / "answer.json").read_text())["cost"]


@pytest.mark.parametrize("name", LINES)
def test_todays_records_hold_every_field_of_version_1_with_its_meaning(name, run):
    assert run(f"{LINES[name]} --output {name}").status == 0
    old, new = (json.loads(path.read_text()) for path in (FROZEN / name, Path(name)))
    for before, after in zip(*(([each] if name == "answer.json" else each) for each in (old, new)), strict=True):
        assert before.keys() <= after.keys()
        assert all(after[field] == value for field, value in before.items() if not field.endswith("seconds"))
