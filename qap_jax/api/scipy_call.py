"""`quadratic_assignment` is called as SciPy's function of that name is, but searches with this package's methods."""

import numbers
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qap_jax.api.scipy_result import optimize_result
from qap_jax.api.solve import solve
from qap_jax.errors import InputError
from qap_jax.methods import Method, get_method
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.inputs import as_form, as_square, dense_limit
from qap_jax.problem.limits import DENSE, Limit
from qap_jax.problem.matrices.forms import Table, is_sparse
from qap_jax.problem.padding import padded_graphs
from qap_jax.run.request import Request
from qap_jax.starts.alignment.induced import induced_copy

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult
    from scipy.sparse import sparray, spmatrix

#: For each of SciPy's methods, the most similar one here.
_SCIPY_METHODS = {"faq": "relaxation", "2opt": "md-2opt"}
_SCIPY_OPTIONS = ("maximize", "partial_match", "partial_guess", "P0", "rng", "maxiter", "tol", "shuffle_input")
_GRASPOLOGIC_OPTIONS = ("S", "padding")
_SOLVE_OPTIONS = ("time_limit", "deadline", "iterations", "runs", "target")


def quadratic_assignment(
    A: "ArrayLike | sparray | spmatrix",
    B: "ArrayLike | sparray | spmatrix",
    method: str | Method = "auto",
    options: Mapping[str, Any] | None = None,
) -> "OptimizeResult":
    """Minimise or maximise `sum(A[i, j] * B[col_ind[i], col_ind[j]])`, as `scipy.optimize.quadratic_assignment` does.

    | Option | Meaning |
    |---|---|
    | `maximize` | Whether to seek the largest sum |
    | `partial_match` | Pairs of a node of A and a node of B that must be matched |
    | `partial_guess` | Pairs to start from. One that conflicts with `partial_match` is dropped |
    | `P0` | A doubly stochastic matrix over the nodes outside `partial_match`, which is rounded to give the start |
    | `rng` | An integer, a `Generator` or a `RandomState` |
    | `S` | As in graspologic, a matrix whose `sum(S[i, col_ind[i]])` is added to the objective |
    | `padding` | "naive", or "adopted" to reward absent edges that match too |
    | `time_limit`, `deadline`, `iterations`, `runs`, `target` | As in `solve` |
    | `maxiter`, `tol` | They are checked, and otherwise ignored |

    Without `rng`, a call repeats its answer. The exceptions are "2opt", `P0="randomized"` and `shuffle_input`, which
    draw from NumPy's global state, as they do in SciPy.

    Args:
        A: A square matrix. A sparse one stays sparse. The labels of a data frame are ignored, as in SciPy.
        B: Another square matrix. If the sizes differ, the smaller matrix is padded with zeros.
        method: A method as for `solve`. SciPy's "faq" and "2opt" run "relaxation" and "md-2opt", for one iteration
            unless a limit is given.
        options: The options in the table above. An unknown one gives an `OptimizeWarning`.

    Returns:
        A result in which `col_ind` has the node of B for each node of A, or -1 for a node that is left over, `fun` is
            the exact value of the objective, and `nit` counts the method's iterations.

    Example:
        >>> A, B = [[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
        >>> int(quadratic_assignment(A, B, "2opt").fun)
        12
    """
    options = _checked_options(options)
    method = method.lower() if isinstance(method, str) else method
    scipy_method = method if isinstance(method, str) and method in _SCIPY_METHODS else None
    method = get_method(_SCIPY_METHODS[scipy_method] if scipy_method else method)
    limits = {name: options[name] for name in _SOLVE_OPTIONS if name in options}
    if scipy_method and limits.keys() <= {"runs"}:
        limits["iterations"] = 1

    first, second = _square(A, "A", DENSE), _square(B, "B", dense_limit(A))
    shape = first.shape[0], second.shape[0]
    pins = _node_pairs(options.get("partial_match", []), "partial_match", shape)
    guess = _node_pairs(options.get("partial_guess", []), "partial_guess", shape)
    P0 = options.get("P0", "barycenter")
    weights = _start_weights(P0, pins, shape)
    # SciPy draws from NumPy's global state only in these cases. In all others a call repeats its answer.
    is_random = scipy_method == "2opt" or options.get("shuffle_input") or (isinstance(P0, str) and P0 == "randomized")
    rng = _generator(options.get("rng", np.random if is_random else 0))
    if min(shape) == 0:
        zero = np.result_type(first.dtype, second.dtype).type(0)
        return optimize_result(col_ind=np.full(shape[0], UNPLACED), fun=zero, nit=0)

    size, maximize, padding = max(shape), bool(options.get("maximize")), options.get("padding", "naive")
    first, second = (graph.values for graph in padded_graphs(Matrix(first), Matrix(second), padding, maximize))
    if padding == "adopted" and not guess and weights is None:
        request = Request(limits.get("time_limit"), deadline=limits.get("deadline"))
        guess = _exact_copy(Problem(first, second, pins=pins, maximize=True), request.seconds)
    flow, distance = (_padded(matrix, size, is_sparse(first) or is_sparse(second)) for matrix in (first, second))
    linear = _similarity(options["S"], shape, dense_limit(flow)) if "S" in options else None
    problem = Problem(flow, distance, linear, pins, maximize)

    if len(pins) == min(shape):
        assignment, iterations = _start(size, pins, {}, None, rng), 0
    else:
        start = _start(size, pins, guess, weights, rng) if guess or weights is not None else None
        if start is not None and problem.mask is not None:
            start = problem.allowed_start(start)
        result = solve(problem, method, seed=int(rng.integers(2**63)), start=start, **limits)
        assignment, iterations = result.assignment, result.iterations
    col_ind = np.where(assignment < shape[1], assignment, UNPLACED)[: shape[0]].astype(np.int64)
    return optimize_result(col_ind=col_ind, fun=problem.forms.flow.dtype.type(problem.cost(assignment)), nit=iterations)


