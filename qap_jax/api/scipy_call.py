"""`scipy.optimize.quadratic_assignment`'s call and result, on this package's methods."""

import numbers
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qap_jax.api.scipy_result import optimize_result
from qap_jax.api.solve import solve
from qap_jax.errors import InputError
from qap_jax.methods import Method, get_method
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.constraints.feasibility import nearest_allowed
from qap_jax.problem.inputs import as_form, as_square, dense_limit
from qap_jax.problem.limits import DENSE, Limit
from qap_jax.problem.matrices.forms import Table, is_sparse
from qap_jax.problem.padding import padded_graphs
from qap_jax.run.request import Request
from qap_jax.starts.alignment.induced import induced_copy

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_NEAREST = {"faq": "relaxation", "2opt": "md-2opt"}
_SCIPY_OPTIONS = ("maximize", "partial_match", "partial_guess", "P0", "rng", "maxiter", "tol", "shuffle_input")
_GRASPOLOGIC_OPTIONS = ("S", "padding")
_OWN_OPTIONS = ("time_limit", "deadline", "iterations", "runs", "target")


def quadratic_assignment(
    A: Any, B: Any, method: str | Method = "auto", options: Mapping[str, Any] | None = None
) -> "OptimizeResult":
    """Minimise or maximise `sum(A[i, j] * B[col_ind[i], col_ind[j]])`, called as SciPy's function of this name is.

    Args:
        A: A square matrix. A sparse one stays sparse. The labels of a data frame are ignored, as in SciPy.
        B: Another. If the sizes differ, the smaller is padded with zeros.
        method: "faq" or "2opt", which run one iteration of "relaxation" or "md-2opt"; or any method of `solve`.
        options: SciPy's `maximize`, `partial_match`, `partial_guess`, `P0` and `rng`, and `solve`'s `time_limit`,
            `deadline`, `iterations`, `runs` and `target`. `maxiter`, `tol` and `shuffle_input` do nothing here.
            As in graspologic, `S` adds `sum(S[i, col_ind[i]])`, and `padding="adopted"` rewards absent edges too.

    Returns:
        `col_ind`, the node of B for each node of A, or -1 for one that is left over; `fun`, the exact value of the
        objective; and `nit`, the method's iterations.

    Example:
        >>> A, B = [[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
        >>> int(quadratic_assignment(A, B, "2opt").fun)
        12
    """
    given = _known_options(options)
    name = method.lower() if isinstance(method, str) else method
    from_scipy = isinstance(name, str) and name in _NEAREST
    chosen = get_method(_NEAREST[str(name)] if from_scipy else name)
    limits = {key: given[key] for key in _OWN_OPTIONS if key in given}
    if from_scipy and limits.keys() <= {"runs"}:
        limits["iterations"] = 1

    first, second = _square(A, "A", DENSE), _square(B, "B", dense_limit(A))
    shape = first.shape[0], second.shape[0]
    pins = _pairs(given.get("partial_match"), "partial_match", shape)
    guess = _pairs(given.get("partial_guess"), "partial_guess", shape)
    weights = _weights(given.get("P0", "barycenter"), pins, shape)
    rng = _generator(given, descent=name == "2opt")
    if min(shape) == 0:
        zero = np.result_type(first.dtype, second.dtype).type(0)
        return optimize_result(col_ind=np.full(shape[0], UNPLACED), fun=zero, nit=0)

    size, maximize = max(shape), bool(given.get("maximize"))
    graphs = padded_graphs(Matrix(first), Matrix(second), given.get("padding", "naive"), maximize)
    first, second = (graph.values for graph in graphs)
    if given.get("padding") == "adopted" and not guess and weights is None:
        # `solve` would seek this start itself, but will be given graphs of one size.
        halfway = time.perf_counter() + Request(limits.get("time_limit"), deadline=limits.get("deadline")).seconds / 2
        copy = induced_copy(Problem(first, second, pins=pins, maximize=True), lambda: time.perf_counter() >= halfway)
        guess = {} if copy is None else {node: place for node, place in enumerate(copy.tolist()) if place != UNPLACED}
    flow, distance = (_padded(matrix, size, is_sparse(first) or is_sparse(second)) for matrix in (first, second))
    problem = Problem(flow, distance, _similarity(given.get("S"), shape, dense_limit(flow)), pins, maximize)
    if len(pins) == min(shape):
        assignment, iterations = _start(size, pins, {}, None, rng), 0
    else:
        start = _start(size, pins, guess, weights, rng) if guess or weights is not None else None
        if start is not None and problem.mask is not None:
            start = nearest_allowed(problem.mask, pins, start)
        result = solve(problem, chosen, seed=int(rng.integers(2**63)), start=start, **limits)
        assignment, iterations = result.assignment, result.iterations
    col_ind = np.where(assignment < shape[1], assignment, UNPLACED)[: shape[0]].astype(np.int64)
    return optimize_result(col_ind=col_ind, fun=problem.forms.flow.dtype.type(problem.cost(assignment)), nit=iterations)


def _known_options(options: Any) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict, not {type(options).__name__}")
    if unknown := [str(key) for key in options if key not in _SCIPY_OPTIONS + _GRASPOLOGIC_OPTIONS + _OWN_OPTIONS]:
        from scipy.optimize import OptimizeWarning

        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
    given = {key: value for key, value in options.items() if value is not None}
    maxiter, tol = given.get("maxiter", 1), given.get("tol", 1)
    if not isinstance(maxiter, numbers.Integral):
        raise TypeError(f"maxiter must be an integer, not {maxiter!r}")
    if maxiter <= 0:
        raise InputError(f"maxiter must be a positive integer, not {maxiter!r}")
    if not tol > 0:
        raise InputError(f"tol must be a positive number, not {tol!r}")
    return given


