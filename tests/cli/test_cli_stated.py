"""Capacities, several terms, few moves and baskets, from files."""

import json

import pytest

import qap_jax as qap
from qap_jax.io import InputNote

FILES = {
    "edges.csv": "from,to\nant,bee\nbee,cod\ncod,doe\nant,cod\n",
    "staff.csv": "from,to,trips\nant,doe,30\nbee,doe,2\n",
    "tables.csv": "table,x,y,seats\nT1,0,0,2\nT2,3,0,2\n",
    "a.csv": "from,to,type\nant,bee,rail\nbee,cod,bus\ncod,doe,bus\nant,cod,bus\n",
    "b.csv": "from,to,type\nant,bee,bus\nbee,cod,bus\ncod,doe,rail\nant,cod,bus\nant,doe,ferry\n",
    "today.csv": "item,location\nant,T1\nbee,T2\ncod,T2\ndoe,T1\n",
}
SEATING = "--flow edges.csv --coordinates tables.csv"


@pytest.fixture(autouse=True)
def files(folder, warm):
    for name, text in FILES.items():
        (folder / name).write_text(text)


def test_a_seating_plan_lists_each_table_and_can_be_checked_and_drawn(run, folder):
    solved = run(f"solve {SEATING} --flow staff.csv --capacity seats --output plan.json --plot plan.svg")
    record = json.loads((folder / "plan.json").read_text())
    assert sorted(record["occupants"].values()) == [["ant", "doe"], ["bee", "cod"]]
    assert record["term_costs"] == {"edges.csv": 9, "staff.csv": 6}
    assert "edges.csv 9, staff.csv 6" in solved.out
    assert "2 of 2" in solved.out
    assert (folder / "plan.svg").stat().st_size > 0
    assert run(f"check {SEATING} --flow staff.csv --capacity 2 plan.json").status == 0
    assert "both at" in run(f"check {SEATING} --maximize plan.json").err
    assert run(f"info {SEATING} --capacity seats --json").records[0]["capacity"] == [2, 2]


def test_too_few_places_name_the_cure_or_say_who_is_left_out(run):
    assert "--capacity" in run(f"info {SEATING}").err
    assert "2 are left out" in run(f"info {SEATING} --maximize").err
    assert "no column 'chairs'" in run(f"info {SEATING} --capacity chairs").refusal


def test_the_summary_lists_the_moves(run):
    line = f"solve {SEATING} --capacity 2 --start today.csv --max-moves"
    assert run(f"{line} 1 --json").records[0]["moved"] == []
    assert "2: " in run(f"{line} 2").out.partition("moves")[2].partition(" from ")[0]
    assert "only 'auto' can" in run(f"{line} 2 --method rots").err


def test_layers_are_paired_by_their_values():
    with pytest.warns(InputNote) as notes:
        problem = qap.load(flow="a.csv", distance="b.csv", maximize=True, layer="type")
    assert "'ferry' are in only one" in "".join(str(note.message) for note in notes)
    assert problem.term_costs(problem.check_assignment([0, 1, 2, 3])) == {"rail": 0, "bus": 2}


def test_a_column_of_types_is_never_dropped_unremarked(run):
    assert "--layer type" in run("info --flow a.csv --distance b.csv --maximize").err
    assert "column 'kind' of layers" in run("info --flow a.csv --distance b.csv --maximize --layer kind").err


def test_lists_of_numbered_edges_need_not_reach_the_same_node(folder):
    (folder / "short.csv").write_text("from,to\n0,1\n")
    (folder / "long.csv").write_text("from,to\n1,3\n2,3\n")
    with pytest.warns(InputNote):
        problem = qap.load(flow=["short.csv", "long.csv"], grid="1x4")
    assert (problem.n_items, problem.cost(range(4))) == (4, 4)


