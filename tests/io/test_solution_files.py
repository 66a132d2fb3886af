"""Solutions written as CSV, JSON and .sln, read back, and checked."""

import json

import numpy as np
import pytest

from qap_jax.errors import InputError
from qap_jax.io import (
    SOLUTION_SUFFIXES,
    InputNote,
    check_solution,
    load,
    read_solution,
    solution_record,
    write_records,
    write_solution,
)
from qap_jax.problem import Problem

FLOW = [[0, 3, 1], [2, 0, 0], [4, 5, 1]]
DISTANCE = [[1, 2, 7], [3, 0, 4], [6, 5, 0]]
SHOP = Problem(FLOW, DISTANCE, items=["saw", "=1+1", "Büro"], locations=["A", "B", "C, north"], name="shop")
ANSWER = [2, 0, 1]

# Files written by version 1 of each format. Every later release must read them.
FROZEN = {
    ".csv": '\ufeffitem,location\n"saw","C, north"\n"\'=1+1","A"\n"Büro","B"\n',
    ".json": '{"format_version": 1, "instance": "shop", "seed": 7, "cost": 68, "assignment": [2, 0, 1], '
    '"placement": {"saw": "C, north", "=1+1": "A", "B\\u00fcro": "B"}}\n',
    ".sln": "3 68\n3 1 2\n",
}


@pytest.fixture
def save(tmp_path):
    def write(text, name="answer"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("suffix", SOLUTION_SUFFIXES)
def test_frozen_samples(tmp_path, save, suffix):
    write_solution(tmp_path / f"out{suffix}", SHOP, ANSWER, {"seed": np.int32(7)})
    assert (tmp_path / f"out{suffix}").read_bytes().decode() == FROZEN[suffix]
    check = check_solution(save(FROZEN[suffix]), SHOP)
    assert (check.assignment.tolist(), check.cost, check.valid, check.differences) == (ANSWER, 68, True, ())


@pytest.mark.parametrize("suffix", SOLUTION_SUFFIXES)
def test_awkward_names_and_unequal_sizes_read_back(tmp_path, suffix):
    names = ["=A1", "'=A1", "''", "-1", "@x", " pad ", 'a"b', "a;b", "a\tb", "two\nlines", "# 1", "2", "item", "東"]
    rng = np.random.default_rng(0)
    for m, n, named in [(14, 14, 1), (3, 14, 1), (14, 2, 1), (1, 1, 0), (2, 2, 0), (2, 5, 0), (5, 1, 0)]:
        labels = {"items": names[:m], "locations": names[::-1][:n]} if named else {}
        problem = Problem(rng.random((m, m)), rng.random((n, n)), maximize=True, **labels)
        places = [place if place < n else -1 for place in rng.permutation(max(m, n))[:m]]
        write_solution(tmp_path / f"out{suffix}", problem, places)
        check = check_solution(tmp_path / f"out{suffix}", problem)
        assert (check.assignment.tolist(), check.differences) == (places, ())


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_names_survive_reordered_tables(save, suffix):
    reordered = Problem(np.flip(FLOW), DISTANCE, items=SHOP.items[::-1], locations=SHOP.locations)
    assert read_solution(save(FROZEN[suffix]), reordered).tolist() == ANSWER[::-1]


def test_a_csv_edited_in_a_spreadsheet(save):
    text = "Plan B;;\r\nLocation;Item;Remark\r\nA;=1+1;\r\n;;\r\nB;Büro;new\r\nC, north;saw;\r\n"
    assert read_solution(save(text), SHOP).tolist() == ANSWER


def test_a_batch_is_searched_by_instance(tmp_path, save):
    records = [{"instance": "other", "assignment": np.arange(5), "gap_percent": np.nan}, solution_record(SHOP, ANSWER)]
    write_records(tmp_path / "all.json", records)
    written = json.loads((tmp_path / "all.json").read_text())
    assert written[0] == {"format_version": 1, "instance": "other", "assignment": [0, 1, 2, 3, 4], "gap_percent": None}
    for path in (tmp_path / "all.json", save("\n".join(map(json.dumps, written)))):
        assert read_solution(path, SHOP).tolist() == ANSWER
        with pytest.raises(InputError, match="0 solutions for 'third'"):
            read_solution(path, Problem(FLOW, DISTANCE, name="third"))


@pytest.mark.parametrize(
    ("text", "inverse", "zero_based", "valid"),
    [
        ("3 68\n3,1,\n2\n", False, False, True),
        ("68\n2 0 1\n", False, True, True),
        ("3\n3 1 2\n", False, False, True),
        ("3 1 2", False, False, True),
        ("3 68\n2 3 1\n", True, False, True),
        ("3 68\n1 2 0\n", True, True, True),
        ("3 99\n3 1 2\n", False, False, False),
    ],
)
def test_sln_forms(save, text, inverse, zero_based, valid):
    check = check_solution(save(text), SHOP)
    assert (check.assignment.tolist(), check.inverse, check.zero_based, check.valid) == (
        ANSWER,
        inverse,
        zero_based,
        valid,
    )
    assert len(check.differences) == inverse + zero_based + (not valid)


def test_a_broken_pin_is_reported(save):
    with pytest.warns(InputNote, match="item 0 is not at its pin"):
        read_solution(save(FROZEN[".sln"]), Problem(FLOW, DISTANCE, pins={0: 0}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 68\n3 1\n", "3 locations, but found 4 numbers"),
        ("4 68\n3 1 2 4\n", "size 4"),
        ("3 68\n3 1 1\n", "location 1 is used twice"),
        ("3 68\n3 1 4\n", "4 is not a location from 1 to 3"),
        ("3 68\n3 one 2\n", "line 2: 'one'"),
        ("item,location\nsaw,A\nmill,B\n", "line 3: no item is named 'mill'"),
        ("item,location\nsaw,A\nsaw,B\n", "line 3: item 'saw' is listed twice"),
        ("item,location\nsaw,A\n", "has no location"),
        ('{"format_version": 2, "assignment": [0, 1, 2]}', "format version '2'"),
        ('{"assignment": [0, 1', "not valid JSON"),
        ('{"cost": 68}', "no 'assignment'"),
    ],
)
def test_bad_solutions(save, text, message):
    with pytest.raises(InputError, match=f"answer.*{message}"):
        read_solution(save(text), SHOP)


def test_all_of_qaplib_s_solutions(qaplib):
    checks = {path.stem: check_solution(path, load(path.with_suffix(".dat"))) for path in qaplib.glob("*.sln")}
    if len(checks) != 137:
        pytest.skip("needs QAPLIB's 137 .sln files")
    inverse = {"esc128", "kra30a", "kra30b", "ste36c", "tai60a", "tai80a", "tho30", "tho150"}
    assert {name for name, check in checks.items() if check.inverse} == inverse
    assert {name for name, check in checks.items() if check.differences} == inverse | {"tai40a", "kra32"}
    assert checks["tai40a"].zero_based
    assert checks["kra32"].differences == ("it states a cost of 88900, but the cost is 88700",)


@pytest.mark.parametrize(("name", "cost"), [("dre30", 508), ("dre42", 764), ("dre56", 1086)])
def test_drezner_s_solutions(shared, name, cost):
    check = check_solution(shared / "instances" / f"{name}.sln", load(shared / "instances" / f"{name}.dat"))
    assert (check.cost, check.valid, check.zero_based) == (cost, True, True)
