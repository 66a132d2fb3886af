"""From the user's `Problem` to its sparse device form, and back. This runs on the host, in NumPy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from qap_jax.errors import InputError
from qap_jax.kernels.encoding import Encoding
from qap_jax.kernels.sparse.guiding import guide_for, lists_of
from qap_jax.kernels.sparse.hashing import hashed
from qap_jax.kernels.sparse.instance import Links, Lists, SparseInstance, SparseMask
from qap_jax.kernels.sparse.matrices import Euclidean, Manhattan, Matrix, Nested, Table
from qap_jax.kernels.sparse.numbers import Scale, choose_numbers
from qap_jax.kernels.sparse.orientation import Oriented, oriented
from qap_jax.kernels.sparse.padding import padded, padded_length
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.cells import is_symmetric
from qap_jax.problem.forms import Form, Hierarchy, Points
from qap_jax.problem.mask import Mask
from qap_jax.problem.sparse import from_entries

# A CPU reads this many links of a list at a time: fewer makes more loops, and more is wasted on a mesh.
_CHUNK = 8


class SparseEncoding(NamedTuple):
    instance: SparseInstance
    problem: Problem
    #: A device cost is the user's cost times `sign` · 2^`shift`.
    sign: int
    shift: int
    #: The user's index of each of the device's items and locations, which change roles if `exchanged`.
    items: np.ndarray
    locations: np.ndarray
    exchanged: bool

    def assignment(self, on_device: Any) -> np.ndarray:
        """A device assignment (or several) in the user's indices, with -1 for an item that has no location."""
        renumbered = np.asarray(on_device)[..., : len(self.items)]
        locations = np.empty(renumbered.shape, np.int64)
        locations[..., self.items] = self.locations[renumbered]
        if self.exchanged:
            locations = np.argsort(locations, axis=-1)
        return self._dense().assignment(locations)

    def cost(self, on_device: Any) -> int | float:
        """A device cost in the user's terms."""
        return self._dense().cost(on_device)

    def target(self, cost: float | None) -> Any:
        """The highest device cost that reaches the user's `cost`. Nothing reaches None."""
        return self._dense().target(cost)

    def _dense(self) -> Encoding:
        """Costs are signed and scaled as in the dense form."""
        return Encoding._make(self[:4])


def encode_sparse(problem: Problem, start: Any = None, expired: Callable[[], bool] = lambda: False) -> SparseEncoding:
    """Put `problem` in sparse device form, and compute its starts. Costs that pass 32 bits need `jax.enable_x64`.

    The starts take a second or two for 20,000 items. Once `expired()` is true, those that remain are left out.
    """
    turned = oriented(problem)
    numbers, size = choose_numbers(turned), padded_length(problem.size)
    wide = jax.dtypes.canonicalize_dtype(np.int64 if numbers.whole else np.float64)
    if wide.itemsize == 4 and not numbers.fit_32_bits:
        raise InputError("this problem's costs need 64 bits: encode and run it inside `with jax.enable_x64():`")

    pins = turned.from_user(np.array(list(problem.pins.items()), np.int64).reshape(-1, 2))
    given = None if start is None else turned.from_user(_pairs(problem.check_assignment(start)))
    guide = guide_for(turned, pins, given, size, expired)
    flow_loops, distance_loops = turned.loops
    loops = padded(numbers.flow(flow_loops), size), padded(numbers.distance(distance_loops), size)
    fields = {
        "links": _links(turned, numbers.flow, size),
        "distance": _matrix(turned.distance, numbers.distance, size),
        "loops": loops if flow_loops.any() and distance_loops.any() else None,
        "linear": None if turned.linear is None else _matrix(turned.linear, numbers.cost, size),
        "constant": wide.type(turned.constant if numbers.whole else math.ldexp(turned.constant, numbers.cost.shift)),
        "guide": guide,
        "size": np.int32(problem.size - len(problem.pins)),
        "movable": padded(pins == UNPLACED, size),
        "initial": guide.starts[0],
        "warm": np.bool_(start is not None),
        "tolerance": wide.type(numbers.tolerance),
        "unpadded": np.int32(problem.size),
        "mask": turned.mask and _sparse_mask(turned.mask, size),
    }
    instance = SparseInstance._make(fields[name] for name in SparseInstance._fields)
    sign = -1 if problem.maximize else 1
    return SparseEncoding(instance, problem, sign, numbers.cost.shift, turned.items, turned.locations, turned.exchanged)


