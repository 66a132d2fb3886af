"""From the user's `Problem` to its sparse device form, and back. This runs on the host, in NumPy."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qap_jax.errors import InputError
from qap_jax.kernels.moved import move_counting
from qap_jax.kernels.number_types import NEEDS_64_BITS, Scale, has_64_bits, sparse_numbers, users_cost
from qap_jax.kernels.protocols import host_record
from qap_jax.kernels.sparse.guiding import guide_for
from qap_jax.kernels.sparse.instance import Links, Ranges, SparseInstance, SparseMask
from qap_jax.kernels.sparse.matrices import ByPlace, Matrix
from qap_jax.kernels.sparse.matrix_encoding import encode_matrix, hashed, scaled
from qap_jax.kernels.sparse.orientation import Oriented, oriented
from qap_jax.kernels.sparse.padding import padded, padded_length, padded_lists
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.cells import is_symmetric
from qap_jax.problem.matrices.forms import Form
from qap_jax.problem.matrices.sparse import from_entries

# A CPU reads this many links of a list at a time. Fewer would take more passes, and more would be wasted on a mesh.
_CHUNK = 8


class SparseEncoding(NamedTuple):
    """A problem's sparse device form. Its first four fields, `assignment` and `cost` are as in `Encoding`."""

    instance: SparseInstance
    problem: Problem
    sign: int
    shift: int
    #: The user's index of each of the device's items and locations, which have changed roles if `exchanged`.
    items: np.ndarray
    locations: np.ndarray
    exchanged: bool

    def assignment(self, on_device: ArrayLike) -> np.ndarray:
        """Translate one device assignment, or several, into the user's indices. An item that is left out gets -1."""
        return self.problem.locations_at(self.places(on_device))

    def cost(self, on_device: float | Array) -> int | float:
        """Translate a device cost into the user's terms."""
        return users_cost(on_device, self.sign, self.shift, is_integer=self.problem.is_integer)

    def places(self, on_device: ArrayLike) -> np.ndarray:
        """Internal: undo the device's numbering, which gives a permutation of the problem's places."""
        renumbered = np.asarray(on_device)[..., : len(self.items)]
        locations = np.empty(renumbered.shape, np.int64)
        locations[..., self.items] = self.locations[renumbered]
        return np.argsort(locations, axis=-1) if self.exchanged else locations


def encode_sparse(
    problem: Problem,
    start: ArrayLike | Mapping | None = None,
    expired: Callable[[], bool] = lambda: False,
    *,
    counts_moves: bool = False,
) -> SparseEncoding:
    """Put a problem in its sparse device form, and compute assignments for a search to begin from.

    Args:
        problem: The problem. If it has fractions, or costs that pass 2³⁰, encode and run it inside `jax.enable_x64()`.
        start: An assignment to begin from, in any form that `Problem.check_assignment` takes.
        expired: Once this returns true, no further starts are computed. They take a second or two for 20,000 items.
        counts_moves: Internal. It adds what a search needs to count the moves from `start`.

    Returns:
        An encoding whose `instance` is for `SparseAnnealing`, and whose `assignment` and `cost` translate back.
    """
    prepared = oriented(problem, may_exchange=not counts_moves)
    numbers, size = sparse_numbers(prepared), padded_length(problem.size)
    if not (numbers.fit_32_bits or has_64_bits()):
        raise InputError(NEEDS_64_BITS)
    is_whole, shift = numbers.cost.dtype != np.float64, numbers.cost.shift
    cost_type = jax.dtypes.canonicalize_dtype(np.int64 if is_whole else np.float64).type

    pins = prepared.from_user(list(problem.place_pins), list(problem.place_pins.values()))
    users_start = first_start = place_locations = start_locations = None
    if start is not None:
        places = problem.places_of(users_start := problem.check_assignment(start))
        first_start = prepared.from_user(np.flatnonzero(places != UNPLACED), places[places != UNPLACED])
    guide = guide_for(prepared, pins, first_start, size, expired)
    if counts_moves:
        assert users_start is not None
        of_places, of_items = move_counting(problem, users_start)
        place_locations = padded(of_places[prepared.locations], size)
        start_locations = padded(of_items[prepared.items], size, UNPLACED)
        # Regrouping moves items with no regard for how many are away.
        guide = guide._replace(group_sizes=None, likeness=None)

    by_place, layers, linear = _PlaceLookup(prepared.places, size), prepared.layers, prepared.linear
    instance = host_record(
        SparseInstance,
        links=_links(prepared, numbers.flows, size),
        distances=tuple(map(by_place.distances, (layer.distance for layer in layers), numbers.distances)),
        loops=tuple(
            (padded(flow_scale(layer.loops[0]), size), by_place.values(distance_scale(layer.loops[1])))
            for layer, flow_scale, distance_scale in zip(layers, numbers.flows, numbers.distances, strict=True)
            if layer.loops[0].any() and layer.loops[1].any()
        ),
        linear=None if linear is None else by_place.columns(encode_matrix(linear, numbers.cost, size)),
        constant=cost_type(prepared.constant if is_whole else math.ldexp(prepared.constant, shift)),
        guide=guide,
        size=np.int32(problem.size - len(problem.pins)),
        movable=padded(pins == UNPLACED, size),
        initial=guide.starts[0],
        warm=np.bool_(start is not None),
        tolerance=cost_type(numbers.tolerance),
        unpadded=np.int32(problem.size),
        mask=prepared.mask and _sparse_mask(prepared.mask, by_place, size),
        siblings=by_place.siblings(),
        place_locations=place_locations,
        start_locations=start_locations,
    )
    sign = -1 if problem.maximize else 1
    return SparseEncoding(instance, problem, sign, shift, prepared.items, prepared.locations, prepared.exchanged)