def _checked_options(options: object) -> dict[str, Any]:
    """Return the options that are not None, with the warnings and errors that SciPy gives for them."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict, not {type(options).__name__}")
    if unknown := [str(key) for key in options if key not in _SCIPY_OPTIONS + _GRASPOLOGIC_OPTIONS + _SOLVE_OPTIONS]:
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


def _without_labels(data: object) -> object:
    return data.to_numpy() if hasattr(data, "to_numpy") else data


def _square(data: object, name: str, limit: Limit) -> Table:
    """Read A or B. As in SciPy, it may be empty, and a single number is a matrix of one cell."""
    data = _without_labels(data)
    shape = getattr(data, "shape", None)
    if shape == (0, 0) and hasattr(data, "dtype"):
        return np.zeros((0, 0), np.int64 if data.dtype.kind in "biu" else np.float64)
    is_list_of_one_number = isinstance(data, list | tuple) and len(data) == 1 and np.isscalar(data[0])
    if is_list_of_one_number or np.isscalar(data) or shape in ((), (1,)):
        data = np.atleast_2d(np.asanyarray(data))
    return as_square(data, None, name, "nodes", limit).values


def _similarity(S: object, shape: tuple[int, int], limit: Limit) -> Table:
    """Read the option `S` as the linear term of the padded problem."""
    try:
        values = as_form(_without_labels(S), "linear", limit).values
    except InputError as error:
        raise InputError(f"S, the {error}") from None
    if values.shape != shape:
        raise InputError(f"S must have the shape {shape}, a row for each node of A, but has {values.shape}")
    return _padded(values, max(shape), is_sparse(values) or max(shape) > DENSE.side)


def _padded(matrix: Table, size: int, sparse: bool) -> Table:
    """Add rows and columns of zeros up to `size`. If any are needed and `sparse` is true, the result is sparse."""
    added = [(0, size - length) for length in matrix.shape]
    if matrix.shape == (size, size):
        return matrix
    if not sparse:
        return np.pad(matrix, added)
    from scipy.sparse import csr_array

    graph = csr_array(matrix)
    return csr_array((graph.data, graph.indices, np.pad(graph.indptr, added[0], "edge")), shape=(size, size))


def _node_pairs(data: ArrayLike, what: str, shape: tuple[int, int]) -> dict[int, int]:
    """Read rows of two nodes, in any order, as `{node of A: node of B}`."""
    try:
        pairs = np.atleast_2d(np.asarray(data, np.float64))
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


def _start_weights(P0: ArrayLike, pins: dict[int, int], shape: tuple[int, int]) -> np.ndarray | None:
    """Read a matrix `P0`, which covers only the nodes that are not pinned, and pad it as the smaller graph is."""
    if isinstance(P0, str):
        if P0 not in ("barycenter", "randomized"):
            raise InputError(f"P0 must be a matrix, 'barycenter' or 'randomized', not {P0!r}")
        return None
    rows, columns = shape[0] - len(pins), shape[1] - len(pins)
    if min(rows, columns) == 0:
        return None
    values = as_matrix(np.atleast_2d(P0) if np.isscalar(P0) else P0, "P0").values
    if values.shape != (rows, columns):
        raise InputError(
            f"P0 must be {rows} × {columns}, for the nodes outside partial_match, "
            f"but is {values.shape[0]} × {values.shape[1]}"
        )
    # Between graphs of unequal size, the sums along the longer side may be less than 1.
    wide = values if rows <= columns else values.T
    if wide.min() < 0 or not np.allclose(wide.sum(axis=1), 1) or not np.allclose(wide.sum(axis=0).clip(min=1), 1):
        raise InputError("P0 must be doubly stochastic: no negative entry, and rows and columns that sum to 1")
    return np.pad(values.astype(np.float64), [(0, max(shape) - size) for size in shape])


def _generator(rng: Any) -> np.random.Generator:
    """Make a generator from anything that SciPy takes as `rng`, which includes the module `np.random` itself."""
    if rng is np.random or isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31 - 1, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a Generator, a RandomState or an integer from 0, not {rng!r}") from None


def _exact_copy(problem: Problem, seconds: float) -> dict[int, int]:
    """Seek the smaller graph inside the larger for half of the time, and return the pairs of nodes if it is found.

    `solve` does this itself for graphs of unequal size, but here it is given graphs that are padded to one size.
    """
    halfway = time.perf_counter() + seconds / 2
    copy = induced_copy(problem, lambda: time.perf_counter() >= halfway)
    return {} if copy is None else {node: match for node, match in enumerate(copy.tolist()) if match != UNPLACED}


def _start(
    size: int, pins: dict[int, int], guess: dict[int, int], weights: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Place the pins, then the guesses that they leave room for, and the rest by the greatest weight or at random."""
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
