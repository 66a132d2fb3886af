"""Starts for locations that hold several items: gather the linked items into groups that fit, and deal those out.

Where a linear term makes some locations better than others, the items that gain most from them are dealt out first.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem import UNPLACED
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.cost_range import magnitude_bound
from qap_jax.problem.matrices.forms import Table
from qap_jax.starts.layout.multilevel import contracted, most_appealing

_MOST_MERGING_ROUNDS = 40
_POWER_STEPS = 3


def packed(
    links: csr_array, linear: "Table | None", places: Places, tour: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Each gives a place for every item that fits. Locations that follow each other in the `tour` are close."""
    groups = _groups(links, int(places.counts.max()), rng)
    sizes = np.bincount(groups)
    yield _dealt_out(groups, csgraph.reverse_cuthill_mckee(contracted(links, groups), True), tour, places)
    yield _dealt_out(groups, np.argsort(-sizes, kind="stable"), tour, places)
    if linear is not None:
        demands, remoteness = _as_a_product(linear)
        nearest_first = np.argsort(remoteness, kind="stable")
        for each in (groups, np.arange(len(groups))):
            mean_demands = np.bincount(each, demands) / np.bincount(each)
            yield _dealt_out(each, np.argsort(-mean_demands, kind="stable"), nearest_first, places)


def _groups(links: csr_array, largest: int, rng: np.random.Generator) -> np.ndarray:
    """The group of each item. A component that fits is one group, and in the others groups merge along heavy links."""
    count, components = links.shape[0], csgraph.connected_components(links, directed=False)[1]
    fits = np.bincount(components)[components] <= largest
    groups = np.unique(np.where(fits, components, count + np.arange(count)), return_inverse=True)[1]
    graph = contracted(links, groups)
    for _ in range(_MOST_MERGING_ROUNDS):
        sizes, (rows, columns, weights) = np.bincount(groups), edges(graph)
        can_merge = sizes[rows] + sizes[columns] <= largest
        if not can_merge.any():
            break
        # Both ends of a link must break its ties alike, or they would seldom choose each other.
        luck = rng.random(len(sizes))
        appeal = weights / (sizes[rows] * sizes[columns]) * (1 + (luck[rows] + luck[columns]) % 1 / 100)
        choices, own = (
            most_appealing(rows[can_merge], columns[can_merge], appeal[can_merge], len(sizes)),
            np.arange(len(sizes)),
        )
        merged = np.unique(np.where(choices[choices] == own, np.minimum(own, choices), own), return_inverse=True)[1]
        groups, graph = merged[groups], contracted(graph, merged)
    return groups


def _as_a_product(linear: Table) -> tuple[np.ndarray, np.ndarray]:
    """A number for each item and one for each location, whose products are nearest to what varies in `linear`."""
    table: Any = linear / (magnitude_bound(linear) or 1)
    demands = np.linspace(1, 2, table.shape[0])
    for _ in range(_POWER_STEPS):
        remoteness = (demands / (np.abs(demands).max() or 1)) @ table
        remoteness -= remoteness.mean()
        demands = table @ (remoteness / (np.abs(remoteness).max() or 1))
    return demands, remoteness


def _dealt_out(groups: np.ndarray, order: np.ndarray, locations: np.ndarray, places: Places) -> np.ndarray:
    """Each group in `order` goes to the first of the `locations` that has room. One that fits nowhere is split."""
    sizes, rooms = np.bincount(groups), places.counts[locations].tolist()
    ends, first_places = places.firsts[locations + 1].tolist(), np.full(len(sizes), UNPLACED)
    # Rooms only shrink, so the search for a group of some size goes on where the last one of that size ended.
    tried: dict[int, int] = {}
    for group, size in zip(order.tolist(), sizes[order].tolist(), strict=True):
        stop = tried.get(size, 0)
        while stop < len(rooms) and rooms[stop] < size:
            stop += 1
        tried[size] = stop
        if stop < len(rooms):
            first_places[group], rooms[stop] = ends[stop] - rooms[stop], rooms[stop] - size
    by_group = np.argsort(groups, kind="stable")
    assignment = np.empty(len(groups), np.int64)
    assignment[by_group] = first_places.repeat(sizes) + np.arange(len(groups)) - (sizes.cumsum() - sizes).repeat(sizes)
    left_over = by_group[first_places[groups[by_group]] == UNPLACED]
    assignment[left_over] = UNPLACED
    in_order = places.of_locations(locations)
    vacant = in_order[~np.isin(in_order, assignment)]
    assignment[left_over[: len(vacant)]] = vacant[: len(left_over)]
    return assignment
