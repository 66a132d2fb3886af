"""Long edge lists, hierarchies and limits, and that a large problem never gets a table of all its pairs."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from qap_jax import io
from qap_jax.analysis.measures import dominance, form_dominance, lower_bound
from qap_jax.errors import InputError
from qap_jax.io.tables import table
from qap_jax.io.tables.bulk import long_table
from qap_jax.problem import Hierarchy, Points, Problem, digest, limits
from qap_jax.problem.matrices.cells import dense

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

NODES, EDGES = 40, 900


@pytest.fixture
def save(tmp_path):
    def save_lines(lines, name="edges.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return save_lines


@pytest.fixture
def short_is_long(monkeypatch):
    """A few hundred lines are read as millions are, and cannot be read in any other way."""
    for name, value in {"LONG_LINES": 300, "END_LINES": 240, "CHUNK_CHARACTERS": 500}.items():
        monkeypatch.setattr(long_table, name, value)
    monkeypatch.setattr(table, "MAX_ROWS", 600)


def random_edges():
    return np.random.default_rng(0).integers(NODES, size=(EDGES, 3)).tolist()


@pytest.mark.parametrize(
    ("header", "row", "name", "weight"),
    [
        ([], "{0},{1},{2}", "{}", int),
        (["# A graph"], " {0}  {1}", "{}", lambda _: 1),
        (["a\tb\tload"], "n{0}\tn{1}\t{2}.5", "n{}", lambda value: value + 0.5),
        (["weight;to;from;"], "{2},25 ; Büro {1};Büro  {0};", "Büro {}", lambda value: value + 0.25),
        (['"from","to","weight"'], '"n{0}","n{1}",{2}', "n{}", int),
        ([], '"n, {0}","n,\n{1}","{2},5"', "n, {}", lambda value: value + 0.5),
    ],
    ids=["numbers", "spaces", "tabs", "padded", "quoted", "quoted separators"],
)
@pytest.mark.parametrize("mirror", [False, True])
def test_a_long_edge_list_gives_the_sum_of_its_rows(save, short_is_long, header, row, name, weight, mirror):
    lines = [row.format(*edge) for edge in random_edges()]
    lines[400:400] = ["", "# a remark"]
    problem = io.load(flow=save(header + lines), grid="7x7", mirror=mirror)
    expected = np.zeros((NODES, NODES))
    for start, end, value in random_edges():
        expected[start, end] += weight(value)
    expected = np.where(expected, expected, expected.T) if mirror else expected
    order = [problem.items.index(name.format(node)) for node in range(NODES)] if problem.items else range(NODES)
    assert sp.issparse(problem.forms.flow)
    assert np.array_equal(problem.flow[np.ix_(order, order)], expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2", "line 451: expected 3 cells, but found 2"),
        ("1,2,3,4", "line 451: expected 3 cells, but found 4"),
        ("1,,3", "line 451, column 2: a name is missing"),
        ("1,2,nan", "line 451, column 3: 'nan' is not a finite number"),
    ],
)
def test_a_fault_deep_in_a_long_list_is_found_by_its_line(save, short_is_long, line, message):
    lines = ["{},{},{}".format(*edge) for edge in random_edges()]
    lines[450] = line
    with pytest.raises(InputError, match=message):
        io.load(flow=save(lines), grid="7x7")


def test_the_middle_of_a_long_list_can_show_its_decimal_mark_and_its_first_edge(save, short_is_long):
    lines = ["x;y;-", *["a;b;1.000"] * 400, "x;a;0,5", *["a;b;1.000"] * 400]
    problem = io.load(flow=save(lines), grid="2x2")
    assert problem.items == ("x", "y", "a", "b")
    assert problem.flow.sum() == 800_000.5


@pytest.mark.parametrize(
    ("sizes", "distances"), [("2:3", "1:2.5"), (" 2 : 3", [1, 2.5]), ((2, 3), "1:2.5"), (np.array([2, 3]), (1, 2.5))]
)
def test_a_hierarchy_from_text_or_sequences(sizes, distances):
    problem = io.load(flow=[[1]], hierarchy=sizes, hierarchy_distances=distances)
    assert problem.distance[2].tolist() == [2.5, 2.5, 0, 1, 2.5, 2.5]
    assert problem.coordinates is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hierarchy_distances": None}, "--hierarchy-distances"),
        ({"hierarchy": None}, "--hierarchy 4"),
        ({"hierarchy": "2:2:2"}, "3 sizes and 2 distances"),
        ({"hierarchy": "2x2"}, "colons"),
        ({"hierarchy": "2:2.5"}, "integer"),
        ({"hierarchy": 4}, "a number for each level"),
        ({"hierarchy": "99999:99999"}, "limit of 1,000,000"),
        ({"hierarchy_distances": "1,5:10"}, "colons"),
        ({"hierarchy_distances": [1, np.inf]}, "not a finite number"),
        ({"grid": "2x2"}, "a grid or a hierarchy"),
        ({"distance": [[0]]}, "a distance or a hierarchy"),
        ({"instance": "tai50a", "flow": None}, "an instance or a hierarchy"),
    ],
)
def test_bad_hierarchies(options, message):
    with pytest.raises(InputError, match=message):
        io.load(**{"flow": [[1]], "hierarchy": "2:2", "hierarchy_distances": "1:10", **options})


def test_files_past_a_limit_name_it(save, monkeypatch):
    monkeypatch.setattr("qap_jax.io.graphs.edges.SPARSE", limits.Limit(NODES - 1, "so many nodes"))
    path = save(["{},{}".format(*edge) for edge in random_edges()])
    with pytest.raises(InputError, match="limit of so many nodes"):
        io.load(flow=path, grid="7x7")
    monkeypatch.setattr(limits, "MAX_ENTRIES", EDGES - 1)
    with pytest.raises(InputError, match=f"limit of {EDGES - 1} in a sparse matrix"):
        io.load(flow=path, grid="7x7")


def test_dominance_of_each_form_is_that_of_its_cells():
    rng = np.random.default_rng(0)
    graph = sp.csr_array(rng.integers(9, size=(30, 30)) * (rng.random((30, 30)) < 0.1))
    for form in (graph, Points(rng.random((600, 2)), "euclidean"), Hierarchy((3, 1, 4), np.array([1, 5, 20]))):
        cells = dense(form)
        assert form_dominance(form) == pytest.approx(100 * cells.std(ddof=1) / cells.mean())
    assert dominance(graph) == pytest.approx(dominance(graph.toarray()))
    # On a long line, the distance between two points has a mean of 1/3 and a variance of 1/18.
    assert form_dominance(Points(np.arange(10**5)[:, None], "manhattan")) == pytest.approx(100 / 2**0.5, rel=0.003)


@pytest.mark.parametrize("size", [4000, 6000])
@pytest.mark.parametrize("kind", ["grid", "coordinates", "hierarchy", "graph"])
def test_nothing_holds_a_byte_for_each_pair(save, tmp_path, kind, size):
    ring = save(["from,to", *(f"n{node},n{(node + 1) % size}" for node in range(size))])
    places = save(["x,y", *(f"{node},0.5" for node in range(size))], "places.csv")
    locations, length = {
        "grid": ({"grid": (1, size)}, 2 * (size - 1)),
        "coordinates": ({"coordinates": places, "metric": "euclidean"}, 2 * (size - 1)),
        "hierarchy": ({"hierarchy": (10, size // 10), "hierarchy_distances": "1:11"}, 2 * size),
        "graph": ({"distance": ring, "maximize": True}, size),
    }[kind]
    location = "n1" if kind == "graph" else "1"
    linear = save(["item,location,cost", f"n1,{location},7", f"n2,{location},9"], "linear.csv")
    tracemalloc.start()
    try:
        problem = io.load(flow=ring, linear=linear, pins={"n1": location}, **locations)
        io.write_solution(tmp_path / "answer.csv", problem, np.arange(size))
        assert io.check_solution(tmp_path / "answer.csv", problem).cost == length + 7
        assert io.best_known(problem) is None
        assert len(digest(problem)) == 64
        assert f"{size} items" in repr(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size**2


def test_what_needs_every_cell_refuses_a_large_problem():
    problem = io.load(flow=sp.eye_array(5000), grid="50x100")
    for needs_cells in (lambda p: p.flow, lambda p: p.distance, lower_bound, io.format_qaplib):
        with pytest.raises(InputError, match="4096"):
            needs_cells(problem)
    assert problem.linear is None


def test_large_problems_that_differ_have_different_digests():
    flow, line = sp.eye_array(5000, k=1), np.arange(5000)[:, None]
    distances = [flow, flow.T, 2 * flow, Points(line, "manhattan"), Points(2 * line, "manhattan")]
    distances += [Hierarchy((50, 100), [1, 2]), Hierarchy((100, 50), [1, 2]), Hierarchy((50, 100), [1, 3])]
    digests = [digest(Problem(flow, distance)) for distance in distances]
    assert len(set(digests)) == len(distances)
    assert digest(Problem(flow.tolil(), flow.tocsc())) == digests[0]


def test_a_npy_file_of_distances_may_be_larger_beside_an_edge_list(save, tmp_path):
    np.save(tmp_path / "far.npy", np.full((4097, 4097), 3, np.int8))
    assert io.load(flow=save(["a,b,5"]), distance=tmp_path / "far.npy").cost([4096, 0]) == 15
    with pytest.raises(InputError, match=r"limit of 4096 .* edge list"):
        io.load(flow=[[1]], distance=tmp_path / "far.npy")


@pytest.mark.parametrize("odd_one", ["hub", "007", "123456789012"])
def test_one_name_among_numbers_deep_in_a_long_list(save, short_is_long, odd_one):
    lines = ["{},{},{}".format(*edge) for edge in random_edges()]
    problem = io.load(flow=save([*lines[:450], f"{odd_one},7,1000", *lines[450:]]), grid="7x7")
    order = [problem.items.index(str(node)) for node in range(NODES)]
    assert problem.flow[problem.items.index(odd_one), order[7]] == 1000
    assert np.array_equal(problem.flow[np.ix_(order, order)], io.load(flow=save(lines), grid="7x7").flow)
