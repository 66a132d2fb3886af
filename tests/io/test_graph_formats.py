"""LEDA, DIMACS, SIF and KONECT; formats that are only named; and what other formats' specifications allow."""

import warnings

import pytest

from qap_jax.errors import InputError
from qap_jax.io import InputNote, load

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

PATH, ARCS, HEAVY = (
    [[0, 1, 0], [1, 0, 1], [0, 1, 0]],
    [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
    [[0, 5, 0], [0, 0, 7], [0, 0, 0]],
)
LEDA = "LEDA.GRAPH\nstring\nint\n{}\n# nodes\n3\n|{{a}}|\n|{{b b}}|\n|{{c}}|\n2\n1 2 0 |{{{}}}|\n2 3 0 |{{{}}}|\n"
GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}<graph edgedefault="{}">'
    '<node id="a"/><node id="b"/><node id="c"/><edge source="a" target="b"/><edge source="b" target="c" {}/>'
    "</graph></graphml>"
)
KEY = '<key id="w" {} attr.name="weight" attr.type="int"><default>5</default></key>'
GEXF = (
    '<gexf xmlns="{}" version="1.2"><graph defaultedgetype="directed"><nodes><node id="a"/><node id="b"/><node id="c"/>'
    '</nodes><edges><edge id="0" source="a" target="b"/><edge id="1" source="b" target="c" {}/></edges></graph></gexf>'
)
MIXED = [[0, 1, 0], [0, 0, 1], [0, 1, 0]]


@pytest.fixture
def flow_of(tmp_path):
    def loaded(content, name="graph", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(flow=tmp_path / name, grid="3x3", **options)

    return loaded


@pytest.mark.parametrize(
    ("text", "flow"),
    [
        (LEDA.format(-2, "", ""), PATH),
        (LEDA.format(-2, 0, 0), PATH),
        (LEDA.format(-1, 5, 7), HEAVY),
        ("c a path\np edge 3 2\ne 1 2\nc\ne 2 3\n", PATH),
        ("p col 3 4\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n", PATH),
        ("p tw 3 2\n1 2\n2 3\n", PATH),
        ("p sp 3 2\nn 1 s\na 1 2 5\na 2 3 7\n", HEAVY),
        ("a\tpp\tb b\nb b\tpp\tc\n", ARCS),
        ("a pp b c\nb pp c\n", [[0, 1, 1], [0, 0, 1], [0, 0, 0]]),
        ("% sym unweighted\n% 2 3 3\n1 2\n2 3\n", PATH),
        ("% asym positive\n1 2 5 1500000000\n2 3 7 1500000611\n", HEAVY),
        ("% bip unweighted\n% 2 2 1\n1 1\n2 1\n", [[0, 0, 1], [0, 0, 1], [0, 0, 0]]),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 +5.0e+00\n2 3 +7\n", HEAVY),
        (GRAPHML.format(KEY.format('for="all"'), "directed", ""), [[0, 5, 0], [0, 0, 5], [0, 0, 0]]),
        (GRAPHML.format(KEY.format(""), "directed", ""), [[0, 5, 0], [0, 0, 5], [0, 0, 0]]),
        (GRAPHML.format("", "directed", 'id="e" directed="false"'), MIXED),
        (GRAPHML.format("", "undirected", 'directed="true"'), [[0, 1, 0], [1, 0, 1], [0, 0, 0]]),
        (GEXF.format("http://gexf.net/1.2", ""), ARCS),
        (GEXF.format("http://www.gexf.net/1.2draft", 'type="undirected"'), MIXED),
    ],
)
def test_a_file_gives_the_flows_that_its_format_says(flow_of, text, flow):
    assert flow_of(text).flow.tolist() == flow


def test_nodes_keep_their_names_even_without_an_edge(flow_of):
    assert flow_of(LEDA.format(-2, "", "")).items == ("a", "b b", "c")
    assert flow_of("p edge 3 1\ne 1 2\n").items == ("1", "2", "3")
    assert flow_of("a pp b\nalone\n", "genes.sif").items == ("a", "b", "alone")
    assert flow_of("% bip unweighted\n1 1\n2 1\n").items == ("left 1", "left 2", "right 1")


def test_a_zero_in_pajeks_matrix_is_no_link_however_it_is_spelled(tmp_path):
    (tmp_path / "aisles").write_text("*Vertices 3\n*Matrix\n0.000 3.000 0.000\n3.000 0 4.0\n0e0 4.000 -0.0\n")
    assert load(flow=[[0]], topology=tmp_path / "aisles").distance[0].tolist() == [0, 3, 7]


@pytest.mark.parametrize(
    "links",
    [
        '*Arcs :1 "rail"\n1 2\n*Arcs :2 "bus"\n2 3\n3 1\n',
        '*Arcs :1 "rail"\n*Arcs :2 "bus"\n*Arcs\n1: 1 2\n2: 2 3\n2: 3 1\n',
        '*Matrix :1 "rail"\n0 1 0\n0 0 0\n0 0 0\n*Matrix :2 "bus"\n0 0 0\n0 0 1\n1 0 0\n',
    ],
)
def test_pajeks_relations_are_layers(tmp_path, links):
    (tmp_path / "lines").write_text(f"*Vertices 3\n{links}")
    problem = load(flow=tmp_path / "lines", distance=tmp_path / "lines", maximize=True)
    assert problem.term_costs(problem.check_assignment([1, 2, 0])) == {"rail": 0, "bus": 1}


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("0\n4 8\n0 000\n2 1 2\n2 0 2\n3 0 1 3\n1 2\n", "graph", "Scotch graph.*gcv"),
        ("torus3D 4 4 4\n", "graph", "Scotch target.*--topology"),
        ('// A circuit\nOPENQASM 2.0;\ninclude "qelib1.inc";\ncx q[0],q[1];\n', "graph", "OpenQASM"),
        (b"PAR1\x15\x04\x00\x00", "graph", "Parquet.*to_csv"),
        ("digraph g {\n a -> b;\n}\n", "graph", "DOT"),
        ("p cnf 3 2\n1 -2 0\n2 3 0\n", "graph", "CNF"),
        ("2 3\n1 2\n2 3\n", "nets.hgr", "hypergraph.*baskets"),
        ("4 4\n4 2\n1 3\n2 4\n", "ring.graph", "cut short.*METIS"),
        ("9 9\n2 3 4\n1 3\n1 2 4 5\n1 3\n", "graph", "cut short.*METIS"),
        ("4 4\n1 2\n0 2\n0 1 3\n2\n", "graph", "from 0.*METIS"),
        ("5 5\n1 4\n0 2\n1 3\n2 4\n3 0\n", "graph", "from 0.*METIS"),
        (LEDA.format(-2, "", "")[:-12], "graph", "LEDA graph that is cut short"),
        ("p edge 3 5\ne 1 2\ne 2 3\n", "graph", "counts 5 edges, but 2 follow"),
        ("p edge 3 2\ne 1 2\ne 2 4\n", "graph", "line 3: .* numbered 1 to 3"),
        ("% sym unweighted\n% 9 3 3\n1 2\n2 3\n", "graph", "cut short"),
        ("% sym positive\n1 2 1\n2 x 1\n", "graph", "line 3: expected two nodes and a weight"),
        ("th,1.0\nhe,0.9\nin,0.7\ner,0.6\n", "graph", "a column of its own, as in 'h,e,1.0'"),
    ],
)
def test_a_file_of_a_known_kind_is_never_read_as_a_plain_table(flow_of, content, name, message):
    with pytest.raises(InputError, match=message):
        flow_of(content, name)


