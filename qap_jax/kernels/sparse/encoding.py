"""From the user's `Problem` to its sparse device form, and back. This runs on the host, in NumPy."""

import math
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from qap_jax.errors import InputError
from qap_jax.kernels.dense.encoding import Encoding
from qap_jax.kernels.moved import move_counting
from qap_jax.kernels.sparse.guiding import guide_for, lists_of
from qap_jax.kernels.sparse.hashing import hashed
from qap_jax.kernels.sparse.instance import Links, Lists, Ranges, SparseInstance, SparseMask
from qap_jax.kernels.sparse.matrices import ByPlace, Euclidean, Manhattan, Matrix, Nested, Table
from qap_jax.kernels.sparse.numbers import Scale, choose_numbers
from qap_jax.kernels.sparse.orientation import Oriented, oriented
from qap_jax.kernels.sparse.padding import padded, padded_length
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.cells import is_symmetric
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points
from qap_jax.problem.matrices.sparse import from_entries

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
        return self._dense().assignment(self.places(on_device))

    def places(self, on_device: Any) -> np.ndarray:
        """Internal: the same as a permutation of the problem's places."""
        renumbered = np.asarray(on_device)[..., : len(self.items)]
        locations = np.empty(renumbered.shape, np.int64)
        locations[..., self.items] = self.locations[renumbered]
        return np.argsort(locations, axis=-1) if self.exchanged else locations

    def cost(self, on_device: Any) -> int | float:
        """A device cost in the user's terms."""
        return self._dense().cost(on_device)

    def target(self, cost: float | None) -> Any:
        """The highest device cost that reaches the user's `cost`. Nothing reaches None."""
        return self._dense().target(cost)

    def _dense(self) -> Encoding:
        """Costs are signed and scaled as in the dense form."""
        return Encoding._make(self[:4])


def encode_sparse(
    problem: Problem, start: Any = None, expired: Callable[[], bool] = lambda: False, *, counts_moves: bool = False
) -> SparseEncoding:
    """Put `problem` in sparse device form, and compute its starts. Costs that pass 32 bits need `jax.enable_x64`.

    The starts take a second or two for 20,000 items. Once `expired()` is true, those that remain are left out.
    `counts_moves` is internal, and adds what a search needs to count the moves from `start`.
    """
    turned = oriented(problem, may_exchange=not counts_moves)
    numbers, size = choose_numbers(turned), padded_length(problem.size)
    wide = jax.dtypes.canonicalize_dtype(np.int64 if numbers.whole else np.float64)
    if wide.itemsize == 4 and not numbers.fit_32_bits:
        raise InputError("this problem's costs need 64 bits: encode and run it inside `with jax.enable_x64():`")

    pins = turned.from_user(np.array(list(problem.place_pins.items()), np.int64).reshape(-1, 2))
    start = None if start is None else problem.check_assignment(start)
    given = None if start is None else turned.from_user(_pairs(problem.places_of(start)))
    guide = guide_for(turned, pins, given, size, expired)
    by_place = _ByPlace(turned.places, size)
    fields = {
        "links": _links(turned, numbers.flows, size),
        "distances": tuple(map(by_place.distances, (layer.distance for layer in turned.layers), numbers.distances)),
        "loops": tuple(
            (padded(of_flows(layer.loops[0]), size), by_place.values(of_distances(layer.loops[1])))
            for layer, of_flows, of_distances in zip(turned.layers, numbers.flows, numbers.distances, strict=True)
            if layer.loops[0].any() and layer.loops[1].any()
        ),
        "linear": None if turned.linear is None else by_place.columns(_matrix(turned.linear, numbers.cost, size)),
        "constant": wide.type(turned.constant if numbers.whole else math.ldexp(turned.constant, numbers.cost.shift)),
        "guide": guide,
        "size": np.int32(problem.size - len(problem.pins)),
        "movable": padded(pins == UNPLACED, size),
        "initial": guide.starts[0],
        "warm": np.bool_(start is not None),
        "tolerance": wide.type(numbers.tolerance),
        "unpadded": np.int32(problem.size),
        "mask": turned.mask and _sparse_mask(turned.mask, by_place, size),
        "siblings": by_place.siblings(),
    }
    if counts_moves:
        place_locations, start_locations = move_counting(problem, start)
        fields["place_locations"] = padded(place_locations[turned.locations], size)
        fields["start_locations"] = padded(start_locations[turned.items], size, UNPLACED)
        # Regrouping moves items with no regard for how many are away.
        fields["guide"] = guide._replace(group_sizes=None, likeness=None)
    instance = SparseInstance._make(map(fields.get, SparseInstance._fields))
    sign = -1 if problem.maximize else 1
    return SparseEncoding(instance, problem, sign, numbers.cost.shift, turned.items, turned.locations, turned.exchanged)