class _PlaceLookup:
    """Turns arrays that are indexed by location into ones that are indexed by place. They differ only by capacities."""

    def __init__(self, places: Places | None, size: int) -> None:
        self.places, self._size = places, size
        # A blank place belongs to a further location, at which everything is 0.
        self._locations = None if places is None else padded(places.locations, size, len(places.counts), np.int32)

    def values(self, by_location: np.ndarray) -> np.ndarray:
        return padded(by_location if self.places is None else by_location[self.places.locations], self._size)

    def columns(self, matrix: Matrix) -> Matrix:
        return matrix if self.places is None else host_record(ByPlace, matrix, None, self._locations)

    def distances(self, form: Form, scale: Scale) -> Matrix:
        if self.places is None:
            return encode_matrix(form, scale, self._size)
        by_location = encode_matrix(form, scale, padded_length(form.shape[0] + 1))
        return host_record(ByPlace, by_location, self._locations, self._locations)

    def siblings(self) -> Ranges | None:
        if self.places is None:
            return None
        first, count = np.arange(self._size, dtype=np.int32), np.ones(self._size, np.int32)
        real = slice(len(self.places))
        first[real], count[real] = self.places.firsts[self.places.locations], self.places.counts[self.places.locations]
        return host_record(Ranges, first, count)


def _links(problem: Oriented, scales: list[Scale], size: int) -> Links:
    outward = [scaled(layer.flow, scale) for layer, scale in zip(problem.layers, scales, strict=True)]
    if all(is_symmetric(layer.distance) for layer in problem.layers):
        terms = [csr_array(flow + flow.T) for flow in outward]
    else:
        terms = [*outward, *(csr_array(flow.T) for flow in outward)]
    # Two items are linked if any term has a flow between them.
    linked = terms[0] if len(terms) == 1 else csr_array(reduce(add, (term.astype(bool) for term in terms)))
    degrees = padded(np.diff(linked.indptr), size)
    owners = np.repeat(np.arange(size, dtype=np.int32), degrees)
    flows = [
        term[owners, linked.indices] if len(terms) > 1 and linked.nnz else term.data[: linked.nnz] for term in terms
    ]
    longest = max(1 << int(degrees.max()).bit_length(), _CHUNK)
    # A read of `longest` entries may begin at the end of the last list. Padding links item 0 to itself with no flow.
    neighbours = padded_lists(linked, size, spare=longest)
    owners, *flows = (padded(values, len(neighbours.members)) for values in (owners, *flows))
    widths = np.arange(_CHUNK, dtype=np.int32), np.arange(longest, dtype=np.int32)
    return host_record(Links, neighbours, owners, tuple(flows), *widths)


def _sparse_mask(mask: Mask, by_place: _PlaceLookup, size: int) -> SparseMask:
    (items, locations), places = mask.pairs, by_place.places
    listed = from_entries(items, locations, np.ones(len(items), np.int32), mask.shape)
    choices, shape = listed, mask.shape
    if places is not None:
        exists, shape = places.counts[locations] > 0, (mask.shape[0], len(places))
        choices = from_entries(items[exists], places.firsts[locations[exists]], listed.data[exists], shape)
    lists = padded_lists(choices, size) if mask.lists_allowed else None
    return host_record(SparseMask, by_place.columns(hashed(listed, size)), lists, *np.array(shape, np.int32))
