"""Problem: what it accepts, what it refuses, and that its costs are exact."""

import copy
import pickle
from decimal import Decimal

import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from qap_jax.errors import InputError
from qap_jax.problem import MAX_SIZE, Problem

FLOW = [[0, 3, 1], [2, 0, 0], [4, 5, 1]]
DISTANCE = [[1, 2, 7], [3, 0, 4], [6, 5, 0]]
NAMES = {"items": ["saw", "lathe", "dock"], "locations": ["A", "B", "C"]}
COST = 3 * 6 + 1 * 5 + 2 * 7 + 4 * 4 + 5 * 3  # of [2, 0, 1]


@pytest.mark.parametrize(
    "convert",
    [list, pd.DataFrame, scipy.sparse.csr_array, scipy.sparse.coo_matrix, lambda x: pd.DataFrame(x, dtype="Int64")]
    + [lambda x, dtype=dtype: np.array(x, dtype) for dtype in ("u1", "i1", "u8", ">i4", object, ml_dtypes.int4)],
)
def test_integer_inputs_give_an_exact_int(convert):
    problem = Problem(convert(FLOW), convert(DISTANCE))
    assert problem.flow.dtype == np.int64
    assert problem.items is None
    assert type(problem.cost([2, 0, 1])) is int
    assert problem.cost([2, 0, 1]) == COST


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.longdouble, ml_dtypes.bfloat16])
def test_one_float_matrix_makes_all_float64(dtype):
    problem = Problem(np.array(FLOW, dtype), DISTANCE, np.eye(3, dtype=bool))
    assert {problem.flow.dtype, problem.distance.dtype, problem.linear.dtype} == {np.dtype(np.float64)}
    assert not problem.is_integer
    assert problem.cost([2, 0, 1]) == COST


def test_jax_arrays_and_decimals():
    import jax.numpy as jnp

    assert Problem(jnp.array(FLOW, jnp.bfloat16), jnp.array(DISTANCE)).cost(jnp.array([2, 0, 1])) == COST
    assert Problem([[Decimal("0.5"), 1], [0, 0]], [[4, 1], [0, 0]]).cost([0, 1]) == 3


