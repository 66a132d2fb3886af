"""Charts, edge lists and coordinates with more in them than the data. None of it is dropped or used on a guess."""

import io

import numpy as np
import openpyxl
import pytest

from file_writers import xlsx
from qap_jax.errors import InputError
from qap_jax.io import InputNote, check_solution, load, write_solution

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

NAMES = ["Cut", "Bend", "Weld", "Ship"]
FLOW = [[0, 5, 2, 1], [0, 0, 7, 0], [0, 3, 0, 6], [0, 0, 0, 0]]
ROWS = ["Cut,0,5,2,1", "Bend,0,0,7,0", "Weld,0,3,0,6", "Ship,0,0,0,0"]
HEADER = ",Cut,Bend,Weld,Ship"
EDGES = ["Cut,Bend,5", "Cut,Weld,2", "Cut,Ship,1", "Bend,Weld,7", "Weld,Bend,3", "Weld,Ship,6"]
BAYS = [[0, 0], [3, 4], [9, 1]]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def beside(rows, cells):
    return [f"{row},{cell}" for row, cell in zip(rows, cells, strict=True)]


def by_name(problem, names=NAMES):
    assert sorted(problem.items) == sorted(names)
    order = [problem.items.index(name) for name in names]
    return problem.flow[np.ix_(order, order)].tolist()


def with_totals(row, column, corner=24):
    return lines(*beside([HEADER, *ROWS, f"{row},0,8,9,7"], [column, 8, 7, 9, 0, corner]))


