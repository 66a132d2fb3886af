"""Graphs as their tools save them, and distances over their links."""

import gzip
import json
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from file_writers import TEXT_FILES, saved
from qap_jax.errors import InputError
from qap_jax.io import InputNote, load, text
from qap_jax.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

#: A path of three nodes, and a fourth on its own.
PATH = [[0, 2, 0, 0], [2, 0, 3, 0], [0, 3, 0, 0], [0, 0, 0, 0]]
BANNER = "%%MatrixMarket matrix coordinate"
NODES = '<node id="a"/><node id="b"/><node id="c"/><node id="d"/>'


def graphml(body, keys='<key id="w" for="edge" attr.name="weight" attr.type="int"><default>2</default></key>'):
    graph = f'<graph edgedefault="undirected">{body}</graph>'
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}{graph}</graphml>'


def edge(start, end, weight=None, more=""):
    return (
        f'<edge source="{start}" target="{end}" {more}>' + f'<data key="w">{weight}</data>' * bool(weight) + "</edge>"
    )


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (f"{BANNER} real symmetric\n% remark\n\n4 4 2\n2 1 2.0\n3\t2 3e0", "1234"),
        (f"{BANNER[1:]} integer general\n4 4 5\n1 2 2\n2 1 2\n2 3 1\n2 3 2\n3 2 3\n", "1234"),
        ("% remark\n4 2 1\n2 2\n1 2 3 3\n% another\n2 3\n\n", "1234"),
        ("4 2 011 2\n9 9 2 2\n9 9 1 2 3 3\n9 9 2 3\n9 9\n", "1234"),
        ("4 4\n1 2 2\n2 1 2\n2 3 3\n3 2 3\n", "1234"),
        ("4 4 4\n0 1 2\n1 0 2\n1 2 3\n2 1 3\n", None),
        ("4,4,\n0,1,2\n1,0,2\n1,2,3\n2,1,3\n", None),
        (graphml(NODES + edge("a", "b") + edge("b", "c", 1) + edge("c", "b")), "abcd"),
        (
            (
                '<?xml version="1.0" encoding="ISO-8859-2"?>'
                + graphml(NODES + edge("a", "b") + edge("b", "c", 3)).replace('"d"', '"ł"')
            ).encode("latin2"),
            "abcł",
        ),
        (
            'Creator "a script"\ngraph\n[\n'
            + "".join(f'node [ id {id} label "{name}" ]\n' for id, name in enumerate("abcé"))
            + "edge [ source 0 target 1 value 2 ] edge [ source 1 target 2 value 1 ]"
            + " edge [ source 1 target 2 value 2 ] ]",
            "abcé",
        ),
        ('*Vertices 4\n1 "a"\n2 "b"\n3 "c" 0.1 0.2\n4 d\n*Edges\n1 2 2 c Blue\n*Arcs\n2 3 3\n3 2 3\n', "abcd"),
        ("*vertices 4\n*edgeslist\n2 1 1 3 3 3\n", "1234"),
        ("*Vertices 4\n*Matrix\n" + "".join(" ".join(map(str, row)) + "\n" for row in PATH), "1234"),
        (
            "# by a script\na b {'weight': np.float64(2.0)}\nb a {'weight': 2, 'colour': 'red'}\n"
            "b c {'weight': 3}\nc b {'weight': 3}\nd d {'weight': 0}\n",
            "abcd",
        ),
        (
            json.dumps(
                {
                    "directed": False,
                    "nodes": [{"name": name} for name in "abcd"],
                    "edges": [{"source": 0, "target": 1, "value": 2}, {"source": 1, "target": 2, "value": 3}],
                }
            ),
            "abcd",
        ),
        (json.dumps(PATH), None),
        (f"```\n{BANNER} integer symmetric\n4 4 2\n2 1 2\n3 2 3\n```\n", "1234"),
        (saved(sp.save_npz, sp.dia_array(np.array(PATH, np.int8))), None),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_dialects(read, content, names):
    problem = read(content)
    assert (problem.flow.tolist(), problem.items, problem.is_integer) == (PATH, names and tuple(names), True)
    assert sp.issparse(problem.forms.flow) or content == json.dumps(PATH)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{BANNER} real general\n2 2 1\n1 2 3,5\n", "line 3: expected a row, a column and a number"),
        (f"{BANNER} integer general\n2 2 1\n1 2 3.5\n", "line 3: expected .* an integer"),
        (f"{BANNER} pattern general\n2 2 1\n1 2 7\n", "and no value"),
        (f"{BANNER} pattern general\n2 2 2\n1 2\n", "should have 2 entries"),
        (f"{BANNER} pattern general\n2 2 1\n0 1\n", "Line 3: Row index out of bounds"),
        (f"{BANNER} pattern symmetric\n2 2 2\n1 2\n2 1\n", "in both triangles"),
        (f"{BANNER} pattern general\n2 3 1\n1 2\n", "must be square"),
        (f"{BANNER} complex general\n2 2 1\n1 2 0 1\n", "real numbers"),
        (f"{BANNER} pattern general\n99999999 99999999 1\n1 2\n", "over the limit"),
        ("5 4\n2 3\n1\n1 4\n3 5\n3\n", "nodes 3 and 5 do not list each other.*METIS"),
        ("5 4\n2 3\n1\n1 4\n3 9\n4\n", "line 5: a neighbour is not one of 1 to 5"),
        ("3 3\n2 3\n1 3\n1 2\n", "could be a METIS graph or a list of edges"),
        ("4 7\n0 1\n0 2\n0 3\n1 2\n2 1\n2 3\n", "seems to count 4 nodes and 7 edges, but 6 edges follow"),
        ("4 7\n0 1 5\n0 2 5\n0 3 5\n1 2 5\n2 1 5\n2 3 5\n", "seems to count 4 nodes and 7 edges"),
        ('<!DOCTYPE g [<!ENTITY a "b">]>' + graphml(NODES), "entity 'a'"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.txt">]><gexf/>'.encode("utf-16"), "entity 'a'"),
        (graphml(NODES)[:-5], "not valid XML"),
        (graphml(NODES + edge("a", "b", "many")), "not valid GraphML.*many"),
        (graphml(NODES + edge("a", "b", 1, 'id="e"') * 2), "have one id"),
        (graphml(NODES + '</graph><graph edgedefault="directed">'), "holds 2 graphs"),
        ('<?xml version="1.0"?><svg/>', "neither GraphML nor GEXF"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "not valid GML"),
        ("*Vertices 2\n*Arcs\n1 2 n/a\n", "line 3, 'weight': 'n/a' is not a number"),
        ("*Vertices 2\n*Arcs\n1 3\n", "line 3: there is no vertex 3"),
        ("a b {'weight': 1}\nb c d {'weight': 1}\n", "line 2: expected two nodes"),
        ("a b {'trips': 1, 'count': 2}\n", "--flow-weight trips"),
        ('[{"from": "a", "to": "b", "trips": 1}, {"from": "b", "to": "a"}]', "edge 2 has no 'trips'"),
        ('[{"from": "a", "to": "b"}, {"from": "b"}]', "edge 2: a name is missing"),
        ('{"links": [["a", "b", 1], ["b", "a", null]]}', "edge 2 has no 'weight'"),
        ('[{"left": "a", "right": "b"}]', "expected the keys"),
        ('{"nodes": ["a"], "links": [["a", "b"]]}', "'b' is not among 'a'"),
        ("[[0, 1], [1, 2]]", "could be a 2 × 2 matrix"),
        ("[[0, 1], [1, 2]", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        (saved(np.savez, a=np.eye(2), b=np.eye(2)), "holds the arrays"),
        (saved(np.savez, format="csr", shape=[2, 2], data=[1], indices=[7], indptr=[0, 1, 1]), "damaged .npz"),
        (gzip.compress(b"a,b\n")[:-6], "damaged gzip"),
        (gzip.compress(gzip.compress(b"a,b\n")), "inside another"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_bad_graph_files(read, content, message):
    with pytest.raises(InputError, match=f"table.*{message}"):
        read(content)


def test_size_limits_apply_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 5000)
    for content in (gzip.compress(b"a,b\n" * 2000), saved(sp.save_npz, sp.csr_array(np.ones((40, 40))))):
        assert len(content) < 5000
        with pytest.raises(InputError, match="unpacks to over the limit"):
            read(content)


def test_repeated_edges_add_up_in_both_graphs(read, tmp_path):
    problem = read("pre,post\na,b\na,b\nb,a\n", "distance", flow=tmp_path / "table", maximize=True)
    assert problem.flow.tolist() == problem.distance.tolist() == [[0, 2], [1, 0]]


def test_blanks_are_zeros_in_both_graphs_but_a_whole_triangle_is_mirrored(read):
    assert read(",a,b,c\na,,1,\nb,,,2\nc,,,\n", "distance", maximize=True).distance.sum() == 3
    assert read(",a,b,c\na,,1,0\nb,,,2\nc,,,\n", "distance", maximize=True).distance.sum() == 6


def test_networkx_graphs():
    graph = nx.MultiGraph([("b", "a", {"weight": 2}), ("a", "c", {"time": 7}), ("a", "c", {"weight": 2, "time": 1})])
    for problem in (Problem(graph, graph, maximize=True), load(flow=graph, distance=graph, maximize=True)):
        assert sp.issparse(problem.forms.flow)
        assert (problem.items, problem.distance.tolist()) == (("b", "a", "c"), [row[:3] for row in PATH[:3]])
    assert load(flow=graph, grid="2x2", flow_weight="none").flow.sum() == 6
    for refused in (lambda: Problem(graph, graph), lambda: load(flow=graph, distance=nx.path_graph(3))):
        with pytest.raises(InputError, match="topology"):
            refused()


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_problem_and_load_give_a_graphs_edges_the_same_weights(kind):
    graph = kind(edge_default={"weight": 5})
    graph.add_edges_from([("a", "b"), ("b", "c", {"weight": 2}), ("c", "c", {"weight": 3})])
    back = 0 if graph.is_directed() else 1
    expected = [[0, 5, 0], [5 * back, 0, 2], [0, 2 * back, 3]]
    assert Problem(graph, np.ones((3, 3))).flow.tolist() == expected
    assert load(flow=graph, grid="1x3").flow.tolist() == expected


@pytest.mark.parametrize(
    ("graph", "message"),
    [(nx.Graph(), "flow is empty"), (nx.Graph([(0, 1, {"weight": "heavy"})]), "weights are numbers")],
)
def test_bad_graph_objects(graph, message):
    with pytest.raises(InputError, match=message):
        Problem(graph, np.ones((2, 2)))


def test_networkx_is_imported_only_when_needed(tmp_path):
    for kind in ("networkx", "pajek", "node-link", "metis"):
        content = TEXT_FILES[kind](np.array(PATH), "abcd")
        (tmp_path / kind).write_bytes(content.encode() if isinstance(content, str) else content)
    script = (
        "import os, sys, qap_jax; [qap_jax.load(flow=file, grid='2x2') for file in os.listdir()]; print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    ).stdout.split()
    assert "qap_jax.io.graphs.formats.pajek" in modules
    assert "networkx" not in modules


@pytest.mark.parametrize(
    "links",
    [
        [(0, 1), (2, 1), (1, 3)],
        np.array([[0, 1], [1, 0], [1, 2], [3, 1]], float),
        nx.Graph([(0, 1), (1, 2), (1, 3)]),
        nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (1, 3)])),
        sp.coo_array(([1, 1, 1], ([0, 1, 1], [1, 2, 3])), shape=(4, 4)),
        '{"backend_name": "star", "n_qubits": 4, "coupling_map": [[0, 1], [1, 2], [1, 3]]}',
        "from,to,bandwidth\n0,1,100\n1,2,40\n1,3,40\n",
        "from,to,metres\n0,1,5\n0,1,1\n1,2,1\n1,3,1\n0,3,9\n",
    ],
    ids=lambda links: type(links).__name__,
)
def test_distances_are_shortest_paths(read, links):
    problem = read(links, "topology") if isinstance(links, str) else load(flow=[[1]], topology=links)
    assert problem.distance.tolist() == [[0, 1, 2, 2], [1, 0, 1, 1], [2, 1, 0, 2], [2, 1, 2, 0]]