class _ByPlace:
    """Makes what speaks of locations speak of places. Without capacities those are the same."""

    def __init__(self, places: Places | None, size: int) -> None:
        self.places, self._size = places, size
        # A blank place belongs to a further location, at which everything is 0.
        self._locations = None if places is None else padded(places.locations, size, len(places.counts), np.int32)

    def values(self, by_location: np.ndarray) -> np.ndarray:
        return padded(by_location if self.places is None else by_location[self.places.locations], self._size)

    def columns(self, matrix: Matrix) -> Matrix:
        return matrix if self.places is None else ByPlace._make([matrix, None, self._locations])

    def distances(self, form: Form, scale: Scale) -> Matrix:
        if self.places is None:
            return _matrix(form, scale, self._size)
        return ByPlace._make([_matrix(form, scale, padded_length(form.shape[0] + 1)), self._locations, self._locations])

    def siblings(self) -> Ranges | None:
        if self.places is None:
            return None
        first, count = np.arange(self._size, dtype=np.int32), np.ones(self._size, np.int32)
        real = slice(len(self.places))
        first[real], count[real] = self.places.firsts[self.places.locations], self.places.counts[self.places.locations]
        return Ranges._make([first, count])


def _pairs(assignment: np.ndarray) -> np.ndarray:
    items = np.flatnonzero(assignment != UNPLACED)
    return np.stack([items, assignment[items]], axis=1)


def _links(turned: Oriented, scales: list[Scale], size: int) -> Links:
    outward = [_converted(layer.flow, scale) for layer, scale in zip(turned.layers, scales, strict=True)]
    if all(is_symmetric(layer.distance) for layer in turned.layers):
        terms = [csr_array(flow + flow.T) for flow in outward]
    else:
        terms = [*outward, *(csr_array(flow.T) for flow in outward)]
    pattern = terms[0] if len(terms) == 1 else csr_array(reduce(add, (term.astype(bool) for term in terms)))
    flows = [pattern.data] if len(terms) == 1 else [_on_pattern(term, pattern) for term in terms]
    degrees = padded(np.diff(pattern.indptr), size)
    longest = max(1 << int(degrees.max()).bit_length(), _CHUNK)
    # A read of `longest` entries may begin at the end of the last list. Padding has one item at both ends, and no flow.
    length = padded_length(pattern.nnz + longest)
    first = padded(pattern.indptr, size + 1, pattern.nnz, np.int32)
    neighbours = Lists._make([first, padded(pattern.indices, length, 0, np.int32)])
    owners = padded(np.repeat(np.arange(size, dtype=np.int32), degrees), length)
    widths = np.arange(_CHUNK, dtype=np.int32), np.arange(longest, dtype=np.int32)
    return Links._make([neighbours, owners, tuple(padded(values, length) for values in flows), *widths])


def _sparse_mask(mask: Mask, by_place: _ByPlace, size: int) -> SparseMask:
    (items, locations), places = mask.pairs, by_place.places
    listed = from_entries(items, locations, np.ones(len(items), np.int32), mask.shape)
    choices, shape = listed, mask.shape
    if places is not None:
        exists, shape = places.counts[locations] > 0, (mask.shape[0], len(places))
        choices = from_entries(items[exists], places.firsts[locations[exists]], listed.data[exists], shape)
    lists = lists_of(choices, size) if mask.lists_allowed else None
    return SparseMask._make([by_place.columns(hashed(listed, size)), lists, *np.array(shape, np.int32)])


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
