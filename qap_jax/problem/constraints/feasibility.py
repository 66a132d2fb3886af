"""Completes a partial assignment so that it keeps the pins and the mask, or finds the items that cannot all be placed.

Keeping a mask is a bipartite matching. A large problem has far too many allowed pairs to list, so the matching begins
with the pairs that are wanted, and is offered more only for the items that compete with one that has no location yet.
"""

from collections.abc import Mapping
from itertools import count

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.constraints.places import PlaceMask, Places
from qap_jax.problem.names import UNPLACED, Lookup, listing

# This many random locations are tried for an item, before all of them are.
_SAMPLES = 8
# For this many rounds, items are offered only vacant locations if they can take any, which leaves the others in place.
_VACANT_ONLY_ROUNDS = 4
_MOST_NAMES_SHOWN = 10


class Infeasible(InputError):
    """No assignment keeps the mask. By Hall's theorem, some `crowd` is then larger than the `room` that it is allowed.

    The crowd is items and the room is places, or the other way round if there are more items than places.
    """

    crowd: np.ndarray
    room: np.ndarray
    crowd_is_items: bool

    def explain(self, items: Lookup, locations: Lookup, places: Places | None, *, has_pins: bool) -> None:
        """Turn the places into their locations, and add the names of the crowd and the room to the message."""
        if places is not None and self.crowd_is_items:
            self.room = np.unique(places.locations[self.room])
        elif places is not None:
            self.crowd = np.unique(places.locations[self.crowd])
        ours, theirs, verb = (items, locations, "placed") if self.crowd_is_items else (locations, items, "filled")
        if len(self.room):
            cause = f"cannot all be {verb}, since they are allowed only {_named(self.room, theirs)}"
        else:
            cause = f"cannot be {verb}, since every {theirs.kind} is forbidden"
        self.args = (f"{self}: {_named(self.crowd, ours)} {cause}{', beside the pins' if has_pins else ''}",)


def _named(indices: np.ndarray, lookup: Lookup) -> str:
    names = [str(index) if lookup.names is None else lookup.names[index] for index in indices]
    return f"{lookup.kind}{'s' * (len(names) != 1)} {listing(names, _MOST_NAMES_SHOWN)}"