def _pairs(assignment: np.ndarray) -> np.ndarray:
    items = np.flatnonzero(assignment != UNPLACED)
    return np.stack([items, assignment[items]], axis=1)


def _links(turned: Oriented, scale: Scale, size: int) -> Links:
    flow = _converted(turned.flow, scale)
    if is_symmetric(turned.distance):
        pattern = csr_array(flow + flow.T)
        flows = [pattern.data]
    else:
        pattern = csr_array(flow.astype(bool) + flow.T.astype(bool))
        flows = [_on_pattern(direction, pattern) for direction in (flow, csr_array(flow.T))]
    degrees = padded(np.diff(pattern.indptr), size)
    longest = max(1 << int(degrees.max()).bit_length(), _CHUNK)
    # A read of `longest` entries may begin at the end of the last list. Padding has one item at both ends, and no flow.
    length = padded_length(pattern.nnz + longest)
    first = padded(pattern.indptr, size + 1, pattern.nnz, np.int32)
    neighbours = Lists._make([first, padded(pattern.indices, length, 0, np.int32)])
    owners = padded(np.repeat(np.arange(size, dtype=np.int32), degrees), length)
    widths = np.arange(_CHUNK, dtype=np.int32), np.arange(longest, dtype=np.int32)
    return Links._make([neighbours, owners, tuple(padded(values, length) for values in flows), *widths])


def _sparse_mask(mask: Mask, size: int) -> SparseMask:
    listed = from_entries(*mask.pairs, np.ones(len(mask.listed), np.int32), mask.shape)
    choices = lists_of(listed, size) if mask.lists_allowed else None
    return SparseMask._make([hashed(listed, size), choices, *np.array(mask.shape, np.int32)])


def _on_pattern(matrix: csr_array, pattern: csr_array) -> np.ndarray:
    """The entries of `matrix` at each cell that `pattern` stores."""
    rows = np.repeat(np.arange(pattern.shape[0], dtype=np.int32), np.diff(pattern.indptr))
    return matrix[rows, pattern.indices] if pattern.nnz else matrix.data[:0]


def _converted(matrix: csr_array, scale: Scale) -> csr_array:
    return csr_array((scale(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def _matrix(form: Form, scale: Scale, size: int) -> Matrix:
    count = np.int32(form.shape[0])
    if isinstance(form, Points):
        # Only differences matter, and small coordinates may fit a narrower type.
        axes = tuple(padded(scale(axis - axis.min()), size) for axis in form.coordinates.T if np.ptp(axis))
        kind = Euclidean if form.metric == "euclidean" else Manhattan
        return kind._make([axes or (np.zeros(size, scale.dtype),), count])
    if isinstance(form, Hierarchy):
        addresses, levels, lowest_bit = np.zeros(count, np.int32), [], 1
        for members, span, distance in zip(form.sizes, form.spans, scale(form.distances), strict=True):
            addresses += (np.arange(count) // span % members * lowest_bit).astype(np.int32)
            levels.append((np.int32(lowest_bit), distance))
            lowest_bit <<= (members - 1).bit_length()
        return Nested._make([padded(addresses, size), tuple(levels), count])
    if isinstance(form, np.ndarray):
        values = np.zeros([padded_length(length) + 1 for length in form.shape], scale.dtype)
        values[: form.shape[0], : form.shape[1]] = scale(form)
        return Table._make([values])
    return hashed(_converted(form, scale), size)
