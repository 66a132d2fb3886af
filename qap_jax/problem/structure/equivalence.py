"""Finds the items, or the locations, that are interchangeable: one for one, or as whole groups.

Two rows are twins if they have the same entries towards every third row. Once each class of twins is merged into one
row, twins among the merged rows are equal groups, such as teams of the same size, and so on outwards. Rows are compared
by 64-bit hashes, so a caller should check the cost of what it builds from the result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import dense, edges
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, is_sparse

_GOLDEN_RATIO_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_OUTWARD_SALT, _INWARD_SALT, _MATRIX_SALT = range(1, 4)
# The distances of points and hierarchies are written out up to this size.
_LARGEST_WRITTEN_OUT = 1024


class Equivalence(NamedTuple):
    """Which rows of some square matrices can be exchanged without changing them."""

    #: For each row, the first of its twins.
    classes: np.ndarray
    #: For each row, a hash of its class without the links to other classes: its size, inner distance and own costs.
    kinds: np.ndarray
    #: From the innermost level outwards, the families of equal groups. A family has a row of members for each group.
    levels: list[list[np.ndarray]]


def hashed(values: np.ndarray) -> np.ndarray:
    """Return a hash of each number, which is 0 for 0."""
    # Adding 0.0 turns -0.0 into 0.0, which has other bits.
    words = (values + 0.0).view(np.uint64) if values.dtype.kind == "f" else values.astype(np.uint64)
    for shift in (32, 29):
        words = (words ^ (words >> np.uint64(shift))) * _GOLDEN_RATIO_MULTIPLIER
    return words ^ (words >> np.uint64(32))


def random_weights(count: int, salt: int) -> np.ndarray:
    """Return fixed, random, odd 64-bit numbers. A sum of hashes times these is a hash of the whole list."""
    return np.random.default_rng(salt).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def equivalence(matrices: Sequence[Form], own: np.ndarray) -> Equivalence:
    """Find the twins and the equal groups among the rows of some square matrices.

    `own` has for each row a hash of what else sets it apart, such as a pin. If it is longer than the matrices, the
    further rows are blank.
    """
    links, diagonal_hashes = _hashed_cells(matrices, len(own))
    own = own + diagonal_hashes
    members = group_of = classes = np.arange(len(own))
    kinds = own
    levels: list[list[np.ndarray]] = []
    while True:
        first_twin, inner_link = _twins(links, own)
        firsts, class_of, counts = np.unique(first_twin, return_inverse=True, return_counts=True)
        if len(firsts) == len(own):
            return Equivalence(classes, kinds, levels)
        # Each class becomes one row, whose own hash covers its members' hash, their number and the link between them.
        own = hashed(hashed(own[firsts] + hashed(counts - 1)) + inner_link[firsts])
        links = csr_array(links[firsts][:, firsts])
        if not levels:
            classes, kinds = first_twin, own[class_of]
        # The sort is stable, so each group's members stay side by side, and in an order that matches an equal group's.
        group_of = class_of[group_of]
        members = members[np.argsort(group_of[members], kind="stable")]
        sizes = np.bincount(group_of)
        ends, families = sizes.cumsum(), np.flatnonzero(counts > 1).tolist()
        levels.append([members[ends[k] - sizes[k] : ends[k]].reshape(counts[k], -1) for k in families])


def _twins(links: csr_array, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's first twin, and the hash of the link between the row and its twins."""
    rows, columns, cells = edges(links)
    outward, inward = random_weights(len(own), _OUTWARD_SALT), random_weights(len(own), _INWARD_SALT)
    hashes = own.copy()
    np.add.at(hashes, rows, cells * outward[columns])
    np.add.at(hashes, columns, cells * inward[rows])
    # Twins that are not linked have equal hashes.
    _, firsts, kind_of = np.unique(hashes, return_index=True, return_inverse=True)
    first_twin, inner_link = firsts[kind_of], np.zeros(len(own), np.uint64)
    # Twins that are linked have equal hashes once each is given the same link to itself.
    both_ways = outward + inward
    are_twins = hashes[rows] + cells * both_ways[rows] == hashes[columns] + cells * both_ways[columns]
    np.minimum.at(first_twin, rows[are_twins], columns[are_twins])
    inner_link[rows[are_twins]] = cells[are_twins]
    return first_twin, inner_link


def _hashed_cells(matrices: Sequence[Form], size: int) -> tuple[csr_array, np.ndarray]:
    """Hash all the matrices into one, and return its cells off the diagonal and those on it."""
    links, diagonal = csr_array((size, size), dtype=np.uint64), np.zeros(size, np.uint64)
    for form, weight in zip(matrices, random_weights(len(matrices), _MATRIX_SALT), strict=True):
        rows, columns, values = _cells(form)
        hashes, is_link = hashed(values) * weight, rows != columns
        diagonal[rows[~is_link]] += hashes[~is_link]
        links = links + csr_array((hashes[is_link], (rows[is_link], columns[is_link])), (size, size))
    return links, diagonal


def _cells(form: Form) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the form's `edges`. If it has too many, return a diagonal that is equal only for rows that are twins."""
    if is_sparse(form):
        return edges(form)
    if form.shape[0] <= (MAX_SIZE if isinstance(form, np.ndarray) else _LARGEST_WRITTEN_OUT):
        return edges(dense(form))
    rows = np.arange(form.shape[0])
    if isinstance(form, Points):
        return rows, rows, 1 + np.unique(form.coordinates, axis=0, return_inverse=True)[1].ravel()
    return rows, rows, 1 + rows // (form.sizes[0] if isinstance(form, Hierarchy) else 1)
