"""The pictures, read back from their artists. Results are built by hand, so nothing is compiled."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch

from qap_jax import InputError, Problem, Result, Sweep, io, plots
from qap_jax.api.result import Improvement
from qap_jax.plots.costs import gaps
from qap_jax.plots.style import render


def result(run_costs, history=None):
    best, rows = min(run_costs), np.zeros((len(run_costs), 1), int)
    points = tuple(Improvement(seconds, 1, cost) for seconds, cost in history or [(0.1, best)])
    return Result(rows[0], best, np.array(run_costs), rows, points, 1, "iterations", 2.0, 0.0)


def flows(figure):
    return [patch for patch in figure.axes[0].patches if isinstance(patch, FancyArrowPatch)]


def test_convergence_steps_down_to_the_end_of_the_search():
    found = result([5_000_000], [(0.5, 5_100_000), (1.0, 5_000_000)])
    lines = {line.get_label(): line for line in plots.convergence(io.load("tai50a"), found).axes[0].lines}
    assert lines["best found 5,000,000"].get_xydata().tolist() == [[0.5, 5.1e6], [1, 5e6], [2, 5e6]]
    assert lines["best known 4,938,796"].get_ydata() == [4938796] * 2


def test_many_problems_share_a_scale_of_percent():
    problems = [io.load("tai50a"), io.generate("grid", 4)]
    figure = gaps(problems, [result([2 * 4938796]), result([100], [(0.1, 150), (0.2, 100)])])
    assert [line.get_ydata().round().tolist() for line in figure.axes[0].lines] == [[100, 100], [50, 0, 0]]


def test_layout_puts_each_name_at_its_location():
    problem = Problem([[0, 9], [1, 0]], np.ones((3, 3)), items=["saw", "drill"], coordinates=[[0, 0], [5, 0], [5, 4]])
    figure = plots.layout(problem, [2, 0])
    where = {text.get_text(): text.xy for text in figure.axes[0].texts}
    assert (where["saw"], where["drill"]) == ((5, 4), (0, 0))
    render(figure, "png")
    light, heavy = flows(figure)
    assert light.get_alpha() < heavy.get_alpha()
    assert heavy.patchA.get_bbox().contains(5, 4)
    assert heavy.patchB.get_bbox().contains(0, 0)


def test_layout_draws_only_the_heaviest_flows_and_a_grid_from_the_top():
    upper = np.zeros((6, 6), int)
    upper[np.triu_indices(6, 1)] = range(1, 16)
    figure = plots.layout(io.load(flow=upper + upper.T, grid="2x3"), range(6))
    assert len(flows(figure)) == 9
    legend = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert legend == ["the 9 heaviest of 15 flows:", "15", "11", "7"]
    render(figure, "png")
    assert figure.axes[0].yaxis_inverted()


@pytest.mark.parametrize(
    ("coordinates", "lines"),
    [
        ([[3, 3]], 0),
        ([[0], [1], [7]], 3),
        ([[1, 1], [1, 1], [2, 2]], 2),
        ([[0, 0, 0], [0, 0, 4], [9, 0, 0]], 3),
        ([[0, 0], [1e-3, 0], [1e6, 1e6]], 3),
    ],
    ids=["one point", "a line", "a shared point", "two floors", "far apart"],
)
def test_layout_takes_any_coordinates(coordinates, lines):
    ones = np.ones((len(coordinates), len(coordinates)), int)
    figure = plots.layout(Problem(ones, ones, coordinates=coordinates), range(len(ones)))
    assert render(figure, "png").startswith(b"\x89PNG")
    assert len(flows(figure)) == lines


def test_layout_leaves_out_an_unmatched_item():
    ones = np.ones((3, 3), int)
    problem = Problem(ones, ones[:2, :2], maximize=True, items=["a", "b", "c"], coordinates=[[0, 0], [1, 0]])
    figure = plots.layout(problem, [1, -1, 0])
    assert {text.get_text() for text in figure.axes[0].texts} == {"a", "c", "0", "1"}
    assert len(flows(figure)) == 1


def test_layout_needs_coordinates():
    with pytest.raises(InputError, match="coordinates"):
        plots.layout(Problem([[1]], [[1]]), [0])


def test_names_are_not_read_as_mathematics():
    """Mathtext would raise on these names, and the control character would spoil an SVG file."""
    names = ["$\\oops{$", "a\x01b", "_機械"]
    problem = Problem(
        np.ones((3, 3)), np.ones((3, 3)), items=names, locations=names, coordinates=np.eye(3), name=names[0]
    )
    table = Sweep((problem,), ({"rho": 0.5},), ((result([9]),),), 0)
    figures = plots.layout(problem, range(3)), plots.convergence(problem, result([9])), plots.heat_map(table)
    for figure in (*figures, gaps([problem] * 2, [result([9])] * 2)):
        assert ElementTree.fromstring(render(figure, "svg")).tag.endswith("svg")


def test_heat_map_holds_each_cells_mean_gap():
    cells = tuple({"p0": p0, "ants": 5, "rho": rho} for p0 in (0.1, None) for rho in (0.5, 0.7, 0.9))
    results = tuple(result([100 + k, 100 + 3 * k]) for k in range(6))
    axes = plots.heat_map(Sweep((io.generate("grid", 4),), cells, (results,), 0)).axes[0]
    assert axes.images[0].get_array().tolist() == [[0, 2, 4], [6, 8, 10]]
    assert (axes.get_ylabel(), axes.get_xlabel()) == ("p0", "rho")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["0.1", "none"]


def test_heat_map_averages_many_problems_without_those_that_have_no_gap():
    results = [(result([100]), result([100 + k])) for k in range(13)] + [(result([0]), result([5]))]
    table = Sweep((io.generate("grid", 4),) * 14, ({"rho": 0.5}, {"rho": 0.9}), tuple(results), 0)
    assert plots.heat_map(table).axes[0].images[0].get_array().tolist() == [[0, 6]]


def test_a_negative_flow_has_its_own_colour_and_a_line_never_ends_inside_a_name():
    names = ["Anna Berg", "Tom Okafor", "Karin Berg", "Uncle Sven", "Dan Cole", "Eve Ross"]
    flow = np.zeros((6, 6), int)
    flow[0, 4], flow[1, 5] = 2, -5
    distance, places = 1 - np.eye(3, dtype=int), [[0, 0], [4, 0], [2, 3]]
    problem = Problem(flow, distance, items=names, coordinates=places, capacity=[4, 1, 1])
    figure = plots.layout(problem, [0, 0, 0, 0, 1, 2])
    assert len({arrow.get_facecolor()[:3] for arrow in flows(figure)}) == 2
    assert figure.axes[0].get_legend().get_texts()[-1].get_text() == "negative"
    lines = [line for text in figure.axes[0].texts for line in text.get_text().splitlines()]
    assert all(any(name in line for line in lines) for name in names)
