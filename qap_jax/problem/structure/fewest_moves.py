"""Of the assignments that differ only by equal items, equal locations or equal groups, the one that moves fewest.

A search does not care which of two equal teams gets which pod, but those who must carry the desks do. All the work here
is on permutations of places, in which blank items take the empty ones.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array, hstack

from qap_jax.problem.constraints.feasibility import UNPLACED, completed, inverse_of
from qap_jax.problem.constraints.places import Places, ranks_among_equals
from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.cells import edges, row_blocks
from qap_jax.problem.matrices.forms import is_sparse
from qap_jax.problem.structure.equivalence import Equivalence, equivalence, random_words, scrambled
from qap_jax.problem.ties import cost_tolerance

# Exchanging groups on one side may open a way on the other, so both are tried again.
_ROUNDS = 3
# A family is left as it is if more pairs of its groups than this would have to be compared.
_MOST_COMPARED = 2 * 10**7


def with_fewest_moves(problem: Problem, assignment: np.ndarray, start: np.ndarray) -> np.ndarray:
    """An assignment of the same cost, in which as many items as can be are where `start` has them."""
    own_of_items, own_of_locations = _own_hashes(problem)
    items = equivalence([layer.flow for layer in problem.layers], own_of_items)
    places = _equal_places(problem, own_of_locations)
    wanted = completed(problem.places_of(start), problem.size).astype(np.int64)
    wanted[problem.n_items :] = UNPLACED
    former_holders = inverse_of(wanted, problem.size)

    def moves(permutation: np.ndarray) -> int:
        return int(np.count_nonzero(problem.locations_at(permutation) != start))

    def improved(best: np.ndarray, candidate: np.ndarray) -> np.ndarray:
        return min(_settled(candidate, items.classes, places.classes, wanted), best, key=moves)

    given = completed(problem.places_of(assignment), problem.size).astype(np.int64)
    best = improved(given, given)
    for _ in range(_ROUNDS):
        before = moves(best)
        for families in reversed(items.levels[1:]):
            best = improved(best, _regrouped(best, families, places.classes, wanted))
        for families in [*reversed(places.levels[1:]), None]:
            families = _self_contained(problem, best, places) if families is None else families
            best = improved(best, np.argsort(_regrouped(np.argsort(best), families, items.classes, former_holders)))
        if moves(best) == before:
            break
    result = problem.locations_at(best)
    is_as_good = abs(problem.cost(result) - problem.cost(assignment)) <= cost_tolerance(problem, assignment)
    return result if is_as_good and moves(best) < moves(given) else assignment


def _own_hashes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """For each item and each location, a hash of its linear costs, forbidden pairs and pins. Blanks have 0."""
    m, n, linear, mask = problem.n_items, problem.n_locations, problem.forms.linear, problem.mask
    of_items, of_locations = np.zeros(problem.size, np.uint64), np.zeros(n, np.uint64)
    item_words, location_words = random_words(m, 4), random_words(n, 5)

    def add(items: np.ndarray, locations: np.ndarray, hashes: np.ndarray | np.uint64) -> None:
        np.add.at(of_items, items, hashes * location_words[locations])
        np.add.at(of_locations, locations, hashes * item_words[items])

    if linear is not None:
        for first, block in [(0, linear)] if is_sparse(linear) else row_blocks(linear):
            items, locations, values = edges(block)
            add(first + items, locations, scrambled(values))
    if mask is not None:
        (word,) = random_words(1, 6)
        add(*mask.pairs, word)
        if mask.lists_allowed:  # An item that may be anywhere must look like a blank.
            of_items[:m] -= (word * location_words).sum()
            of_locations -= (word * item_words).sum()
    pinned = list(problem.pins)
    of_items[pinned] += random_words(len(pinned), 7)
    np.add.at(of_locations, list(problem.pins.values()), random_words(len(pinned), 8))
    return of_items, of_locations


def _equal_places(problem: Problem, own: np.ndarray) -> Equivalence:
    """With capacities, the places of one location are twins, and twin locations are equal groups of places."""
    distances, surplus = [layer.distance for layer in problem.layers], problem.size - problem.n_places
    if problem.places is None:
        return equivalence(distances, np.pad(own, (0, surplus)))
    # The items that are left out share one further location.
    places = Places(np.append(problem.places.counts, surplus), problem.n_items)
    own = np.append(own, random_words(1, 9)) + scrambled(places.counts)
    locations = equivalence(distances, own)
    levels = [
        [places.of_locations(family.ravel()).reshape(len(family), -1) for family in level] for level in locations.levels
    ]
    rows = np.arange(problem.n_locations)
    for distance, weight in zip(distances, random_words(len(distances), 10), strict=True):
        own[:-1] += weight * scrambled(distance.diagonal() if hasattr(distance, "diagonal") else 0 * rows)
    return Equivalence(places.firsts[places.locations], own[places.locations], [[], *levels])


def _self_contained(problem: Problem, permutation: np.ndarray, places: Equivalence) -> list[np.ndarray]:
    """Families of like classes of places whose items have no flow to the outside, so it is no matter where each is."""
    class_of_item, is_contained = places.classes[permutation], np.ones(problem.size, bool)
    for layer in problem.layers:
        ends = class_of_item[np.stack(edges(layer.flow)[:2])]
        is_contained[ends[:, ends[0] != ends[1]]] = False
    sizes = np.bincount(places.classes)[places.classes]
    members = np.flatnonzero(is_contained[places.classes] & (sizes > 1))
    members = members[np.lexsort((places.classes[members], places.kinds[members]))]
    by_kind = np.split(members, np.flatnonzero(np.diff(places.kinds[members])) + 1)
    return [family.reshape(-1, sizes[family[0]]) for family in by_kind if len(family)]


def _settled(
    permutation: np.ndarray, item_classes: np.ndarray, place_classes: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The most items at their `wanted` places, with as many of each class of items in each class of places as now."""
    size = len(permutation)
    pairs_now = item_classes * size + place_classes[permutation]
    pairs_wanted = np.where(wanted == UNPLACED, -1, item_classes * size + place_classes[wanted])

    def outnumber(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Which of the pairs are left over when each of the others has claimed an equal one."""
        others = np.sort(others)
        return ranks_among_equals(pairs) >= np.searchsorted(others, pairs, "right") - np.searchsorted(others, pairs)

    moves = outnumber(pairs_wanted, pairs_now)
    movers = np.flatnonzero(moves)[np.argsort(item_classes[moves], kind="stable")]
    classes_to_go_to = np.sort(pairs_now[outnumber(pairs_now, pairs_wanted)]) % size
    vacant = np.setdiff1d(np.arange(size), wanted[~moves])
    result = wanted.copy()
    result[movers[np.argsort(classes_to_go_to, kind="stable")]] = vacant[
        np.argsort(place_classes[vacant], kind="stable")
    ]
    return result


def _regrouped(partners: np.ndarray, families: list[np.ndarray], classes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Let the groups of each family exchange their partners, so that most members get one of the class that they want.

    The members are items and their partners are places, or the other way round.
    """
    result = partners.copy()
    for family in families:
        if len(family) > 1 and family.size:
            classes_wanted = np.where(wanted[family] == UNPLACED, UNPLACED, classes[wanted[family]])
            result[family] = partners[family[_best_exchange(classes_wanted, classes[partners[family]])]]
    return result


def _best_exchange(wanted: np.ndarray, held: np.ndarray) -> np.ndarray:
    """For each row of `wanted`, a row of `held`, such that they have the most entries in common."""
    groups, members = wanted.shape
    both, rows = np.concatenate([wanted, held]).ravel(), np.arange(2 * groups).repeat(members)
    # The second of two equal entries is another feature than the first, so a product counts what two rows share.
    features = np.unique(both * members + ranks_among_equals(both * 2 * groups + rows), return_inverse=True)[1]
    has = csr_array((np.ones(len(rows)), (rows, features)))
    if has[:groups].sum(axis=0) @ has[groups:].sum(axis=0) > _MOST_COMPARED:
        return np.arange(groups)
    # Each row may also stay unmatched, for a gain of 1 that is added to every other gain too.
    in_common = csr_array(has[:groups] @ has[groups:].T)
    in_common.data += 1
    gains = csr_array(hstack([in_common, eye_array(groups)]))
    gains.indices, gains.indptr = gains.indices.astype(np.int32), gains.indptr.astype(np.int32)
    matches = csgraph.min_weight_full_bipartite_matching(gains, maximize=True)[1]
    return completed(np.where(matches < groups, matches, UNPLACED), groups)
