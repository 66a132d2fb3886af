"""Finds the permutations that leave a matrix as it is, such as a grid's reflections."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

# Matrices that are very regular without being symmetric could send the search down countless dead ends.
_TRIALS_PER_SYMMETRY = 20


def symmetries(matrix: ArrayLike, classes: ArrayLike, most: int) -> np.ndarray:
    """Return up to `most` permutations of the rows and columns that leave `matrix` unchanged, the identity first.

    Rows that are interchangeable have the same entry in `classes`. Exchanges within a class are left out, since there
    are so many, so the search works on one row of each class. It colours the rows by what tells them apart (colour
    refinement), and where several still share a colour, it tries each as the image of the first.
    """
    matrix = np.asarray(matrix)
    firsts, class_of, sizes = np.unique(classes, return_inverse=True, return_counts=True)
    members = [np.flatnonzero(class_of == number) for number in range(len(firsts))]
    between = matrix[np.ix_(firsts, firsts)]
    np.fill_diagonal(between, [matrix[group[0], group[-1]] for group in members])
    labels = np.unique(between, return_inverse=True)[1].reshape(between.shape).astype(np.uint64)
    links = _hashed(_hashed(labels) + labels.T)
    trials = iter(range(_TRIALS_PER_SYMMETRY * most))

    def matchings(mine: np.ndarray, theirs: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the symmetries that take each row to one whose colour in `theirs` is the row's colour in `mine`."""
        if not np.array_equal(np.sort(mine), np.sort(theirs)):
            return
        _, colour_of, counts = np.unique(mine, return_inverse=True, return_counts=True)
        if counts.max() == 1:
            image = np.argsort(theirs)[colour_of]
            if np.array_equal(labels[np.ix_(image, image)], labels):
                yield image
            return
        row = int((counts[colour_of] > 1).argmax())
        singled_out = _refined(links, mine, row)
        for candidate, _ in zip(np.flatnonzero(theirs == mine[row]), trials, strict=False):
            yield from matchings(singled_out, _refined(links, theirs, int(candidate)))

    colours = _refined(links, _hashed(_hashed(sizes.astype(np.uint64)) + labels.diagonal()), None)
    found = [np.arange(len(matrix))]
    for image in islice(matchings(colours, colours), 1, most):
        found.append(np.empty(len(matrix), int))
        found[-1][np.concatenate(members)] = np.concatenate([members[number] for number in image])
    return np.array(found)


def _refined(links: np.ndarray, colours: np.ndarray, singled_out: int | None) -> np.ndarray:
    """Give one row a colour of its own, and recolour all rows by their links until that tells no more apart."""
    colours = colours + (np.arange(len(colours)) == singled_out).astype(np.uint64)
    while True:
        finer = _hashed(colours) + _hashed(links + colours).sum(axis=1)
        if len(np.unique(finer)) == len(np.unique(colours)):
            return finer
        colours = finer


def _hashed(words: np.ndarray) -> np.ndarray:
    """Hash each word, so that a sum of hashes can stand for a collection of words in any order."""
    words = (words + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return words ^ (words >> np.uint64(32))
