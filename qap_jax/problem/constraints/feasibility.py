"""Finds an assignment that a mask allows, or the items that cannot all be placed.

This is a bipartite matching. A large problem has far too many allowed pairs to list, so the matching begins with the
pairs that are wanted, and is offered more only for the items that compete with one that has no location yet.
"""

from collections.abc import Mapping
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.names import Names, listing, numbered

if TYPE_CHECKING:
    from qap_jax.problem.constraints.places import PlaceMask

UNPLACED = -1

# So many random locations are tried for an item, before all are.
_SAMPLES = 8
# For so many rounds an item is offered only vacant locations, if it can take one, which leaves the others in place.
_GENTLE_ROUNDS = 4


class Crowded(InputError):
    """More of one side than the other side allows them, which by Hall's theorem is why no assignment exists."""

    crowd: np.ndarray
    room: np.ndarray
    crowd_is_items: bool

    def explained(self, items: Names | None, locations: Names | None, *, pinned: bool) -> str:
        kinds = [("item", items), ("location", locations)][:: 1 if self.crowd_is_items else -1]
        crowd, room = (_named(indices, *kind) for indices, kind in zip((self.crowd, self.room), kinds, strict=True))
        verb, beside = "placed" if self.crowd_is_items else "filled", ", beside the pins" * pinned
        if not len(self.room):
            return f"{self}: {crowd} cannot be {verb}, since every {kinds[1][0]} is forbidden{beside}"
        return f"{self}: {crowd} cannot all be {verb}, since they are allowed only {room}{beside}"


def nearest_allowed(
    mask: "Mask | PlaceMask", pins: Mapping[int, int], wanted: np.ndarray, rng: np.random.Generator | None = None
) -> np.ndarray:
    """An assignment that keeps the mask, the pins and most of `wanted`, which may leave items out. Raises `Crowded`."""
    rng = np.random.default_rng(0) if rng is None else rng
    items, locations = mask.shape
    wanted = np.where((wanted >= locations) | np.isin(wanted, list(pins.values())), UNPLACED, wanted)
    wanted[list(pins)] = list(pins.values())
    if items <= locations:
        return _matched(mask, list(pins.values()), wanted, rng, rows_are_items=True)
    # It is the locations that must all be filled.
    occupants = _matched(mask.transposed(), list(pins), inverse_of(wanted, locations), rng, rows_are_items=False)
    return inverse_of(occupants, items)


def completed(partial: np.ndarray, size: int) -> np.ndarray:
    """A permutation of `size` in which the items that `partial` leaves out take the free locations in order."""
    assignment = np.full(size, UNPLACED, np.int32)
    assignment[: len(partial)] = partial
    free = np.ones(size, bool)
    free[assignment[assignment != UNPLACED]] = False
    assignment[assignment == UNPLACED] = np.flatnonzero(free)
    return assignment


def inverse_of(partial: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` locations, the item that a partial assignment puts there, or -1."""
    inverse, placed = np.full(size, UNPLACED), np.flatnonzero(partial != UNPLACED)
    inverse[partial[placed]] = placed
    return inverse


def _matched(
    mask: "Mask | PlaceMask", pinned: list[int], wanted: np.ndarray, rng: np.random.Generator, *, rows_are_items: bool
) -> np.ndarray:
    """A column for each row. The `pinned` columns are open only to the rows that want them."""
    rows = np.flatnonzero((wanted != UNPLACED) & mask.permits(np.arange(len(wanted)), wanted))
    if len(rows) == len(wanted):
        return wanted
    from scipy.sparse import csgraph, csr_array

    offers = np.stack([rows, wanted[rows]])
    is_open = np.ones(mask.shape[1], bool)
    is_open[pinned] = False
    for turn in count():
        graph = csr_array((np.ones(offers.shape[1], bool), tuple(offers.astype(np.int32))), shape=mask.shape)
        columns = csgraph.maximum_bipartite_matching(graph, perm_type="column").astype(np.int64)
        if columns.min() != UNPLACED:
            break
        holders = inverse_of(columns, mask.shape[1])
        rivals = _rivals(offers, columns, holders)
        contested = np.isin(holders, rivals)
        more = _allowed_between(mask, rivals, is_open & (holders == UNPLACED), rng)
        if not more.size or turn >= _GENTLE_ROUNDS:
            held_by_others = is_open & (holders != UNPLACED) & ~contested
            more = np.hstack([more, _allowed_between(mask, rivals, held_by_others, rng)])
        if not more.size:
            error = Crowded("no assignment is allowed")
            error.crowd, error.room, error.crowd_is_items = rivals, np.flatnonzero(contested), rows_are_items
            raise error
        if mask.lists_allowed and turn == 2 * _GENTLE_ROUNDS:
            # A long chain of displacements would take a round for each of its links.
            more = _allowed_between(mask, np.flatnonzero((wanted == UNPLACED) | is_open[wanted]), is_open, rng)
        offers = np.hstack([offers, more])
    return columns


def _rivals(offers: np.ndarray, columns: np.ndarray, holders: np.ndarray) -> np.ndarray:
    """The rows with no column, the rows that hold a column which these are offered, and so on."""
    from scipy.sparse import csgraph, csr_array

    held, waiting, root = holders[offers[1]] != UNPLACED, np.flatnonzero(columns == UNPLACED), len(columns)
    starts, ends = np.append(offers[0, held], np.full(len(waiting), root)), np.append(holders[offers[1, held]], waiting)
    graph = csr_array((np.ones(len(ends)), (starts.astype(np.int32), ends.astype(np.int32))), (root + 1, root + 1))
    return np.sort(csgraph.breadth_first_order(graph, root, return_predecessors=False)[1:])


def _allowed_between(
    mask: "Mask | PlaceMask", rows: np.ndarray, is_offered: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[2, pairs]: allowed pairs of these rows and the offered columns, among them one for each row that has any."""
    if mask.lists_allowed:
        pairs = np.stack(mask.pairs)
        return pairs[:, np.isin(pairs[0], rows) & is_offered[pairs[1]]]
    offered = np.flatnonzero(is_offered)
    found = [np.zeros((2, 0), np.int64)]
    tries = [rng.choice(offered, (len(rows), _SAMPLES))] if len(offered) > _SAMPLES else []
    for columns in [*tries, offered[None, :]]:
        cells = np.stack(np.broadcast_arrays(rows[:, None], columns))
        permitted = mask.permits(*cells)
        found.append(cells[:, permitted])
        rows = rows[~permitted.any(axis=1)]
    return np.hstack(found)


def _named(indices: Any, kind: str, names: Names | None) -> str:
    known = names or numbered(int(indices.max(initial=0)) + 1)
    return f"{kind}{'s' * (len(indices) != 1)} {listing([known[index] for index in indices], 10)}"