def test_a_location_that_is_listed_twice_is_pointed_to_capacities(tmp_path):
    (tmp_path / "bays").write_text("bay,x,y\nA,0,0\nA,0,0\nB,1,0\n")
    with pytest.raises(InputError, match=r"used twice.*--capacity"):
        load(flow=[[0]], coordinates=tmp_path / "bays")


def edge_list(title, values):
    rows = [f"{node},{node + 1},{value}" for node, value in enumerate(values)]
    return "\n".join([f"from,to,{title}"] * bool(title) + rows)


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("typ", [0, 0, 0, 2]),
        ("x7", [1, 0, 1, 0, 1]),
        ("sign", [1, -1, 1, 1]),
        ("time", [1500000000, 1500000611, 1500001222]),
        ("seen", [1500000000123, 1400000611000]),
        ("first", [20240131, 20231205]),
        ("since", [1998, 2004, 2011, 1987, 2020]),
        ("t", [20, 40, 40, 100, 160]),
        ("", [1500000000, 1500000611, 1500001222, 1500000007, 1500000900]),
    ],
)
def test_codes_and_times_are_refused_until_the_user_says_what_they_are(flow_of, title, values):
    with pytest.raises(InputError, match="--flow-weight none"):
        flow_of(edge_list(title, values))
    assert flow_of(edge_list(title, values), flow_weight="none").flow.sum() == len(values)
    assert flow_of(edge_list(title, values), flow_weight=title or "3").flow.sum() == sum(values)


@pytest.mark.parametrize(
    ("title", "is_doubted"), [("trips", False), ("bytes", False), ("affinity", True), ("time", True)]
)
def test_any_other_column_is_the_weight_and_a_note_raises_the_doubt(flow_of, title, is_doubted):
    values = [0, 0, 2] if title == "trips" else [1500000000, 1600000000] if title == "bytes" else [30, 12, 7]
    with warnings.catch_warnings(record=True, action="always", category=InputNote) as notes:
        assert flow_of(edge_list(title, values)).flow.sum() == sum(values)
    assert any("its title does not say so" in str(note.message) for note in notes) == is_doubted


@pytest.mark.parametrize(
    ("text", "name", "total"),
    [
        ("from,to\nWH,101\nDC,102\nWH,103\nAB,101\n", "list", 4),
        ("a,b,1073741824\nb,c,1073741824\n", "list", 2**31),
        ("101 102\n102 103\n103 101\n101 104\n", "net.graph", 4),
        ("MATLAB export\n0,1,2,0\n1,0,0,0\n0,0,0,0\n0,0,0,0\n", "chart", 4),
    ],
)
def test_a_table_that_only_resembles_something_else_is_read(flow_of, text, name, total):
    assert flow_of(text, name).flow.sum() == total


@pytest.mark.parametrize(
    "content",
    ["{0} pp tea\ntea pp {1}\n", "from,to\n{0},tea\ntea,{1}\n", "2 2\n{0} tea 1\ntea {1} 1\n"],
    ids=["sif", "edges", "counted edges"],
)
def test_both_encodings_of_an_accent_spell_one_node(read, content):
    composed, decomposed = "caf\u00e9", "cafe\u0301"
    problem = read(content.format(composed, decomposed))
    assert problem.items == (composed, "tea")
    assert problem.flow.tolist() == [[0, 1], [1, 0]]
