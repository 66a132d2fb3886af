"""From the user's `Problem` to its device form, and back. This runs on the host, in NumPy."""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.kernels.instance import Instance
from qap_jax.limits import MAX_SIZE, largest_magnitude
from qap_jax.problem import Problem
from qap_jax.problem.cells import is_symmetric

# A float table's rounding errors are about 2⁻⁵³ of its largest entry for each move. This leaves room for 2²⁰ moves.
_FLOAT_TOLERANCE = 2.0**-44
# Floats are scaled by a power of two, which is exact, so that changes in cost lie well within float32's range.
_FLOAT_MAGNITUDE = 30


class Encoding(NamedTuple):
    instance: Instance
    problem: Problem
    #: A device cost is the user's cost times `sign` · 2^`shift`.
    sign: int
    shift: int

    def assignment(self, on_device: Any) -> np.ndarray:
        """A device assignment (or several) in the user's indices, with -1 for an item that has no location."""
        locations = np.asarray(on_device)[..., : self.problem.n_items].astype(np.int64)
        return np.where(locations < self.problem.n_locations, locations, -1)

    def cost(self, on_device: Any) -> int | float:
        """A device cost in the user's terms."""
        if self.problem.is_integer:
            return self.sign * int(on_device)
        return self.sign * math.ldexp(float(on_device), -self.shift) + 0.0

    def target(self, cost: float | None) -> Any:
        """The highest device cost that reaches the user's `cost`. Nothing reaches None."""
        dtype = self.instance.tolerance.dtype
        if self.instance.exact:
            limits = np.iinfo(dtype)
            bound = limits.min if cost is None else math.floor(self.sign * cost)
            return dtype.type(min(max(bound, limits.min), limits.max))
        with np.errstate(over="ignore"):
            return np.ldexp(-np.inf if cost is None else self.sign * float(cost), self.shift) + self.instance.tolerance