def _square(data: Any, what: str, limit: Limit) -> Table:
    if hasattr(data, "to_numpy"):
        data = data.to_numpy()
    if getattr(data, "shape", None) == (0, 0):
        return np.zeros((0, 0), np.int64 if data.dtype.kind in "biu" else np.float64)
    is_flat_list = isinstance(data, list | tuple) and len(data) == 1 and np.isscalar(data[0])
    if is_flat_list or np.isscalar(data) or getattr(data, "shape", None) in ((), (1,)):
        data = np.atleast_2d(data)
    return as_square(data, None, what, "nodes", limit).values


def _similarity(S: Any, shape: tuple[int, int], limit: Limit) -> "Table | None":
    if S is None:
        return None
    try:
        values = as_form(S.to_numpy() if hasattr(S, "to_numpy") else S, "linear", limit).values
    except InputError as error:
        raise InputError(f"S, the {error}") from None
    if values.shape != shape:
        raise InputError(f"S must have the shape {shape}, a row for each node of A, but has {values.shape}")
    return _padded(values, max(shape), is_sparse(values) or max(shape) > DENSE.side)


def _padded(matrix: Table, size: int, sparse: bool) -> Table:
    """With nodes that have no edges added. Beside a sparse graph, a dense one that needs any becomes sparse too."""
    added = [(0, size - length) for length in matrix.shape]
    if matrix.shape == (size, size):
        return matrix
    if not sparse:
        return np.pad(matrix, added)
    from scipy.sparse import csr_array

    graph = csr_array(matrix)
    return csr_array((graph.data, graph.indices, np.pad(graph.indptr, added[0], "edge")), shape=(size, size))


def _pairs(data: Any, what: str, shape: tuple[int, int]) -> dict[int, int]:
    """{node of A: node of B}, from rows in any order."""
    try:
        pairs = np.atleast_2d(np.asarray([] if data is None else data, np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of integers with two columns") from None
    if pairs.size == 0:
        return {}
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{what} must have two dimensions and two columns, but has shape {pairs.shape}")
    for nodes, graph, size in zip(pairs.T, "AB", shape, strict=True):
        valid = (nodes >= 0) & (nodes < size) & (nodes == np.floor(nodes))
        if not valid.all():
            raise InputError(f"{what} names node {nodes[valid.argmin()]:g} of {graph}, which has {size} nodes from 0")
        counts = np.bincount(nodes.astype(np.int64))
        if counts.max() > 1:
            raise InputError(f"{what} names node {counts.argmax()} of {graph} more than once")
    return dict(pairs.astype(np.int64).tolist())


def _weights(P0: Any, pins: dict[int, int], shape: tuple[int, int]) -> np.ndarray | None:
    """`P0`, which covers only the nodes that are not pinned, with zeros for the nodes that pad the smaller graph."""
    if isinstance(P0, str):
        if P0 not in ("barycenter", "randomized"):
            raise InputError(f"P0 must be a matrix, 'barycenter' or 'randomized', not {P0!r}")
        return None
    rows, columns = np.delete(np.arange(shape[0]), list(pins)), np.delete(np.arange(shape[1]), list(pins.values()))
    if min(len(rows), len(columns)) == 0:
        return None
    values = as_matrix(np.atleast_2d(P0) if np.isscalar(P0) else P0, "P0").values
    if values.shape != (len(rows), len(columns)):
        raise InputError(
            f"P0 must be {len(rows)} × {len(columns)}, for the nodes outside partial_match, "
            f"but is {values.shape[0]} × {values.shape[1]}"
        )
    wide = values if len(rows) <= len(columns) else values.T
    if wide.min() < 0 or not np.allclose(wide.sum(axis=1), 1) or not np.allclose(wide.sum(axis=0).clip(min=1), 1):
        raise InputError("P0 must be doubly stochastic: no negative entry, and rows and columns that sum to 1")
    return np.pad(values.astype(np.float64), [(0, max(shape) - size) for size in shape])


def _generator(given: dict[str, Any], descent: bool) -> np.random.Generator:
    rng: Any = given.get("rng")
    if rng is None:
        # SciPy draws from NumPy's global state, but only in these cases. In all others a call repeats its answer.
        randomized = isinstance(given.get("P0"), str) and given["P0"] == "randomized"
        rng = np.random if descent or randomized or given.get("shuffle_input") else 0
    if rng is np.random or isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31 - 1, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a Generator, a RandomState or an integer from 0, not {rng!r}") from None


def _start(
    size: int, pins: dict[int, int], guess: dict[int, int], weights: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """The pins, then the guesses that they leave room for, then the rest by the greatest weight or else at random."""
    taken = set(pins.values())
    chosen = {row: column for row, column in guess.items() if row not in pins and column not in taken} | pins
    start = np.empty(size, np.int64)
    start[list(chosen)] = list(chosen.values())
    rows = np.delete(np.arange(size), list(chosen))
    columns = rng.permutation(np.delete(np.arange(size), list(chosen.values())))
    if weights is not None:
        from scipy.optimize import linear_sum_assignment

        free_rows, free_columns = (np.delete(np.arange(size), list(nodes)) for nodes in (pins, taken))
        remaining = weights[np.ix_(free_rows.searchsorted(rows), free_columns.searchsorted(columns))]
        columns = columns[linear_sum_assignment(remaining, maximize=True)[1]]
    start[rows] = columns
    return start
