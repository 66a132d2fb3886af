"""Node signatures: numbers that describe a node's surroundings, and that survive the loss of some links."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:  # Every search reads a constant from here, and must not wait for SciPy.
    from scipy.sparse import csr_array

FEATURES = 16
CANDIDATES = 16
#: About the squared distance between the signatures of two nodes that do match.
TYPICAL_MISFIT = 10.0

# The signatures' weight, in units of log-likelihood.
_TRUST = 3.0
_WALK_LENGTHS, _MOST_LAYERS = 6, 12
_BLUR_STEPS = (2, 8, 32)
# Counting triangles takes a product with the sum of squared degrees as its entries. Above this it is left out.
_MOST_TWO_STEP_WALKS = 2 * 10**7
# The share of links that a trial removes, to learn which combinations of features are steady.
_TRIAL_LOSS = 0.08
# No combination counts as steadier than this share of the mean noise.
_NOISE_FLOOR = 0.01
# Exact neighbours in 16 dimensions take quadratic time, so more nodes than this are compared on a few main axes.
_MOST_EXACT_NODES, _MAIN_AXES = 8192, 6


class Signatures(NamedTuple):
    """Each row is a node's. A distance of 1 along an axis is about what the loss of a few links would cause."""

    items: np.ndarray
    locations: np.ndarray
    #: [items, CANDIDATES]: the locations that look most like each item, the likest first.
    candidates: np.ndarray


def signatures(flows: list[csr_array], graphs: list[csr_array], rng: np.random.Generator) -> Signatures:
    """For two graphs with positive weights, which may be directed. Each is a list of its layers."""
    items, locations = _features_of_layers(flows), _features_of_layers(graphs)
    noise = _features_of_layers([_thinned(graph, rng) for graph in graphs]) - locations
    # A few nodes lose a bridge, and change utterly. They must not set the scale for the rest.
    squares = np.square(noise).sum(axis=1)
    noise /= np.sqrt(np.maximum(squares / (np.median(squares) + 1e-9), 1))[:, None]
    variances, directions = np.linalg.eigh(noise.T @ noise / len(noise))
    whitening = directions / np.sqrt(np.maximum(variances, 0) + _NOISE_FLOOR * variances.mean() + 1e-6)
    items, locations = items @ whitening, locations @ whitening
    main_axes = np.linalg.eigh(locations.T @ locations)[1][:, ::-1][:, :FEATURES]
    items, locations = items @ main_axes, locations @ main_axes
    return Signatures(items.astype(np.float32), locations.astype(np.float32), _nearest(items, locations, rng))


def log_likelihood(misfits: np.ndarray) -> np.ndarray:
    """That of a match whose signatures are these squared distances apart, if their errors follow Student's t."""
    return -_TRUST * np.log(TYPICAL_MISFIT + misfits)


def _features_of_layers(layers: list[csr_array]) -> np.ndarray:
    """Those of each of the first layers, and if there are several, those of all together."""
    if len(layers) == 1:
        return _features(layers[0])
    return np.hstack([_features(graph) for graph in (sum(layers[1:], layers[0]), *layers[:_MOST_LAYERS])])


def _features(graph: csr_array) -> np.ndarray:
    """[nodes, more than FEATURES]. Each column has mean 0 and spread 1, so that a thinner graph looks the same."""
    pattern = (graph.astype(bool) + graph.T.astype(bool)).astype(np.float32)
    degrees = np.diff(pattern.indptr).astype(np.float32)
    unit = graph.data.mean() if graph.nnz else 1
    counts = [degrees, graph.sum(axis=0) / unit, graph.sum(axis=1) / unit]

    # Walks that never turn straight back, which on a tree-like graph count the nodes at each distance.
    shorter, walks = degrees, pattern @ degrees - degrees
    for _ in range(_WALK_LENGTHS):
        counts.append(walks)
        shorter, walks = walks, np.clip(pattern @ walks - (degrees - 1) * shorter, 0, 1e30)
    triangles = within_two = np.zeros_like(degrees)
    if np.square(degrees, dtype=np.float64).sum() <= _MOST_TWO_STEP_WALKS:
        two_steps = pattern @ pattern
        triangles, within_two = (two_steps * pattern).sum(axis=1) / 2, np.diff((two_steps + pattern).indptr)
    columns = [np.log1p(count, dtype=np.float64) for count in (*counts, triangles, within_two)]

    blurred = np.log1p(np.stack([degrees, triangles], axis=1))
    for step in range(1, _BLUR_STEPS[-1] + 1):
        blurred = (blurred + 3 * (pattern @ blurred) / np.maximum(degrees, 1)[:, None]) / 4
        if step in _BLUR_STEPS:
            columns += list(blurred.T)
    features = np.stack(columns, axis=1)
    return (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-4)


def _thinned(graph: csr_array, rng: np.random.Generator) -> csr_array:
    """`graph` less a share of its links. A link that runs both ways is lost both ways."""
    from scipy.sparse import csr_array, triu

    kept = triu(graph.astype(bool) + graph.T.astype(bool), format="csr")
    kept.data = rng.random(kept.nnz, np.float32) >= _TRIAL_LOSS
    return csr_array(graph * (kept + kept.T))


def _nearest(items: np.ndarray, locations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    from scipy.spatial import KDTree

    exact = len(locations) <= _MOST_EXACT_NODES
    axes = FEATURES if exact else _MAIN_AXES
    # Equal nodes would all get the same few candidates, and would fill one leaf of the tree.
    items, locations = (side[:, :axes] + rng.normal(0, 1e-3, (len(side), axes)) for side in (items, locations))
    ranks = np.arange(CANDIDATES) % len(locations) + 1
    return KDTree(locations).query(items, ranks, eps=0 if exact else 1)[1]