def padded_size(size: int) -> int:
    """The size that a problem is padded to, so that a few programs serve all sizes and rows are whole vectors.

    LLVM unrolls rows of 17 to 55 entries into code that is no faster than the next size listed.
    """
    for small in (16, 32, 56):
        if size <= small:
            return small
    step = 8 if size <= 160 else 16 if size <= 320 else 64
    return -(-size // step) * step


def encode(problem: Problem, start: Any = None) -> Encoding:
    """Put `problem` in device form. Problems whose costs pass 32 bits need `jax.enable_x64`."""
    return encode_dense(problem, start, for_swaps=True)


def encode_dense(problem: Problem, start: Any, *, for_swaps: bool) -> Encoding:
    """Unless `for_swaps`, it skips the slow search for equal items and for the narrowest integers."""
    if problem.size > MAX_SIZE:
        raise InputError(
            f"{problem.name or 'problem'}: a size of {problem.size} is over the limit of {MAX_SIZE} for methods that "
            "keep an n × n table; use the method 'auto' or 'sparse-annealing'"
        )
    size = padded_size(problem.size)
    sign = -1 if problem.maximize else 1
    linear = np.zeros((1, 1), problem.flow.dtype) if problem.linear is None else problem.linear
    given = (problem.flow, problem.distance, linear)

    # The most that one item can cost, and from it the most that a swap or a whole assignment can.
    item = _item_bound(*given) if for_swaps else _crude_item_bound(*given)
    one_sign = all(matrix.min() >= 0 for matrix in given)
    change = item * (2 if one_sign else 4)
    whole = problem.is_integer or (item * size < 2**52 and all(_is_whole(matrix) for matrix in given))
    if problem.is_integer and change >= 2**63 and not one_sign and 2 * _cost_bound(*given) >= 2**63:
        raise InputError(f"{problem.name or 'problem'}: with entries of both signs, a change in cost could pass int64")
    dtype: Any = np.float64 if not whole else np.int32 if change < 2**31 - 2**10 else np.int64
    wide = jax.dtypes.canonicalize_dtype(np.int64 if whole else np.float64)
    if wide.itemsize == 4 and (dtype != np.int32 or _cost_bound(*given) >= 2**30):
        raise InputError("this problem's costs need 64 bits: encode and run it inside `with jax.enable_x64():`")

    shifts = [0, 0, 0]
    if not whole:
        shifts[2] = _FLOAT_MAGNITUDE - math.frexp(item)[1]
        shifts[1] = -math.frexp(float(np.abs(problem.distance).max()))[1]
        shifts[0] = shifts[2] - shifts[1] if problem.distance.any() else -math.frexp(np.abs(problem.flow).max())[1]
    flow, distance, linear = (_padded(matrix, size, dtype, shift) for matrix, shift in zip(given, shifts, strict=True))

    # Integers may wrap round from here on. The arithmetic is modular, so every result that fits is still exact.
    if flow.diagonal().any():
        linear += np.outer(flow.diagonal(), distance.diagonal())
    np.fill_diagonal(flow, 0)
    np.fill_diagonal(distance, 0)
    flow *= sign
    linear *= sign
    if is_symmetric(distance):
        flows, distances = (flow + flow.T)[None], distance[None]
    elif is_symmetric(flow):
        flows, distances = flow[None], (distance + distance.T)[None]
    else:
        flows, distances = np.stack([flow, flow.T]), np.stack([distance, distance.T])

    movable = np.arange(size) < problem.size
    movable[list(problem.pins)] = False
    instance = Instance._make(
        [
            flows,
            distances,
            linear,
            np.int32(movable.sum()),
            movable,
            _home(problem, start, size),
            np.bool_(start is not None),
            _classes(flows, linear) if for_swaps else np.arange(size, dtype=np.int32),
            _classes(distances, linear.T) if for_swaps else np.arange(size, dtype=np.int32),
            wide.type(0 if whole else _FLOAT_TOLERANCE * 2**_FLOAT_MAGNITUDE),
            np.int64(2**63 - 1) if dtype == np.int64 else np.int32(2**31 - 1),
        ]
    )
    return Encoding(instance, problem, sign, shifts[2])


def _is_whole(matrix: np.ndarray) -> bool:
    return bool((matrix == np.rint(matrix)).all() and np.abs(matrix).max() < 2**52)


def _padded(matrix: np.ndarray, size: int, dtype: Any, shift: int) -> np.ndarray:
    result = np.zeros((size, size), dtype)
    values = np.ldexp(matrix, shift) if dtype == np.float64 else matrix.astype(np.int64, copy=False)
    result[: matrix.shape[0], : matrix.shape[1]] = values
    return result


def _item_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> float:
    """By the rearrangement inequality: an item's largest flows against the largest distances from any location."""
    size = min(len(flow), len(distance))
    total = np.abs(linear.astype(float)).max(axis=1)
    for a, b in ((flow, distance), (flow.T, distance.T)):
        flows, distances = (np.sort(np.abs(matrix.astype(float, order="C")), axis=1)[:, -size:] for matrix in (a, b))
        total = total + flows @ distances.max(axis=0)
    return float(total.max())


def _crude_item_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> float:
    largest_flow, largest_distance, largest_own = (float(largest_magnitude(each)) for each in (flow, distance, linear))
    return 2 * min(len(flow), len(distance)) * largest_flow * largest_distance + largest_own


def _cost_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> float:
    size = min(flow.size, distance.size)
    flows, distances = (np.sort(np.abs(matrix.astype(float)), axis=None)[-size:] for matrix in (flow, distance))
    return float(flows @ distances + np.abs(linear.astype(float)).max(axis=1).sum())


def _home(problem: Problem, start: Any, size: int) -> np.ndarray:
    home = np.full(size, -1, np.int32)
    if start is not None:
        home[: problem.n_items] = problem.check_assignment(start)
    home[list(problem.pins)] = list(problem.pins.values())
    free = np.ones(size, bool)
    free[home[home >= 0]] = False
    home[home < 0] = np.flatnonzero(free)
    return home


@cache
def _weights(size: int) -> np.ndarray:
    return np.random.default_rng(0).integers(0, 2**63, (3, size), np.uint64) * np.uint64(2) + np.uint64(1)


def _classes(matrices: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """For each row, the first row that is its twin: the same towards every third row, and in `linear`.

    Rows are compared by a 64-bit hash, from which the twins' entries for each other are taken out.
    """

    def scrambled(matrix: np.ndarray) -> np.ndarray:
        words = (matrix + 0.0 if matrix.dtype == np.float64 else matrix.astype(np.int64)).view(np.uint64)
        words = (words ^ (words >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        return words ^ (words >> np.uint64(29))

    weights = _weights(len(linear))
    own = scrambled(linear) @ weights[2]
    twins = (own[:, None] == own[None, :]) & (matrices[0] == matrices[0].T)
    for matrix, weight in zip(matrices, weights, strict=False):
        terms = scrambled(matrix) * weight[None, :]
        others = terms.sum(axis=1)[:, None] - terms
        twins &= others == others.T
    return twins.argmax(axis=1).astype(np.int32)
