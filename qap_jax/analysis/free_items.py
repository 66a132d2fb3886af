"""Reduces a problem to the items that are not pinned, for the measures that need square, dense matrices."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qap_jax.problem import Problem
from qap_jax.problem.limits import largest_magnitude
from qap_jax.problem.matrices.cells import dense

#: Each layer's flow and distance.
Layers = list[tuple[np.ndarray, np.ndarray]]


class FreeItems(NamedTuple):
    """A problem on the free items and locations, in which each assignment costs `constant` less than in the whole."""

    items: np.ndarray
    locations: np.ndarray
    #: Only the cells off the diagonals count. The linear term has the diagonals, and the flows of the pinned items.
    layers: Layers
    linear: np.ndarray
    constant: int | float


def square_matrices(problem: Problem) -> tuple[Layers, np.ndarray]:
    """Return the layers and the linear term as dense matrices, padded with zeros to the problem's size."""

    def square(matrix: np.ndarray) -> np.ndarray:
        return np.pad(matrix, [(0, problem.size - length) for length in matrix.shape])

    layers = [(square(dense(flow)), square(dense(distance))) for flow, distance in problem.layers]
    return layers, np.zeros_like(layers[0][0]) if problem.linear is None else square(problem.linear)


def without_pins(layers: Layers, linear: np.ndarray, pins: Mapping[int, int]) -> FreeItems:
    pinned, taken = np.array(list(pins.items()), dtype=np.int64).reshape(-1, 2).T
    items, locations = np.delete(np.arange(len(linear)), pinned), np.delete(np.arange(len(linear)), taken)
    constant, linear = linear[pinned, taken].sum(), linear[np.ix_(items, locations)]
    constant += sum((flow[np.ix_(pinned, pinned)] * distance[np.ix_(taken, taken)]).sum() for flow, distance in layers)
    for flow, distance in layers:
        linear += np.outer(flow.diagonal()[items], distance.diagonal()[locations])
        linear += row_products(flow[np.ix_(items, pinned)], distance[np.ix_(locations, taken)])
        linear += row_products(flow.T[np.ix_(items, pinned)], distance.T[np.ix_(locations, taken)])
    layers = [(flow[np.ix_(items, items)], distance[np.ix_(locations, locations)]) for flow, distance in layers]
    return FreeItems(items, locations, layers, linear, constant.item())


def row_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right.T`. Integers are multiplied as floats, which is far faster, in pieces that stay exact."""
    if left.dtype.kind == "f":
        return left @ right.T
    left_max, right_max = int(largest_magnitude(left)), int(largest_magnitude(right))
    if left_max * right_max * left.shape[1] <= 2**53:
        return (left.astype(np.float64) @ right.astype(np.float64).T).astype(np.int64)
    if left_max < right_max:
        return row_products(right, left).T
    shift = left_max.bit_length() // 2
    return (row_products(left >> shift, right) << shift) + row_products(left & ((1 << shift) - 1), right)