def test_costs_reach_the_very_end_of_int64():
    assert Problem([[0, 2**62], [2**62 - 1, 0]], [[9, 1], [1, 9]]).cost([1, 0]) == 2**63 - 1
    with pytest.raises(InputError, match="too large for 64-bit"):
        Problem([[0, 2**62], [2**62 - 1, 0]], [[9, 1], [1, 9]], linear=[[0, 1], [0, 0]])


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ([[0, 1], [np.nan, 0]], r"flow\[1, 0\] is nan"),
        ([[0, -np.inf], [1, 0]], r"flow\[0, 1\] is -inf"),
        (pd.DataFrame([[0, None], [1, 0]], index=["a", "b"], columns=["a", "b"]), r"flow\['a', 'b'\] is nan"),
        (pd.DataFrame([[0, 1], [1, 0]], index=["a", "b"], columns=["a", "c"]), "missing 'b'; unknown 'c'"),
        ([[0, 1j], [1, 0]], "real numbers"),
        ([[0, "x"], [1, 0]], r"flow\[0, 1\] is 'x'"),
        ([[0, None], [1, 0]], r"flow\[0, 1\] is 'None'"),
        ([[0, 1], [1]], "ragged: row 1"),
        ([[0, 1, 2], [1, 0, 2]], "square"),
        ([], "empty"),
        ([1, 2], "shape"),
        ("flow.csv", "type str"),
        ([[-1, 2**63], [0, 0]], r"flow\[0, 1\] is too large"),
        ([[0, 10**5000], [0, 0]], r"flow\[0, 1\] is too large"),
        (np.full((2, 2), 2**63, np.uint64), "too large"),
        ([[0.5, 2**53 + 1], [0, 0]], "would be rounded"),
        ([[0, 1e308], [1e308, 0]], "overflow"),
        (np.ma.masked_equal([[0, 1], [1, 0]], 1), "masked"),
        (scipy.sparse.coo_array((10**9, 10**9)), "limit of 1,000,000"),
        (np.broadcast_to(0, (5000, 5000)), f"limit of {MAX_SIZE} .* sparse"),
        (np.zeros((3, 3)), "3 items do not fit in 2 locations"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_matrices_are_refused_with_the_cause(flow, message):
    with pytest.raises(InputError, match=message):
        Problem(flow, [[0, 1], [1, 0]])


def test_frames_are_matched_by_name():
    items, locations = NAMES.values()
    linear = np.arange(9).reshape(3, 3)
    problem = Problem(
        pd.DataFrame(FLOW, index=items, columns=items).iloc[:, ::-1],
        pd.DataFrame(DISTANCE, columns=locations),
        pd.DataFrame(linear, index=items, columns=locations).iloc[[1, 2, 0], [2, 0, 1]],
        coordinates=pd.DataFrame({"x": [3, 2, 1], "y": [0, 0, 0]}, index=locations[::-1]),
    )
    assert (list(problem.items), list(problem.locations)) == (items, locations)
    assert problem.flow.tolist() == FLOW
    assert problem.linear.tolist() == linear.tolist()
    assert problem.coordinates[:, 0].tolist() == [1, 2, 3]
    assert Problem(pd.DataFrame(FLOW)[[2, 0, 1]], DISTANCE).flow.tolist() == FLOW


def test_pins_by_name_or_index_in_any_order():
    problem = Problem(FLOW, DISTANCE, pins={"dock": 0, 0: "C"}, **NAMES)
    assert list(problem.pins.items()) == [(0, 2), (2, 0)]
    assert Problem(FLOW, DISTANCE, pins=np.array([[2, 0], [0, 2]])).pins == problem.pins
    assert Problem(FLOW, DISTANCE, pins=[("2", "0"), ("0", "2")]).pins == problem.pins


@pytest.mark.parametrize(
    ("pins", "message"),
    [
        ({"saw": "A", "dock": "A"}, "'saw' and 'dock' are both pinned to location 'A'"),
        ({"saw": "A", 0: "B"}, "'saw' is pinned to both location 'A' and location 'B'"),
        ({"mill": "A"}, "no item is named 'mill'"),
        ({0: -1}, "out of range"),
        ({0: 1.5}, "neither"),
        ([0, 1], "pairs"),
    ],
)
def test_bad_pins(pins, message):
    with pytest.raises(InputError, match=message):
        Problem(FLOW, DISTANCE, pins=pins, **NAMES)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ([0, 0, 1], "'saw' and 'lathe' are both at location 'A'"),
        (np.array([0, 1, 3]), "out of range"),
        ([0, 1], "found 2"),
        ([0, 1, -1], "'dock' has no location"),
        ({"saw": "A", "dock": "C"}, "'lathe' has no location"),
        ([0, 1, 2.5], "neither"),
        ("ABC", "not str"),
        ([1, 0, 2], "'saw' is not at its pin, location 'A'"),
    ],
)
def test_bad_assignments(assignment, message):
    with pytest.raises(InputError, match=message):
        Problem(FLOW, DISTANCE, pins={0: 0}, **NAMES).check_assignment(assignment)


def test_cost_takes_names_and_ignores_pins():
    problem = Problem(FLOW, DISTANCE, pins={0: 0}, **NAMES)
    assert problem.cost(["C", "A", "B"]) == problem.cost({"dock": "B", "saw": 2, 1: "A"}) == COST


def test_items_left_out_of_a_matching_cost_nothing():
    problem = Problem(FLOW, [[0, 2], [3, 0]], [[1, 1], [50, 50], [7, 9]], maximize=True)
    assert problem.cost([1, -1, 0]) == problem.cost({0: 1, 2: 0}) == 1 * 3 + 4 * 2 + 1 + 7
    with pytest.raises(InputError, match="location 0 has no item"):
        problem.cost([1, -1, -1])


def test_a_problem_is_an_immutable_copy_that_pickles():
    flow = np.array(FLOW)
    problem = Problem(flow, DISTANCE, pins={0: 1}, name="shop", **NAMES)
    flow[:] = 0
    for twin in (problem, pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert (twin.cost([2, 0, 1]), twin.pins, twin.name) == (COST, {0: 1}, "shop")
        assert not twin.flow.flags.writeable
    with pytest.raises(AttributeError):
        problem.maximize = True
    with pytest.raises(TypeError):
        problem.pins[1] = 0