def completed(
    wanted: np.ndarray,
    size: int,
    pins: Mapping[int, int] | None = None,
    mask: Mask | PlaceMask | None = None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """Return an int32 permutation of `size` that keeps the pins, the mask, and as much as it can of `wanted`.

    `wanted` may hold -1, and may be shorter than `size`, though with a mask it must have an entry for each item. The
    items that are left without a location take the free ones in order.
    """
    if mask is not None:
        wanted = nearest_allowed(mask, pins or {}, wanted[: mask.shape[0]], rng)
    assignment = np.full(size, UNPLACED, np.int32)
    assignment[: len(wanted)] = wanted
    if pins and mask is None:
        assignment = _with_pins(assignment, pins)
    is_free = np.ones(size, bool)
    is_free[assignment[assignment != UNPLACED]] = False
    assignment[assignment == UNPLACED] = np.flatnonzero(is_free)
    return assignment


def nearest_allowed(
    mask: Mask | PlaceMask, pins: Mapping[int, int], wanted: np.ndarray, rng: np.random.Generator | None = None
) -> np.ndarray:
    """Return an assignment that keeps the mask, the pins and most of `wanted`, or raise `Infeasible`."""
    rng = np.random.default_rng(0) if rng is None else rng
    items, locations = mask.shape
    wanted = _with_pins(np.where(wanted < locations, wanted, UNPLACED), pins)
    if items <= locations:
        return _matching(_Graph(mask, rows_are_items=True), list(pins.values()), wanted, rng)
    # Some items are left out, so it is the locations that must all be matched.
    occupants = _matching(_Graph(mask, rows_are_items=False), list(pins), inverse_of(wanted, locations), rng)
    return inverse_of(occupants, items)


def inverse_of(partial: np.ndarray, size: int) -> np.ndarray:
    """Return for each of `size` locations the item that a partial assignment puts there, or -1."""
    inverse, placed = np.full(size, UNPLACED), np.flatnonzero(partial != UNPLACED)
    inverse[partial[placed]] = placed
    return inverse


def _with_pins(partial: np.ndarray, pins: Mapping[int, int]) -> np.ndarray:
    """Return a copy in which each pinned item is at its pin, and any other item that was there has no location."""
    partial = np.where(np.isin(partial, list(pins.values())), UNPLACED, partial)
    partial[list(pins)] = list(pins.values())
    return partial


class _Graph:
    """A mask as a bipartite graph, whose rows are the side that must be matched in full."""

    def __init__(self, mask: Mask | PlaceMask, *, rows_are_items: bool) -> None:
        self.mask, self.rows_are_items = mask, rows_are_items
        self.shape = mask.shape if rows_are_items else mask.shape[::-1]

    def permits(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.mask.permits(rows, columns) if self.rows_are_items else self.mask.permits(columns, rows)

    def edges(self, rows: np.ndarray, is_offered: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the two ends of some edges from these rows to the offered columns, with one for each row if it can."""
        if self.mask.lists_allowed:
            pairs = np.stack(self.mask.pairs if self.rows_are_items else self.mask.pairs[::-1])
            return pairs[:, np.isin(pairs[0], rows) & is_offered[pairs[1]]]
        offered, found = np.flatnonzero(is_offered), []
        samples = [rng.choice(offered, (len(rows), _SAMPLES))] if len(offered) > _SAMPLES else []
        for columns in [*samples, offered[None, :]]:
            cells = np.stack(np.broadcast_arrays(rows[:, None], columns))
            is_allowed = self.permits(*cells)
            found.append(cells[:, is_allowed])
            rows = rows[~is_allowed.any(axis=1)]
        return np.hstack(found)


def _matching(graph: _Graph, pinned: list[int], wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a column for each row. The `pinned` columns are open only to the rows that want them."""
    rows = np.flatnonzero((wanted != UNPLACED) & graph.permits(np.arange(len(wanted)), wanted))
    if len(rows) == len(wanted):
        return wanted
    from scipy.sparse import csgraph, csr_array

    offers = np.stack([rows, wanted[rows]])
    is_open = np.ones(graph.shape[1], bool)
    is_open[pinned] = False
    for turn in count():
        offered = csr_array((np.ones(offers.shape[1], bool), tuple(offers.astype(np.int32))), shape=graph.shape)
        columns = csgraph.maximum_bipartite_matching(offered, perm_type="column").astype(np.int64)
        if columns.min() != UNPLACED:
            break
        holders = inverse_of(columns, graph.shape[1])
        rivals = _rivals(offers, columns, holders)
        is_contested = np.isin(holders, rivals)
        more = graph.edges(rivals, is_open & (holders == UNPLACED), rng)
        if not more.size or turn >= _VACANT_ONLY_ROUNDS:
            is_held_by_others = is_open & (holders != UNPLACED) & ~is_contested
            more = np.hstack([more, graph.edges(rivals, is_held_by_others, rng)])
        if not more.size:
            error = Infeasible("no assignment is allowed")
            error.crowd, error.room, error.crowd_is_items = rivals, np.flatnonzero(is_contested), graph.rows_are_items
            raise error
        if graph.mask.lists_allowed and turn == 2 * _VACANT_ONLY_ROUNDS:
            # A long chain of displacements would take a round for each of its links, so now every edge is offered.
            more = graph.edges(np.flatnonzero((wanted == UNPLACED) | is_open[wanted]), is_open, rng)
        offers = np.hstack([offers, more])
    return columns


def _rivals(offers: np.ndarray, columns: np.ndarray, holders: np.ndarray) -> np.ndarray:
    """Return the rows that have no column, the rows that hold a column which those are offered, and so on."""
    from scipy.sparse import csgraph, csr_array

    # Each row links to the holders of the columns that it is offered, and an added root links to the unmatched rows.
    is_held, unmatched, root = holders[offers[1]] != UNPLACED, np.flatnonzero(columns == UNPLACED), len(columns)
    starts = np.append(offers[0, is_held], np.full(len(unmatched), root)).astype(np.int32)
    ends = np.append(holders[offers[1, is_held]], unmatched).astype(np.int32)
    links = csr_array((np.ones(len(ends)), (starts, ends)), (root + 1, root + 1))
    return np.sort(csgraph.breadth_first_order(links, root, return_predecessors=False)[1:])
