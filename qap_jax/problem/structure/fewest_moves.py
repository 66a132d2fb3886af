"""Among the assignments that differ only by equal items, locations or groups, finds one that moves the fewest items.

A search does not care which of two equal teams gets which room, but those who must carry the desks do. All the work
here is on permutations of places, in which blank items take the empty ones. `equivalence.py` explains twins, classes
and families.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array, hstack

from qap_jax.problem.constraints.feasibility import completed, inverse_of
from qap_jax.problem.constraints.places import Places, ranks_among_equals
from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.cells import diagonal, edges, row_blocks
from qap_jax.problem.matrices.forms import is_sparse
from qap_jax.problem.names import UNPLACED
from qap_jax.problem.structure.equivalence import Equivalence, equivalence, hashed, random_weights
from qap_jax.problem.ties import cost_tolerance

# Exchanging groups of items may open a way for groups of places, and the other way round, so both are tried again.
_ROUNDS = 3
# A family is left as it is if more pairs of its groups than this would have to be compared.
_MOST_COMPARED = 2 * 10**7
_ITEM_SALT, _LOCATION_SALT, _MASK_SALT, _PINNED_SALT, _PIN_SALT, _PLACES_SALT, _LAYER_SALT = range(4, 11)


def with_fewest_moves(problem: Problem, assignment: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return an assignment of the same cost, in which as many items as possible are where `start` has them."""
    item_hashes, location_hashes = _own_hashes(problem)
    items = equivalence([layer.flow for layer in problem.layers], item_hashes)
    places = _equal_places(problem, location_hashes)
    wanted = completed(problem.places_of(start), problem.size).astype(np.int64)
    wanted[problem.n_items :] = UNPLACED
    former_holders = inverse_of(wanted, problem.size)

    def moves(permutation: np.ndarray) -> int:
        return int(np.count_nonzero(problem.locations_at(permutation) != start))

    def better_of(best: np.ndarray, candidate: np.ndarray) -> np.ndarray:
        return min(_exchange_twins(candidate, items.classes, places.classes, wanted), best, key=moves)

    def exchange_places(permutation: np.ndarray, families: list[np.ndarray]) -> np.ndarray:
        return np.argsort(_exchange_groups(np.argsort(permutation), families, items.classes, former_holders))

    given = completed(problem.places_of(assignment), problem.size).astype(np.int64)
    best = better_of(given, given)
    for _ in range(_ROUNDS):
        before = moves(best)
        # The innermost level holds the twins, which `better_of` exchanges after every step.
        for families in reversed(items.levels[1:]):
            best = better_of(best, _exchange_groups(best, families, places.classes, wanted))
        for families in reversed(places.levels[1:]):
            best = better_of(best, exchange_places(best, families))
        best = better_of(best, exchange_places(best, _self_contained(problem, best, places)))
        if moves(best) == before:
            break
    result = problem.locations_at(best)
    is_as_good = abs(problem.cost(result) - problem.cost(assignment)) <= cost_tolerance(problem, assignment)
    return result if is_as_good and moves(best) < moves(given) else assignment


def _own_hashes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Hash the linear costs, forbidden pairs and pins of each item and of each location. Blank items have 0."""
    linear, mask, pins = problem.forms.linear, problem.mask, problem.pins
    of_items, of_locations = np.zeros(problem.size, np.uint64), np.zeros(problem.n_locations, np.uint64)
    item_weights = random_weights(problem.n_items, _ITEM_SALT)
    location_weights = random_weights(problem.n_locations, _LOCATION_SALT)

    def add(items: np.ndarray, locations: np.ndarray, hashes: np.ndarray | np.uint64) -> None:
        np.add.at(of_items, items, hashes * location_weights[locations])
        np.add.at(of_locations, locations, hashes * item_weights[items])

    if linear is not None:
        for first, block in [(0, linear)] if is_sparse(linear) else row_blocks(linear):
            items, locations, values = edges(block)
            add(first + items, locations, hashed(values))
    if mask is not None:
        (listed,) = random_weights(1, _MASK_SALT)
        add(*mask.pairs, listed)
        if mask.lists_allowed:  # An item that may be anywhere must have the hash of a blank one.
            of_items[: problem.n_items] -= (listed * location_weights).sum()
            of_locations -= (listed * item_weights).sum()
    of_items[list(pins)] += random_weights(len(pins), _PINNED_SALT)
    np.add.at(of_locations, list(pins.values()), random_weights(len(pins), _PIN_SALT))
    return of_items, of_locations


def _equal_places(problem: Problem, own: np.ndarray) -> Equivalence:
    """Find the equal places. With capacities, a location's places are twins, and twin locations are equal groups."""
    distances, surplus = [layer.distance for layer in problem.layers], problem.size - problem.n_places
    if problem.places is None:
        return equivalence(distances, np.pad(own, (0, surplus)))
    # The items that are left out share one further location.
    places = Places(np.append(problem.places.counts, surplus), problem.n_items)
    # The weight keeps a capacity's hash apart from that of a number of twins, which `equivalence` adds to it.
    left_out, capacity_weight = random_weights(2, _PLACES_SALT)
    own = np.append(own, left_out) + hashed(places.counts) * capacity_weight
    locations = equivalence(distances, own)
    levels = [
        [places.of_locations(family.ravel()).reshape(len(family), -1) for family in level] for level in locations.levels
    ]
    for distance, weight in zip(distances, random_weights(len(distances), _LAYER_SALT), strict=True):
        own[:-1] += weight * hashed(diagonal(distance))
    return Equivalence(places.firsts[places.locations], own[places.locations], [[], *levels])


