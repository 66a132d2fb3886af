"""Finds nested blocks of equal size in a matrix, in whatever order its rows come.

A *module* is a set of rows that look alike to all other rows. In a plain nesting the blocks are modules. A matrix may
also have two *sides*, like the colours of a chessboard, and then a block is a module from each side. Those two belong
together because the entries between them vary, where those between any other two are about constant.
"""

from typing import NamedTuple

import numpy as np

EITHER_SIDE = -1

_SAMPLED_ROWS = 16
# For a row of a module, the squared distance to its nearest row is less than this share of that to the median row.
# Random rows have about 0.7.
_ALIKE = 0.2


class Nesting(NamedTuple):
    """The blocks of a matrix. Blank rows come after the matrix's own, and fill the blocks that lack some."""

    #: Each row's side, which is 0 for all if there are no sides. A blank row has `EITHER_SIDE`.
    sides: np.ndarray
    #: For each number of equal blocks that the rows fall into, each row's block.
    blocks: dict[int, np.ndarray]

    def level(self, count: int) -> np.ndarray:
        """Each row's block among `count`, which may also be 1 or the number of rows."""
        return self.blocks.get(count, np.arange(len(self.sides)) % count)

    def is_nested(self, finer: int, coarser: int) -> bool:
        """Whether each of the `finer` blocks lies within one of the `coarser` blocks."""
        return len(np.unique(self.level(finer) * coarser + self.level(coarser))) == finer


def has_modules(matrix: np.ndarray) -> bool:
    """Whether a few sampled rows have close neighbours. This quick test spares most matrices the clustering."""
    sampled = np.arange(0, len(matrix), max(len(matrix) // _SAMPLED_ROWS, 1))
    squares = np.square(matrix).sum(axis=1)
    distances = squares[sampled, None] + squares - 2 * matrix[sampled] @ matrix.T
    usual = np.median(distances, axis=1)
    distances[np.arange(len(sampled)), sampled] = np.inf
    return bool(np.median(distances.min(axis=1) - _ALIKE * usual) < 0)


def nestings(matrix: np.ndarray, size: int) -> tuple[Nesting, Nesting]:
    """The blocks of a matrix of floats without sides, and those with, once blank rows bring it to this size."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    products = matrix @ matrix.T + matrix.T @ matrix
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    tree = linkage(squareform(distances, checks=False), "ward")

    def modules(count: int) -> np.ndarray:
        return fcluster(tree, count, "maxclust") - 1

    counts = [count for count in range(2, len(matrix) // 2 + 1) if size % count == 0]
    sides = modules(2)
    plain = {count: modules(count) for count in counts}
    paired = {count: _paired(matrix, modules(2 * count), sides) for count in counts}
    return _with_blanks(np.zeros_like(sides), plain, size), _with_blanks(sides, paired, size)


def _with_blanks(sides: np.ndarray, candidates: dict[int, np.ndarray], size: int) -> Nesting:
    """Each blank row joins a finest block that is short of rows. The levels whose blocks are then equal are kept."""
    all_sides = np.append(sides, np.full(size - len(sides), EITHER_SIDE))
    fitting = {
        count: blocks
        for count, blocks in candidates.items()
        if len(np.unique(blocks)) == count and np.bincount(blocks).max() <= size // count
    }
    if not fitting:
        return Nesting(all_sides, {})
    _, first_rows, block_sizes = np.unique(fitting[max(fitting)], return_index=True, return_counts=True)
    # At every level, a blank row is in the same block as the first row of the finest block that it joins.
    companions = first_rows.repeat(size // max(fitting) - block_sizes)
    filled = {count: np.append(blocks, blocks[companions]) for count, blocks in fitting.items()}
    return Nesting(all_sides, {count: each for count, each in filled.items() if np.ptp(np.bincount(each)) == 0})


def _paired(matrix: np.ndarray, modules: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Each row's block, with the modules of the two sides matched so that the entries between partners vary most."""
    from scipy.optimize import linear_sum_assignment

    members = modules == np.arange(modules.max() + 1)[:, None]
    shares = members / members.sum(axis=1, keepdims=True)
    deviations = np.abs(matrix - (shares @ matrix @ shares.T)[np.ix_(modules, modules)])
    # The root lets many small deviations outweigh a stray large one.
    variation = shares @ np.sqrt(deviations + deviations.T) @ shares.T
    left, right = (np.flatnonzero(members @ (sides == side)) for side in (0, 1))
    matched, partners = linear_sum_assignment(variation[np.ix_(left, right)], maximize=True)
    blocks = np.zeros(len(members), int)
    blocks[left[matched]] = blocks[right[partners]] = np.arange(len(matched))
    return blocks[modules]
