"""Matrices, edge lists and coordinates as people save them: the clean file's result, or a message with the cause."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from file_writers import npy, xlsx
from qap_jax.errors import InputError
from qap_jax.io import InputNote, load, text
from qap_jax.io.tables import workbook

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

NAMES = ("Saw", "Büro", "Paint shop", "Dock")
FLOW = [[0, 12, 0, 3], [4, 0, 7, 0], [0, 1, 0, 9], [2, 0, 5, 0]]
SYMMETRIC = [[0, 4, 6, 9], [4, 0, 3, 5], [6, 3, 0, 2], [9, 5, 2, 0]]
PLAIN = "0,12,0,3\n4,0,7,0\n0,1,0,9\n2,0,5,0\n"
NAMED = ",Saw,Büro,Paint shop,Dock\nSaw,0,12,0,3\nBüro,4,0,7,0\nPaint shop,0,1,0,9\nDock,2,0,5,0\n"
EDGES = "Saw,Büro,12\nBüro,Saw,4\nBüro,Paint shop,7\nSaw,Dock,3\nPaint shop,Büro,1\nPaint shop,Dock,9\nDock,Saw,2\n"
EDGES += "Dock,Paint shop,5\n"


def each_line(edit):
    return lambda content: "".join(edit(line) + "\n" for line in content.splitlines())


def spaced(content):
    return each_line(lambda line: "  ".join(f'"{c}"' if " " in c else c for c in line.split(",") if c))(content)


WAYS_OF_SAVING = {
    "clean": lambda content: content,
    "bom": lambda content: content.encode("utf-8-sig"),
    "utf16": lambda content: content.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": lambda content: content.encode("utf-16-le"),
    "cp1252": lambda content: content.encode("cp1252"),
    "cr": lambda content: content.replace("\n", "\r"),
    "crlf": lambda content: content.replace("\n", "\r\n").rstrip(),
    "semicolons": lambda content: content.replace(",", ";").replace("12", "12,00"),
    "sep line": lambda content: "sep=;\n" + content.replace(",", ";"),
    "spaces": spaced,
    "padded": lambda content: content.replace(",", " ,\t"),
    "quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "floats": lambda content: content.replace("12", "1.2e1").replace("7", "7.0"),
    "title": lambda content: "Trips per day, 2024\nPlant 7\n\n" + content,
    "padded title": lambda content: "Trips per day,,,,\n,,,,\n" + content,
    "title over spaces": lambda content: "Trips per day in the plant, 2024\n" + spaced(content),
    "comments": lambda content: "# made by a script\n" + content + "# end\n",
    "footnote": lambda content: content + "\nSource: a survey\n",
    "empty rows": lambda content: content.replace("\n", "\n\n,,,,\n"),
    "trailing separators": each_line(lambda line: line + ",,"),
    "margin": each_line(lambda line: ",," + line),
    "dashes": lambda content: content.replace(",0", ",-"),
    "workbook": lambda content: xlsx(data=content),
    "workbook with a title": lambda content: xlsx(data="Trips\n\n" + each_line(lambda line: "," + line)(content)),
}


@pytest.mark.parametrize("way", WAYS_OF_SAVING)
@pytest.mark.parametrize(
    "content", [PLAIN, NAMED, EDGES, "from,to,trips\n" + EDGES], ids=["plain", "named", "edges", "headed"]
)
def test_every_way_of_saving_gives_the_clean_result(read, content, way):
    problem = read(WAYS_OF_SAVING[way](content))
    assert problem.flow.tolist() == FLOW
    assert problem.is_integer
    assert problem.items == (None if content is PLAIN else NAMES)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("From/To,d,b,a,c\na,3,12,0,\nb,,,4,7\nc,9,1,,x\nd,X,,2,5\n", "abcd"),
        ("a,b,c,d\n" + PLAIN, "abcd"),
        ("a,b,c,d\na,0,12,0,3\nb,4,0,7,0\nc,0,1,0,9\nd,2,0,5,0\n", "abcd"),
        ("a,0,12,0,3\nb,4,0,7,0\nc,0,1,0,9\nd,2,0,5,0\n", "abcd"),
        (",1,2,3,4\na,0,12,0,3\nb,4,0,7,0\nc,0,1,0,9\nd,2,0,5,0\n", "abcd"),
        (",To,,,\n# trips,a,b,c,d\na,0,12,0,3\nb,4,0,7,0\nc,0,1,0,9\nd,2,0,5,0\n", "abcd"),
        (",a,b,c,d,Total\na,0,12,0,3,15\nb,4,0,7,0,11\nc,0,1,0,9,10\nd,2,0,5,0,7\nTotal,6,13,12,12,43\n", "abcd"),
        (",5,7,2,1\n5,0,12,0,3\n7,4,0,7,0\n2,0,1,0,9\n1,2,0,5,0\n", "5721"),
        (",1,2,3,4\n1,,12,,3\n2,4,,7,\n3,,1,,9\n4,2,,5,\n", "1234"),
        ("  1 2 3 4\n1 0 12 0 3\n2 4 0 7 0\n3 0 1 0 9\n4 2 0 5 0\n", "1234"),
        (",A,B,D,C\na,0,12,3,0\nb,4,0,0,7\nc,0,1,9,0\nd,2,0,0,5\n", "abcd"),
        ("My trips per day\n\n" + PLAIN.replace(",", " "), None),
        (xlsx(about="Read me first", data=PLAIN), None),
        (pd.DataFrame(FLOW).to_csv(), None),
        (pd.DataFrame(FLOW).to_csv(index=False), None),
        (pd.DataFrame(FLOW, columns=list("abcd")).to_csv(), "abcd"),
        (",12,,3\n4,,7,\n,1,,9\n2,,5,\n", None),
        ("0 12\t0 3\n4 0\t7 0\n0 1\t0 9\n2 0\t5 0\n", None),
        ("0 12,0 0 3\n4 0 7,0 0\n0 1 0 9,0\n2,0 0 5 0\n", None),
        ("1 2 12\n1 4 3\n2 1 4\n2 3 7\n3 2 1\n3 4 9\n4 1 2\n4 3 2\n4 3 3\n", "1234"),
        ("w,target,source\n12,1,0\n3,3,0\n4,0,1\n7,2,1\n1,1,2\n9,3,2\n2,0,3\n5,2,3\n", None),
        (npy(np.asfortranarray(FLOW, ">u2")), None),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_layouts(read, content, names):
    problem = read(content)
    assert (problem.flow.tolist(), problem.items) == (FLOW, names and tuple(names))


@pytest.mark.parametrize(
    "content",
    [
        "0,4,6,9\n,0,3,5\n,,0,2\n,,,0\n",
        ",4,6,9\n,,3,5\n,,,2\n,,,\n",
        ",,,\n4,,,\n6,3,,\n9,5,2,\n",
        "0\n4 0\n6 3 0\n9 5 2 0\n",
        "0 4 6 9\n0 3 5\n0 2\n0\n",
        "0,4,6,9\n0,0,3,5\n0,0,0,2\n0,0,0,0\n",
        "a,0\nb,4,0\nc,6,3,0\nd,9,5,2,0\n",
        ",a,b,c,d\na,,4,6,9\nb,,,3,5\nc,,,,2\nd,,,,\n",
        ",a,b,c,d\na,,,,\nb,4,,,\nc,6,3,,\nd,9,5,2,\n",
        ",d,c,b,a\na,9,6,4,-\nb,5,3,-,-\nc,2,-,-,-\nd,-,-,-,-\n",
        ",b,c,d\na,4,6,9\nb,,3,5\nc,,,2\n",
        "a,b,4\nc,a,6\na,d,9\nb,c,3\nd,b,5\nc,d,2\n",
    ],
)
def test_one_triangle_is_mirrored_for_distances_and_kept_for_flows(read, content):
    with pytest.warns(InputNote, match="was mirrored"):
        assert read(content, "distance").distance.tolist() == SYMMETRIC
    with pytest.warns(InputNote, match="as it stands.*--mirror"):
        flow = read(content).flow
    assert (flow + flow.T).tolist() == read(content, mirror=True).flow.tolist() == SYMMETRIC


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,c\na,0,1,\nb,1,0,2\nc,4,2,0\n", "no distance from 'a' to 'c'.*--mirror"),
        ("0,1,-,1\n,0,2,1\n,,0,1\n,,,0\n", "no distance between row 1 and column 3"),
        ("a,b,1\nb,c,2\n", "no distance between 'a' and 'c'"),
        ("a,b,1\na,b,2\n", "line 1: 'a' to 'b' is listed again"),
    ],
)
def test_a_missing_distance_is_never_zero(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "distance")


def test_empty_rows_and_columns_of_a_sparse_chart_are_kept(read):
    assert read(",5,\n,,3\n,,\n").flow.tolist() == [[0, 5, 0], [0, 0, 3], [0, 0, 0]]


@pytest.mark.parametrize("mark", ["0", "-", "x"])
def test_a_symmetric_matrix_s_first_row_is_not_taken_for_names(read, mark):
    content = "".join(",".join(str(value or mark) for value in row) + "\n" for row in SYMMETRIC)
    assert read(content).flow.tolist() == SYMMETRIC


def test_names_may_mix_words_and_numbers(read):
    problem = read(',"Main\ndock",101,102\nMain dock,,1,\n101,3,,\n102,2,,\n')
    assert (problem.items, problem.flow[:, 0].tolist()) == (("Main dock", "101", "102"), [0, 3, 2])


def test_in_a_matching_an_unlisted_edge_is_absent(read):
    assert read("a,b\nb,c\n", "distance", maximize=True).distance.tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("0,1,5\n1,2,3\n2,0,4\n", "flow_format", {"matrix": [0, 1, 5], "edges": [0, 5, 0]}),
        (",1,2\n1,,7\n2,7,\n", "flow_format", {"matrix": [0, 1, 2], "named": [0, 7]}),
        ("4\n6,3\n9,5,2\n1,1,1,1\n", "flow_format", {"matrix": [4, 0, 0, 0]}),
        ("0;1.250\n3;0\n", "decimal", {".": [0, 1.25], ",": [0, 1250]}),
        ('0,"1,250"\n3,0\n', "decimal", {".": [0, 1250], ",": [0, 1.25]}),
        (xlsx(old="0,1\n1,0", new="0,2\n2,0"), "flow_sheet", {"old": [0, 1], "NEW": [0, 2], 3: [0, 2]}),
    ],
    ids=["edges", "names", "diagonal", "point", "comma", "sheet"],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, option, readings):
    with pytest.raises(InputError, match=f"{option}=.*--{option.replace('_', '-')}"):
        read(content)
    assert {value: read(content, **{option: value}).flow[0].tolist() for value in readings} == readings


@pytest.mark.parametrize("cells", ["1.234,5;2.000", "1,234.5;2,000", "1 234,5;2\u00a0000", "1'234.5;+2e3"])
def test_other_cells_show_the_decimal_mark(read, cells):
    assert read(f"{cells}\n−3;0\n").flow.tolist() == [[1234.5, 2000], [-3, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("7", "seven"), "line 2, column 3: 'seven' is not a number"),
        (PLAIN.replace("12", "12 m"), "line 1, column 2: '12 m' is not a number"),
        (NAMED.replace("9", "NaN"), "line 4, column 5: 'NaN' is not a finite number"),
        (NAMED[:-5], "line 5: expected 4 values.*found 2"),
        (NAMED.replace("7,0", "7,0,1"), "line 3: expected 4 values.*found 5"),
        (NAMED.replace("\nDock", "\nDok"), "missing 'Dok'; unknown 'Dock'"),
        (NAMED.replace("\nDock", "\nSaw"), "line 5, column 1: the name 'Saw' is used twice"),
        (NAMED.replace("\nDock", '\n"Dock'), "line 5: a quotation mark is never closed"),
        (PLAIN[:-8], "must be square, but has 3 rows of 4"),
        (EDGES.replace("12", "many"), "line 1, column 3: 'many'"),
        (EDGES[:-3], "line 8: expected 3 cells"),
        ("2\n0 1\n1 0\n0 2\n2 0\n", "give it as the instance"),
        (f"0,{2**53 + 1}\n0.5,0\n", "would be rounded"),
        ("0," * 5000 + "\n", "over the limit"),
        ("0,0,0,0\n" * 5000, "over the limit"),
        (xlsx(data=",5\n,,3\n,,,2"), "may or may not be part of the matrix"),
        ("from,to,trips\n", "holds no table"),
        (b"\x1f\x8b\x08", "gzip"),
        (xlsx(data=NAMED.replace("7", "#DIV/0!")), "cell D3: holds an error"),
        (xlsx(data=NAMED.replace("7", "=3+4")), "cell D3: holds a formula with no saved result"),
        (xlsx(data=NAMED.replace("7", "seven")), "sheet 'data', cell D3: 'seven'"),
        (xlsx(data=NAMED)[:900], "damaged workbook"),
        (npy(np.eye(3))[:-8], "ends early"),
        (npy(np.eye(3)).replace(b"(3, 3), }      ", b"(90000, 90000)}"), "over the limit"),
        (npy(np.eye(2, dtype=object)), "real numbers"),
        (npy(np.full((2, 2), np.inf)), "not a finite number"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "binary",
)
def test_bad_files_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.*{message}"):
        read(content)


def test_files_past_the_limits_are_refused(read, monkeypatch):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["CV100000"] = 1
    book.save(buffer)
    with pytest.raises(InputError, match="reaches to CV100000"):
        read(buffer.getvalue())
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(xlsx(data=PLAIN))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(PLAIN)


def test_notes_come_only_when_there_was_a_choice(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(NAMED)
        assert read(NAMED.replace("Saw", "Piła").encode("cp1250"), encoding="cp1250").items[0] == "Piła"
    with pytest.warns(InputNote, match="Windows-1252"):
        read(NAMED.encode("cp1252"))
    with pytest.warns(InputNote, match="list of 8 pairs among 4 names"):
        read(EDGES)
    with pytest.warns(InputNote, match="'Saw' and 'SAW' look alike"):
        read(EDGES + "SAW,Dock,1\n")


def test_sheets_named_for_their_role_need_no_option(tmp_path):
    (tmp_path / "plant.xlsx").write_bytes(xlsx(Distances=PLAIN.replace("12", "8"), Flows=NAMED))
    problem = load(flow=tmp_path / "plant.xlsx", distance=tmp_path / "plant.xlsx", pins={"Dock": "2"})
    assert (problem.flow[0, 1], problem.distance[0, 1], problem.pins, problem.name) == (12, 8, {3: 2}, "plant")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0 0\n3 4\n-1 0\n", None),
        ("Bays\nbay;x;y\nA;0;0\nB;3,0;4\nC;-1;0\n", tuple("ABC")),
        ("A,0,0\nB,3,4\nC,-1,0\n", tuple("ABC")),
        ("Y (m),id,X (m),remark\n0,7,0,\n4,8,3,new\n0,9,-1,\n", tuple("789")),
    ],
)
def test_coordinates(read, content, names):
    manhattan, euclidean = read(content, "coordinates"), read(content, "coordinates", metric="euclidean")
    assert (manhattan.distance[0].tolist(), euclidean.distance[0].tolist()) == ([0, 7, 1], [0, 5, 1])
    assert (manhattan.locations, manhattan.is_integer) == (names, True)
    assert manhattan.coordinates.tolist() == [[0, 0], [3, 4], [-1, 0]]


def test_doubtful_coordinates(read):
    with pytest.raises(InputError, match="coordinates_format"):
        read("1,0,0\n2,3,4\n", "coordinates")
    assert read("1,0,0\n2,3,4\n", "coordinates", coordinates_format="named").distance[0, 1] == 7
    assert read("1,0,0\n2,3,4\n", "coordinates", coordinates_format="matrix").distance[0, 1] == 8
    with pytest.raises(InputError, match="line 2, column 3: a coordinate is missing"):
        read("A,0,0\nB,3,\n", "coordinates")
    with pytest.raises(InputError, match="table: the coordinates are so large"):
        read("A,0,0\nB,1e308,0\n", "coordinates")


def test_a_grid_is_numbered_row_by_row():
    assert load(flow=[[0]], grid="2x3").distance[0].tolist() == [0, 1, 2, 1, 2, 3]


@pytest.mark.parametrize(
    "content",
    [
        "1,0,3\n4,5,6\n",
        ",C,A,B\nmill,6,4,5\nsaw,3,1,\n",
        "item,A,B,C\nsaw,1,0,3\nmill,4,5,6\n",
        "saw,1,0,3\nmill,4,5,6\n",
        "C,B,A\n3,0,1\n6,5,4\n",
        "item,location,cost\nsaw,A,1\nsaw,C,3\nmill,A,4\nmill,B,5\nmill,C,6\n",
    ],
)
def test_a_linear_term_is_matched_by_name(read, content):
    flow, distance = pd.DataFrame(np.eye(2), columns=["saw", "mill"]), pd.DataFrame(np.eye(3), columns=list("ABC"))
    assert read(content, "linear", flow=flow, distance=distance).linear.tolist() == [[1, 0, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give an instance"),
        ({"flow": FLOW}, "needs a distance"),
        ({"instance": "tai50a", "flow": FLOW}, "not both"),
        ({"flow": FLOW, "grid": "4 by 5"}, "such as 4x5"),
        ({"flow": FLOW, "grid": "99999x99999"}, "over the limit of 1,000,000"),
        ({"flow": FLOW, "grid": "2x2", "metric": "taxi"}, "'manhattan' or 'euclidean'"),
        ({"flow": FLOW, "grid": "2x2", "linear_sheet": 1}, "no file"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        load(**options)


def test_real_users_files(shared):
    for name, size in [
        ("celegans_chemical.txt", 279),
        ("drosophila_left.csv", 209),
        ("drosophila_right.csv", 213),
        ("neos9_flow.txt", 9),
        ("neos9_distance.txt", 9),
        ("workshop_distance.csv", 31),
    ]:
        path = shared / "user_files" / name
        expected = np.array(path.read_text().replace(";", " ").split(), dtype=int).reshape(size, size)
        problem = load(flow=path, distance=path)
        assert np.array_equal(problem.flow, expected)
        assert np.array_equal(problem.distance, expected)
    path = shared / "user_files" / "celegans_edges.csv"
    problem = load(flow=path, distance=path, maximize=True)
    for start, end, weight in pd.read_csv(path, header=None).itertuples(index=False):
        assert problem.distance[problem.locations.index(start), problem.locations.index(end)] == weight
