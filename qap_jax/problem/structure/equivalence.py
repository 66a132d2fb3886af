"""Which items, or which locations, are interchangeable: one for one, or as whole groups.

Two rows are twins if they are the same towards every third row. Once each class of twins is merged into one row, twins
among those rows are equal groups, such as teams of the same size, and so on outwards. Rows are compared by 64-bit
hashes, so a caller should check the cost of what it builds from them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import dense, edges
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, is_sparse

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Distances that follow from a rule are written out up to this size.
_LARGEST_WRITTEN_OUT = 1024


class Equivalence(NamedTuple):
    #: For each row, the first of its twins.
    classes: np.ndarray
    #: For each row, a hash of its class seen from within: its size, its inner distance and its own costs.
    kinds: np.ndarray
    #: From the innermost level outwards, the families of equal groups. Each has a row of members for each group.
    levels: list[list[np.ndarray]]


def scrambled(values: Any) -> np.ndarray:
    """A hash of each number, which is 0 for 0."""
    values = np.asarray(values)
    words = (values + 0.0).view(np.uint64) if values.dtype.kind == "f" else values.astype(np.uint64)
    for shift in (32, 29):
        words = (words ^ (words >> np.uint64(shift))) * _GOLDEN
    return words ^ (words >> np.uint64(32))


def random_words(count: int, salt: int) -> np.ndarray:
    return np.random.default_rng(salt).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def equivalence(matrices: Sequence[Form], own: np.ndarray) -> Equivalence:
    """`own` has a hash for each row of all that is its alone. Rows past the matrices' last are blank."""
    size, (links, diagonal_hashes) = len(own), _hashed_cells(matrices, len(own))
    own, members, group_of = own + diagonal_hashes, np.arange(size), np.arange(size)
    classes, kinds = group_of, own
    levels: list[list[np.ndarray]] = []
    while True:
        first_twin, mutual = _twins(links, own)
        firsts, class_of, counts = np.unique(first_twin, return_inverse=True, return_counts=True)
        if len(firsts) == len(own):
            return Equivalence(classes, kinds, levels)
        own = scrambled(scrambled(own[firsts] + scrambled(counts - 1)) + mutual[firsts])
        if not levels:
            classes, kinds = first_twin, own[class_of]
        # The sort is stable, so each group's members stay side by side, and in an order that matches an equal group's.
        group_of = class_of[group_of]
        members = members[np.argsort(group_of[members], kind="stable")]
        ends, sizes = np.bincount(group_of).cumsum(), np.bincount(group_of)
        families = np.flatnonzero(counts > 1).tolist()
        levels.append([members[ends[k] - sizes[k] : ends[k]].reshape(counts[k], -1) for k in families])
        links = csr_array(links[firsts][:, firsts])


def _twins(links: csr_array, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first twin of each row, and the hash of its link with each of its twins."""
    rows, columns, cells = edges(links)
    outward, inward, hashes = random_words(len(own), 1), random_words(len(own), 2), own.copy()
    np.add.at(hashes, rows, cells * outward[columns])
    np.add.at(hashes, columns, cells * inward[rows])
    _, firsts, kind_of = np.unique(hashes, return_index=True, return_inverse=True)
    # Linked twins have equal hashes once each is given the same link to itself.
    both_ways = outward + inward
    are_twins = hashes[rows] + cells * both_ways[rows] == hashes[columns] + cells * both_ways[columns]
    first_twin, mutual = firsts[kind_of], np.zeros(len(own), np.uint64)
    np.minimum.at(first_twin, rows[are_twins], columns[are_twins])
    mutual[rows[are_twins]] = cells[are_twins]
    return first_twin, mutual


def _hashed_cells(matrices: Sequence[Form], size: int) -> tuple[csr_array, np.ndarray]:
    """One hash for each pair of different rows over all the matrices, and one for each row's diagonal entries."""
    links, diagonal = csr_array((size, size), dtype=np.uint64), np.zeros(size, np.uint64)
    for form, weight in zip(matrices, random_words(len(matrices), 3), strict=True):
        rows, columns, values = _cells(form)
        hashes, is_own = scrambled(values) * weight, rows == columns
        diagonal[rows[is_own]] += hashes[is_own]
        links = links + csr_array((hashes[~is_own], (rows[~is_own], columns[~is_own])), (size, size))
    return links, diagonal


def _cells(form: Form) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that are not 0. For a form that is too large to list, they are those of one with the same twins."""
    size = form.shape[0]
    if is_sparse(form) or size <= (MAX_SIZE if isinstance(form, np.ndarray) else _LARGEST_WRITTEN_OUT):
        return edges(form if is_sparse(form) else dense(form))  # type: ignore[arg-type]
    rows = np.arange(size)
    if isinstance(form, Points):
        return rows, rows, 1 + np.unique(form.coordinates, axis=0, return_inverse=True)[1].ravel()
    return rows, rows, 1 + rows // (form.sizes[0] if isinstance(form, Hierarchy) else 1)
