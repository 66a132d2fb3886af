"""Seeded problems with the structure of Taillard's `e` series and of Drezner's instances."""

import numpy as np

import graphs
import qap_jax as qap


def symmetric(matrix):
    upper = np.triu(matrix, 1)
    return upper + upper.T


def nested_matrix(shape, rng, zero_where=None):
    """Blocks of blocks of rows, shuffled. `zero_where` says which pairs of sides get only a faint noise, if any."""
    size = int(np.prod(shape))
    rows = np.arange(size)
    leaves, blocks = rows // shape[2], rows // (shape[1] * shape[2])
    one_leaf, one_block = leaves[:, None] == leaves, blocks[:, None] == blocks
    near, middle, far = (symmetric(rng.integers(low, low + 10, (size, size))) for low in (1, 11, 22))
    matrix = np.where(one_block, middle[np.ix_(leaves, leaves)], far[np.ix_(blocks, blocks)])
    if zero_where is not None:
        noise = rng.geometric(0.55, (size, size)) * (rng.random((size, size)) < np.where(one_block, 0.1, 0.02))
        matrix = np.where(zero_where(rows[:, None] % 2, rows % 2), symmetric(noise), matrix)
    order = rng.permutation(size)
    return np.where(one_leaf, near, matrix)[np.ix_(order, order)], leaves[order]


def two_sided(shape, seed=0):
    rng = np.random.default_rng(seed)
    return qap.Problem(nested_matrix(shape, rng, np.equal)[0], nested_matrix(shape, rng, np.not_equal)[0])


def hidden_mesh(rows, columns, seed=0):
    """Flows along a mesh, and random distances that are 1 only along a like mesh. The optimum is the flows' sum."""
    rng, links = np.random.default_rng(seed), graphs.mesh(rows, columns).toarray()
    flow = links * symmetric(rng.integers(1, 11, links.shape))
    distance = np.where(links > 0, 1, symmetric(rng.integers(2, 11, links.shape)))
    return qap.Problem(*(matrix[np.ix_(*[rng.permutation(len(matrix))] * 2)] for matrix in (flow, distance)))