@pytest.mark.parametrize(
    "text",
    [
        "order_id,sku\nO0,ant\nO0,bee\nO1,ant\nO1,bee\nO1,cod\nO1,cod\nO2,doe\n",
        "O0;ant\nO0;bee\nO1;ant\nO1;bee\nO1;cod\nO2;doe\n",
        "Qty,Product,Invoice No\n1,ant,7\n4,bee,7\n1,ant,8\n1,bee,8\n1,cod,8\n2,doe,9\n",
    ],
)
def test_products_that_share_an_order_have_a_flow(folder, text):
    (folder / "lines.csv").write_text(text)
    with pytest.warns(InputNote):
        problem = qap.load(flow="lines.csv", flow_format="baskets", grid="1x4")
    assert problem.items == ("ant", "bee", "cod", "doe")
    assert problem.flow.tolist() == [[0, 2, 1, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]]


def test_a_column_of_sizes_is_said_not_to_be_used(run, folder):
    (folder / "areas.csv").write_text("from/to,a,b,Area (m2)\na,0,1,30\nb,2,0,12\n")
    assert "sizes are not used" in run("info --flow areas.csv --grid 1x2").err


def test_each_file_of_flows_counts_in_each_layer():
    with pytest.warns(InputNote):
        once, twice = (qap.load(flow=["a.csv"] * n, distance="b.csv", maximize=True, layer="type") for n in (1, 2))
    assert twice.cost(range(4)) == 2 * once.cost(range(4)) == 4


def test_baskets_with_two_likely_columns_are_refused(run, folder):
    (folder / "lines.csv").write_text("Order,Item,Material\n1,10,ant\n1,20,bee\n")
    assert "which of 'Item', 'Material'" in run("info --flow lines.csv --flow-format baskets --grid 1x4").refusal


WISHES = "Guest,Other guest,Wish,Note{}\nant,bee,together,twins{}\nbee,cod,apart,{}\ncod,doe,together,{}\n"


@pytest.mark.parametrize("title", ["seats", "chairs"])
def test_tables_without_positions_are_equally_far_apart(title, run, folder):
    (folder / "seats.csv").write_text(f"table,{title}\nT1,2\nT2,1\nT3,1\n")
    with pytest.warns(InputNote) as notes:
        problem = qap.load(flow="edges.csv", coordinates="seats.csv", capacity=title)
    assert any("gives no positions" in str(note.message) for note in notes)
    assert (problem.locations, problem.capacity.tolist()) == (("T1", "T2", "T3"), [2, 1, 1])
    assert problem.distance.tolist() == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    assert problem.coordinates.shape == (3, 2)
    flags = f"--flow edges.csv --coordinates seats.csv --capacity {title}"
    assert "both an axis and the capacity" in run(f"info {flags} --axes {title}").err


@pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")
def test_seats_without_positions_go_with_a_chart_of_distances(run, folder):
    (folder / "seats.csv").write_text("table,seats\nT2,1\nT1,3\n")
    (folder / "apart.csv").write_text(",T1,T2\nT1,0,7\nT2,7,0\n")
    problem = qap.load(flow="edges.csv", distance="apart.csv", coordinates="seats.csv", capacity="seats")
    assert (problem.capacity.tolist(), problem.distance[0, 1], problem.coordinates) == ([3, 1], 7, None)
    assert "--capacity seats" in run("info --flow edges.csv --coordinates seats.csv").err


@pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")
def test_a_wide_list_of_wishes_is_read_or_gets_advice_that_works(run, folder):
    expected = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    (folder / "wishes.csv").write_text(WISHES.format(",Strength", ",1", ",-1", ",1"))
    assert qap.load(flow="wishes.csv", grid="2x2").flow.tolist() == expected

    (folder / "wishes.csv").write_text(WISHES.format("", "", "", "friends"))
    advice = run("info --flow wishes.csv --grid 2x2").err
    assert "--flow-weight Wish" in advice
    assert "--ratings together=1,apart=-1" in advice
    rated = qap.load(flow="wishes.csv", grid="2x2", flow_weight="Wish", ratings="together=1,apart=-1")
    assert rated.flow.tolist() == expected


def test_a_start_with_a_guest_too_many_or_too_few_says_what_to_do(run, folder):
    command = f"solve {SEATING} --capacity seats --start today.csv"
    (folder / "today.csv").write_text(FILES["today.csv"].replace("doe", "elk"))
    assert "delete its row" in run(command).err
    (folder / "today.csv").write_text(FILES["today.csv"].replace("cod,T2\n", ""))
    assert "'cod' has no location; give it one that has room, such as location 'T2'" in run(command).err