@pytest.mark.parametrize(
    ("content", "noted"),
    [
        (with_totals("Yhteensä", "Yhteensä"), "row 'Yhteensä' adds up"),
        (with_totals("All", "All", ""), "column 'All'"),
        (with_totals("Sum", "Sum"), "'Sum' was left out"),
        (with_totals("Received", "Sent"), "'Received' adds up"),
        (with_totals("Received", "Sent", ""), "'Sent' adds up"),
        (with_totals("Total", "Total", 99), "'Total' was left out"),
        (lines(HEADER, *ROWS, "Arrivals,0,8,9,7"), "'Arrivals' adds up"),
        (lines(*beside([HEADER, *ROWS], ["Departures", 8, 7, 9, 0])), "'Departures' adds up"),
        (
            lines(
                ",Razem,Cut,Bend,Weld,Ship",
                "Razem,24,0,8,9,7",
                *(row.replace(",", f",{n},", 1) for row, n in zip(ROWS, "8790", strict=True)),
            ),
            "Razem",
        ),
        (lines(*beside([HEADER, *ROWS], ["Area (m2)", 40, 25, 60, 90])), "column 'Area .m2.' was left out"),
        (lines(*beside([HEADER, *ROWS], ["Who", "Ann", "", "see plan 4", "2 shifts"])), "column 'Who' was left out"),
        (lines(*beside([HEADER, *ROWS], ["", "by crane", "", "", ""])), "beside the table.*by crane"),
        (
            lines(
                *(
                    row.replace(",", f",{text},", 1)
                    for row, text in zip([HEADER, *ROWS], ["Kind", *"pqrs"], strict=True)
                )
            ),
            "Kind",
        ),
        (
            lines("from,Bend,Ship,Weld", "Bend,,,7", "Cut,5,1,2", "Weld,3,6,"),
            "no row for 'Ship' and no column for 'Cut'",
        ),
        (lines(HEADER, *ROWS[:3]), "no row for 'Ship'"),
        (
            lines("to,Bend,Ship,Weld", "from,,,", "Bend,,,7.0", "Cut,5.0,1.0,2.0", "Weld,3.0,6.0,"),
            "row 'from' was left",
        ),
        (
            lines("Sum of trips,Column Labels,,,", "Row Labels,Bend,Ship,Weld,Grand Total", "Bend,,,7,7", "Cut,5,1,2,8")
            + lines("Weld,3,6,,9", "Grand Total,8,7,9,24"),
            "no column for 'Cut'",
        ),
        (lines(HEADER, "Cut,∞,5,2,1", "Bend,,∞,7,", "Weld,,3,∞,6", "Ship,,,,∞"), "'∞' along the diagonal"),
        (lines(HEADER, "Cut,n/a,5,2,1", "Bend,,n/a,7,", "Weld,,3,n/a,6", "Ship,,,,n/a"), "along the diagonal"),
        (lines(*beside([HEADER, *ROWS], ["Notes", "big; slow", "", "hot; loud", "a; b"])), "column 'Notes'"),
        (lines("Trips in May", HEADER, *ROWS), "text above the table"),
        (lines(*beside(["from,to,trips", *EDGES], ["€ per trip", *"343434"])), "'€ per trip' were left out"),
        (lines(*beside(["from,to,pallets", *EDGES], ["distance", *"343434"])), "'distance' were left out"),
        (lines(*beside(["from,to,Fahrten", *EDGES], ["year", *["2024"] * 6])), "'year' were left out"),
        (lines("Abteilung,Empfänger,Paletten", *EDGES), "was read as a header"),
        (lines("from,to,trips", *EDGES, "Total,,24"), "row 'Total' was left out"),
        (lines("from,to,trips", "#Cut,Ship,50", *EDGES), "left out as a comment"),
        (lines("#Cut Ship 50", "Cut Bend 5 # by crane", *EDGES[1:]).replace(",", " "), "left out as a comment"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_not_a_flow_is_left_out_with_a_note(read, content, noted):
    with pytest.warns(InputNote, match=noted):
        assert by_name(read(content)) == FLOW


@pytest.mark.parametrize(
    ("content", "message", "option", "total"),
    [
        (
            lines(*beside(["from,to,week 1", *EDGES], ["week 2", *"343434"])),
            "'week 1', 'week 2'",
            {"flow_weight": "Week 2"},
            21,
        ),
        (
            lines(*beside(["from,to,trips", *EDGES], ["weight", *"222222"])),
            "--flow-weight",
            {"flow_weight": "trips * weight"},
            48,
        ),
        (
            lines(*beside(["from,to", *(edge[:-2] for edge in EDGES)], ["Pos", *"123456"])),
            "counts up",
            {"flow_weight": "none"},
            6,
        ),
        (lines(*beside(EDGES, ["1700000000"] * 6)), "--flow-weight 3", {"flow_weight": 3}, 24),
        (lines("#tag Cut 4", *EDGES).replace(",", " "), "line 1: '#tag' may be a name", {"comments": False}, 28),
        (lines(*EDGES, "# Cut 4").replace(",", " "), "line 7: '#' may be a name", {"comments": True}, 24),
        (lines(HEADER, *ROWS).replace("\nWeld", "\nWelding"), "missing 'Welding'.*pivot", {"flow_format": "pivot"}, 24),
        (lines(HEADER, *ROWS).replace("\nWeld", "\nJoin"), "missing 'Join'", {"flow_format": "pivot"}, 24),
        (lines(*beside([HEADER, *ROWS], ["Crew", *"2314"])), "'Crew' has no row", {"flow_range": "A:E"}, 24),
        (lines(*beside([HEADER, *ROWS], ["Outflow", *"8780"])), "called a total", {"flow_range": "A:E"}, 24),
        (with_totals("Razem", "Razem").replace("Cut,0,5", "Cut,0,6"), "nearly adds up", {"flow_range": "A1:E5"}, 25),
        (lines(",C,D", "A,1,2", "B,3,4"), "--flow-format pivot", {"flow_format": "pivot"}, 10),
        (lines(",B,C,D", "A,1,,", "B,,1,1", "S,1,1,1"), "'S' adds up", {"flow_format": "pivot"}, 6),
        (lines(",a,b,Total", "a,0,1,5", "b,2,0,1", "Total,4,4,0"), "called a total", {"flow_format": "pivot"}, 17),
        (lines(",a,b,c", "a,,x,", "b,,,x", "c,,,"), "may mark a link", {"ratings": "X=1"}, 2),
        (lines("5 4", "4 3", "3 2", "2 1", "1 0"), "may be an edge.*counted", {"flow_format": "edges"}, 5),
        (lines("5 4", "4 3", "3 2", "2 1", "1 0"), "may be an edge.*counted", {"flow_format": "counted"}, 4),
        (
            lines(HEADER, *ROWS, "", ",P,Q", "P,0,3", "Q,3,0"),
            "several tables, at A1:E5, A7:C9",
            {"flow_range": "A7:C9"},
            6,
        ),
        (
            lines(*beside([HEADER, *ROWS], [",,P,Q", ",P,0,3", ",Q,3,0", ",,,", ",,,"])),
            "at A1:E5, G1:I3",
            {"flow_range": "$g$1:$i$3"},
            6,
        ),
        (xlsx(data=lines(HEADER, *ROWS, "", "#N/A")), "cell A7", {"flow_range": "1:5"}, 24),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_two_readings_are_refused_until_the_flag_settles_them(read, content, message, option, total):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **option).flow.sum() == total


@pytest.mark.parametrize("bad", ["n/a", "NA", "tbd", "?", "#REF!", "12 kg", "1O", "~5"])
def test_a_bad_first_row_is_no_header(read, bad):
    for role, content in [
        ("flow", lines(f"Drill,Oven,{bad}", *EDGES)),
        ("flow", lines("a,b,trips", f"Drill,Oven,{bad}", *EDGES)),
        ("flow", lines(f"0,{bad},{bad},1", *(row.partition(",")[2] for row in ROWS[1:]))),
        ("flow", lines(f"8,9,{bad}", "0,1,5", "1,2,5", "2,3,5", "3,0,5")),
        ("coordinates", lines(f"Z,{bad},{bad}", "A,0,0", "B,3,4")),
        ("coordinates", lines("Bay,along,across", f"Z,{bad},1", "A,0,0", "B,3,4")),
        ("coordinates", lines("Bay,x,y", "A,0,0", "B,3,4", f"Z,{bad},")),
    ]:
        with pytest.raises(InputError, match=r"line \d, column \d: .* is not a"):
            read(content, role)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Cut #jax 1\n#jax Cut 2\n# a remark\n", ["Cut", "#jax"]),
        ("#jax #xla 1\n#xla #jax 2\n", ["#jax", "#xla"]),
        ("%0 %a 1\n%a %0 2\n", ["%0", "%a"]),
        ("from,to,trips,remark\nCut,#A,1,new\n#A,Cut,2,\n", ["Cut", "#A"]),
        (",Cut,#A\nCut,,1\n#A,2,\n", ["Cut", "#A"]),
        ("#A Cut\n#A 0 1\nCut 2 0\n", ["#A", "Cut"]),
    ],
)
def test_a_name_may_begin_like_a_comment(read, content, names, tmp_path):
    problem = read(content)
    assert by_name(problem, names) == [[0, 1], [2, 0]]
    write_solution(tmp_path / "plan.csv", problem, [4, 2])
    assert check_solution(tmp_path / "plan.csv", problem).assignment.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("content", "items", "total"),
    [
        ("gene1,gene2\nTP53,EGFR\nEGFR,MYC\n", 3, 2),
        ("u,v\na,b\nb,c\n", 3, 2),
        ("Links in the plant, 2024\na b\nb c\nc a\n", 3, 3),
        ("7 5\n1 5\n5 1\n7 1\n5 7\n1 7\n", 3, 6),
        ("Neuron 1,Neuron 2,Type,Nbr\nADAL,ADEL,S,3\nADEL,AVA,EJ,2\n", 3, 5),
        ("gate,control,target\ncx,0,1\ncx,1,2\ncz,0,1\ncx,2,3\ncx,0,1\n", 4, 5),
        (",u,v\n0,5,6\n1,6,7\n2,5,7\n3,7,5\n", 3, 4),
        ("u,v,w\n0,5,6\n1,0,7\n2,5,0\n", 3, 26),
        ("start,end\nstart,loop\nloop,end\n", 3, 3),
        (",1,2,3\n1,,A,E\n2,A,,O\n3,E,O,\n", 3, 16),
        ("n1,n2\nn3,n4\nn4,n5\n", 5, 3),
        ("Source,Target,5\nHub,Depot,2\nDepot,Target,1\n", 4, 8),
        ("0,1,2\n" + lines(*EDGES), 4, 24),
        ("# FromNodeId ToNodeId\n% 5 4\n1 2\n2 3\n3 4\n4 5\n", 5, 4),
        (",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n", 3, 6),
        ("1,2,3\n2,4,6\n3,6,9\n0,0,0\n1,1,1\n", 6, 19),
        ("0,1,2,3\n4,0,5,9\n6,7,0,13\n10,8,7,25\n", 3, 25),
        ("M,1,2\n1,M,3\n2,3,M\n", 3, 12),
        (",Sum,Mul\nSum,0,2\nMul,1,0\n", 2, 3),
        ("from,2,3,4\n1,5,,1\n2,,2,\n3,1,,7\n", 4, 16),
        (",2,4,5\n1,5,,1\n2,,2,\n3,1,6,7\n", 5, 22),
        (lines(*beside([HEADER, *ROWS], ["Storage area", 4, 0, 0, 3])), 5, 31),
    ],
)
def test_look_alikes(read, content, items, total):
    problem = read(content)
    assert (problem.n_items, problem.flow.sum()) == (items, total)


@pytest.mark.parametrize(
    ("content", "ratings", "values"),
    [
        (",A,E,I\nA,X,A,x\nE,,X,u\nI,,,X\n", None, [4, -1, 0]),
        (",p,q,r\np,-,E/1,I 2\nq,,-,O(3)\nr,,,-\n", None, [3, 2, 1]),
        (",q,r\np,A,XX\nq,,O\n", "A=64, xx=-100", [64, -100, 1]),
        ("from,to,rating\np,q,A\np,r,X\nq,r,O\n", {"O": 0.5}, [4, -1, 0.5]),
        ("p q A\np r E\nq r I\n", "32,16,8,4,2,-32", [32, 16, 8]),
    ],
)
def test_closeness_letters(read, content, ratings, values):
    flow = read(content, ratings=ratings).flow
    assert flow[np.triu_indices(3, 1)].tolist() == values
    assert not np.tril(flow).any()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lines(HEADER, *ROWS).replace("Bend,0,0,7,0", "Bend,O,0,7,0"), {}, "'O' is not a number"),
        (",p,q,r\np,,A,E\nq,,,B\nr,,,\n", {}, "line 3, column 4: 'B' stands among closeness ratings"),
        (lines(HEADER, *ROWS).replace("Cut,0", "Cut,M"), {}, "'M' is not a number"),
        (lines(HEADER, *ROWS), {"ratings": "A:4"}, "ratings must"),
        (lines(HEADER, *ROWS), {"flow_range": "E6:A2"}, "two corners"),
        (lines(HEADER, *ROWS), {"flow_range": "H20:J30"}, "empty in the range"),
        (lines("from,to,trips", *EDGES), {"flow_weight": "cost"}, "no weights called 'cost'"),
        ("p,q,\n0,1,p\n2,0,q\n", {}, "column 3: the names of the rows must stand in the first"),
        ("to,trips,cost\na,1,3\na,2,3\nb,2,3\nc,5,1\n", {}, "which of 'to', 'trips', 'cost' are the edges' ends"),
        ("id,left,right\n0,a,b\n1,b,c\n", {}, "are the edges' ends"),
        ("from,to,trips\na,b,\nb,c,\n", {"flow_format": "edges"}, "line 2: every weight is blank"),
        ("from,to\na,b\nfrom,to\nb,c\n", {}, "line 3: the header"),
        ("0,1\n1,2\n2,3\n3,n/a\n", {"flow_format": "edges"}, "'n/a' stands where"),
    ],
)
def test_bad_tables(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_two_tables_on_one_sheet(tmp_path):
    path = tmp_path / "plant.xlsx"
    path.write_bytes(
        xlsx(
            plan=lines(
                "Trips", HEADER + ",,checked", *ROWS, "", "Bays", ",Bay,x,y", *(f",B{x},{x},1" for x in range(4))
            )
        )
    )
    problem = load(flow=path, coordinates=path, flow_range="A2:E6", coordinates_range="B9:D")
    assert (problem.flow.tolist(), problem.distance[0].tolist()) == (FLOW, [0, 1, 2, 3])
    path.write_bytes(xlsx(plan=lines(*[""] * 9, ",Bay,x,y", ",A,0,0", ",B,1,one")))
    with pytest.raises(InputError, match="cell D12: 'one' is not"):
        load(flow=[[1]], coordinates=path, coordinates_range="B10:D12")


@pytest.mark.parametrize(("value", "format"), [(-1e20, "yyyy-mm-dd"), (-1e12, "mm-dd-yy"), (1e9, "[h]:mm:ss")])
def test_a_number_that_is_formatted_as_a_date_but_is_none(read, value, format, capfd):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append([0, value])
    book.active.append([1e12, 0])
    book.active["B1"].number_format, book.active["A2"].number_format = format, '#,##0 "days"'
    book.save(buffer)
    with pytest.raises(InputError, match=r"cell B1: .* is formatted as a date"):
        read(buffer.getvalue())
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Bay,Area,Centroid X,Centroid Y", "{name},{other},{x},{y}"),
        ("Area,Bay,centerY,centerX", "{other},{name},{x},{y}"),
        ("Bay,Easting,Northing,Size", "{name},{x},{y},{other}"),
        ("Bay,Zone,Use,Floor space,x (m),y (m)", "{name},north,store,{other},{x},{y}"),
        ("Bay,row,column,Capacity", "{name},{x},{y},{other}"),
        ("Bay,x,y,z,Rent", "{name},{x},{y},,{other}"),
        ("Bay,x,y,Rent\n,m,m,", "{name},{x},{y},{other}"),
        ("Bay,lat,lon,Population", "{name},{x},{y},{other}"),
    ],
)
def test_only_axes_are_coordinates(read, header, row):
    rows = [row.format(name=name, x=x, y=y, other=70 + 9 * x) for name, (x, y) in zip("ABC", BAYS, strict=True)]
    with pytest.warns(InputNote, match="were left out, as they are no axis"):
        problem = read(lines(header, *rows), "coordinates")
    assert (problem.locations, problem.coordinates.tolist()) == (tuple("ABC"), BAYS)