def test_one_way_links():
    ring = [("a", "b", 1), ("b", "c", 0), ("c", "a", 2.5)]
    for problem in (
        load(flow=[[1]], topology=ring, mirror=False),
        load(flow=[[1]], topology=nx.DiGraph([(a, b, {"length": w}) for a, b, w in ring])),
    ):
        assert problem.distance.tolist() == [[0, 1, 1], [2.5, 0, 0], [2.5, 3.5, 0]]
    with pytest.warns(InputNote, match="--no-mirror"):
        assert load(flow=[[1]], topology=[*ring, ("b", "a", 2)]).distance[1].tolist() == [2, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topology": [("a", "b"), ("c", "d")]}, "disconnected: it falls into 2 parts.*no path from 'a' to 'c'"),
        ({"topology": nx.DiGraph([("a", "b")])}, "no path from 'b' to 'a'.*--mirror"),
        ({"topology": [("a", "b", -1)]}, "from 'a' to 'b' has the length -1"),
        ({"topology": nx.path_graph(5000)}, "over the limit of 4096"),
        ({"topology": 4}, "topology must be"),
        ({"topology": [(0, 1)], "grid": "2x2"}, "a grid or a topology"),
    ],
)
def test_bad_topologies(options, message):
    with pytest.raises(InputError, match=message):
        load(flow=[[1]], **options)