def _self_contained(problem: Problem, permutation: np.ndarray, places: Equivalence) -> list[np.ndarray]:
    """Return the classes of places whose items have no flow to the outside, in families of one kind.

    Such a class can trade its items with another of its family, however far apart the two are.
    """
    class_of_item, is_contained = places.classes[permutation], np.ones(problem.size, bool)
    for layer in problem.layers:
        ends = class_of_item[np.stack(edges(layer.flow)[:2])]
        is_contained[ends[:, ends[0] != ends[1]]] = False
    sizes = np.bincount(places.classes)[places.classes]
    members = np.flatnonzero(is_contained[places.classes] & (sizes > 1))
    members = members[np.lexsort((places.classes[members], places.kinds[members]))]
    by_kind = np.split(members, np.flatnonzero(np.diff(places.kinds[members])) + 1)
    return [family.reshape(-1, sizes[family[0]]) for family in by_kind if len(family)]


def _exchange_twins(
    permutation: np.ndarray, item_classes: np.ndarray, place_classes: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Put the most items at their `wanted` places, with as many of each class in each class of places as now."""
    size = len(permutation)
    # Each pair of an item's class and a place's class is coded as one number.
    pairs_now = item_classes * size + place_classes[permutation]
    pairs_wanted = np.where(wanted == UNPLACED, -1, item_classes * size + place_classes[wanted])

    def left_over(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Tell which of the pairs remain when each of the others has claimed an equal one."""
        others = np.sort(others)
        return ranks_among_equals(pairs) >= np.searchsorted(others, pairs, "right") - np.searchsorted(others, pairs)

    must_move = left_over(pairs_wanted, pairs_now)
    # The items that must move take the pairs that nobody has claimed. Both lists are sorted by the item's class.
    movers = np.flatnonzero(must_move)[np.argsort(item_classes[must_move], kind="stable")]
    target_classes = np.sort(pairs_now[left_over(pairs_now, pairs_wanted)]) % size
    vacant = np.setdiff1d(np.arange(size), wanted[~must_move])
    result = wanted.copy()
    result[movers[np.argsort(target_classes, kind="stable")]] = vacant[np.argsort(place_classes[vacant], kind="stable")]
    return result


def _exchange_groups(
    partners: np.ndarray, families: list[np.ndarray], classes: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Let the groups of each family exchange their partners, so that most members get one of the class that they want.

    The members are items and their partners are places, or the other way round.
    """
    result = partners.copy()
    for family in families:
        if len(family) > 1 and family.size:
            classes_wanted = np.where(wanted[family] == UNPLACED, UNPLACED, classes[wanted[family]])
            result[family] = partners[family[_best_matching(classes_wanted, classes[partners[family]])]]
    return result


def _best_matching(wanted: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Match each row of `wanted` with a row of `held`, such that the pairs have the most entries in common."""
    groups, members = wanted.shape
    entries, rows = np.concatenate([wanted, held]).ravel(), np.arange(2 * groups).repeat(members)
    # Each repeat of an entry within its row is a feature of its own, so a product counts the entries that rows share.
    repeats = ranks_among_equals(entries * 2 * groups + rows)
    features = np.unique(entries * members + repeats, return_inverse=True)[1]
    has_feature = csr_array((np.ones(len(rows)), (rows, features)))
    wants, holds = has_feature[:groups], has_feature[groups:]
    if wants.sum(axis=0) @ holds.sum(axis=0) > _MOST_COMPARED:
        return np.arange(groups)
    # SciPy must match every row, so each gets a spare column with a gain of 1, which is added to the other gains too.
    in_common = csr_array(wants @ holds.T)
    in_common.data += 1
    gains = csr_array(hstack([in_common, eye_array(groups)]))
    gains.indices, gains.indptr = gains.indices.astype(np.int32), gains.indptr.astype(np.int32)
    matches = csgraph.min_weight_full_bipartite_matching(gains, maximize=True)[1]
    return completed(np.where(matches < groups, matches, UNPLACED), groups)
