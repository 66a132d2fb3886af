"""Starts for locations that hold several items: gather the linked items into groups that fit, and pack those."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.cost_range import magnitude_bound
from qap_jax.starts.coarsening import bounded_groups, contracted

_POWER_ITERATIONS = 3


def packings(
    links: csr_array, linear: np.ndarray | csr_array | None, places: Places, tour: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Starts that give a place to every item that fits. The `tour` lists the locations with close ones side by side."""
    groups = bounded_groups(links, int(places.counts.max()), rng)
    linked_side_by_side = csgraph.reverse_cuthill_mckee(contracted(links, groups), symmetric_mode=True)
    largest_first = np.argsort(-np.bincount(groups), kind="stable")
    for order in (linked_side_by_side, largest_first):
        yield _first_fit(groups, order, tour, places)
    if linear is not None:
        # The groups, or the single items, that gain most from the cheapest locations get those.
        demands, prices = _rank_one_factors(linear / (magnitude_bound(linear) or 1))
        cheapest_first = np.argsort(prices, kind="stable")
        for grouping in (groups, np.arange(len(groups))):
            mean_demands = np.bincount(grouping, demands) / np.bincount(grouping)
            yield _first_fit(grouping, np.argsort(-mean_demands, kind="stable"), cheapest_first, places)


def _rank_one_factors(table: np.ndarray | csr_array) -> tuple[np.ndarray, np.ndarray]:
    """A number for each item and one for each location, whose products are nearest to what varies in the table."""
    demands = np.linspace(1, 2, table.shape[0])
    for _ in range(_POWER_ITERATIONS):
        prices = (demands / (np.abs(demands).max() or 1)) @ table
        prices -= prices.mean()
        demands = table @ (prices / (np.abs(prices).max() or 1))
    return demands, prices


def _first_fit(groups: np.ndarray, order: np.ndarray, locations: np.ndarray, places: Places) -> np.ndarray:
    """Each item's place, when each group in `order` goes to the first of the `locations` that has room for it."""
    sizes, rooms = np.bincount(groups), places.counts[locations].tolist()
    ends, first_places = places.firsts[locations + 1].tolist(), np.full(len(sizes), UNPLACED)
    # Rooms only shrink, so the search for a group of some size goes on where the last one of that size ended.
    reached_by_size: dict[int, int] = {}
    for group, size in zip(order.tolist(), sizes[order].tolist(), strict=True):
        index = reached_by_size.get(size, 0)
        while index < len(rooms) and rooms[index] < size:
            index += 1
        reached_by_size[size] = index
        if index < len(rooms):
            first_places[group] = ends[index] - rooms[index]
            rooms[index] -= size

    by_group = np.argsort(groups, kind="stable")
    rank_in_group = np.arange(len(groups)) - (sizes.cumsum() - sizes).repeat(sizes)
    assignment = np.empty(len(groups), np.int64)
    assignment[by_group] = first_places.repeat(sizes) + rank_in_group

    # A group that fits nowhere is split over the places that remain.
    left_over = by_group[first_places[groups[by_group]] == UNPLACED]
    assignment[left_over] = UNPLACED
    all_places = places.of_locations(locations)
    vacant = all_places[~np.isin(all_places, assignment)]
    assignment[left_over[: len(vacant)]] = vacant[: len(left_over)]
    return assignment