@pytest.mark.parametrize("header", ["Bay,along,across,bay width,bay depth", "Bay,x1,y1,x2,y2"])
def test_doubtful_axes_are_named(read, header):
    content = lines(header, *(f"{name},{x},{y},{x + 5},{y + 9}" for name, (x, y) in zip("ABC", BAYS, strict=True)))
    with pytest.raises(InputError, match="--axes"):
        read(content, "coordinates")
    assert read(content, "coordinates", axes=header.split(",")[1:3]).coordinates.tolist() == BAYS


@pytest.mark.parametrize(
    ("content", "under"),
    [
        ("Bay,x,y\nA,0,\nB,4,\n", "y"),
        ("Bay,x,y\nA,,0\nB,,4\n", "x"),
        ("Bay,u,v\nA,0,\nB,4,\n", "v"),
        ("Bay,x,y\nA,0,0\nB,4,1\nC,,\n", "x"),
    ],
)
def test_a_missing_coordinate_is_refused(read, content, under):
    with pytest.raises(InputError, match=f"a coordinate is missing under '{under}'"):
        read(content, "coordinates")


@pytest.mark.parametrize(
    "content",
    [
        ",A,B,C\nsaw,0,inf,0\nmill,4,0,∞\n",
        "saw,B,Inf\nmill,A,4\nmill,C,inf\n",
        "item,C,B,A,Why\nmill,inf,,4,too small\nsaw,,inf,,\n",
        "0 inf 0\n4 0 inf\n",
        '[{"item": "saw", "location": "B", "cost": Infinity}, {"item": "mill", "location": "A", "cost": 4},'
        ' {"item": "mill", "location": "C", "cost": "inf"}]',
    ],
)
def test_inf_in_a_file_of_linear_costs_forbids(read, tmp_path, content):
    (tmp_path / "flow").write_text("saw,mill,1\nmill,saw,1\n")
    (tmp_path / "bays").write_text("A,0,0\nB,1,0\nC,2,0\n")
    problem = read(content, "linear", flow=tmp_path / "flow", coordinates=tmp_path / "bays")
    assert problem.allowed.tolist() == [[True, False, True], [True, True, False]]
    assert (problem.linear.tolist(), problem.is_integer) == ([[0, 0, 0], [4, 0, 0]], True)
    lacking = read("item,A,C\nmill,4,2\n", "linear", flow=tmp_path / "flow", coordinates=tmp_path / "bays")
    assert lacking.linear.tolist() == [[0, 0, 0], [4, 0, 2]]
